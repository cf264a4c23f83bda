//! Implements `build`, which packs a project's directory into a reproducible archive.

use std::path::PathBuf;

use semver::Version;

use crate::authoring::{
    ArchiveNames, Draft, OUTPUT_DIRECTORY, VerifiedRelease, find_archive, open_meta,
};
use crate::check::{Checker, warn_about};
use crate::edit::MemberVersions;
use crate::fs;
use crate::kpar::{Compression, Problem, Severity, Topic};
use crate::model::ArchivePin;
use crate::resolve::lock_workspace;
use crate::workspace::Workspace;
use crate::{Result, Session};

/// The options of [`build`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The path of the archive. For a whole workspace, this is the directory for the archives. The
    /// default directory is `output/`.
    pub output: Option<PathBuf>,
    /// How the files are stored in the archive.
    pub compression: Compression,
    /// Keep the `index` field of `.meta.json`, instead of updating it from the model files.
    pub keep_index: bool,
    /// Do not warn about dependencies on local paths.
    pub allow_path_usage: bool,
    /// The version to write into the archive, instead of the project's version. If every member is
    /// built, their constraints on each other are changed to match.
    pub version: Option<Version>,
}

/// An archive that [`build`] wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Built {
    /// The path of the archive.
    pub path: PathBuf,
    /// The size and digest of the archive.
    pub pin: ArchivePin,
    /// The name of the project in the archive.
    pub name: String,
    /// The version of the project in the archive.
    pub version: String,
}

/// Builds the current project. At the root of a workspace, builds every member.
///
/// The project's own files are not changed. If any project fails to build, no archive is written.
pub fn build(session: &Session, options: &BuildOptions) -> Result<Vec<Built>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let output = Output::of(session, &workspace, options)?;
    let directories = match output {
        Output::File(_) => vec![workspace.current()?],
        Output::Directory(_) => workspace.selected(),
    };
    // A sibling keeps its version unless it is built too, so the constraints on it must not move.
    let member_versions = match &options.version {
        Some(version) if directories.len() > 1 => {
            Some(with_one_version(session, &workspace, version)?)
        }
        _ => None,
    };
    let checker = Checker::offline(session, &workspace);
    let names = ArchiveNames::new(&workspace, options.version.as_ref());
    let mut pending = Vec::new();
    for (position, directory) in directories.into_iter().enumerate() {
        let mut draft = Draft::read(directory, open_meta(directory)?)?;
        if let Some(member_versions) = &member_versions {
            member_versions.apply(position, &mut draft.info_file);
        } else if let Some(version) = &options.version {
            draft.info_file.fields.insert("version".to_owned(), version.to_string().into());
        }
        let release = verify(session, &workspace, &checker, &draft, options)?;
        let path = match &output {
            Output::File(path) => path.clone(),
            Output::Directory(output) => output.join(names.of(directory, release.info())),
        };
        let (name, version) = (release.info().name.clone(), release.info().version.clone());
        let (file, pin) = release.pack(&path, options.compression)?;
        pending.push((file, Built { path, pin, name, version }));
    }
    pending.into_iter().map(|(file, built)| file.commit().map(|()| built)).collect()
}

fn with_one_version(
    session: &Session,
    workspace: &Workspace,
    version: &Version,
) -> Result<MemberVersions> {
    let members = workspace.read_members()?;
    let mut versions = MemberVersions::new(&members, session.progress())?;
    for position in 0..members.len() {
        versions.set(position, version.clone());
    }
    Ok(versions)
}

/// Where `build` writes.
enum Output {
    /// The archive of the current project.
    File(PathBuf),
    Directory(PathBuf),
}

impl Output {
    fn of(session: &Session, workspace: &Workspace, options: &BuildOptions) -> Result<Self> {
        let Some(typed) = &options.output else {
            return Ok(Self::Directory(workspace.root.join(OUTPUT_DIRECTORY)));
        };
        let path = fs::absolute(&session.directory().join(typed))?;
        if workspace.current.is_none()
            || path.is_dir()
            || typed.to_string_lossy().ends_with(std::path::is_separator)
        {
            return Ok(Self::Directory(path));
        }
        // If the root is a member, only the name shows whether that one member is meant.
        if workspace.selected().len() > 1 && path.extension().is_none() {
            return Ok(Self::Directory(path));
        }
        Ok(Self::File(path))
    }
}

/// Returns the files that [`build`] would pack, without writing anything.
///
/// The paths are relative to the current project. Outside any member, they are relative to the
/// workspace's root.
pub fn build_list(session: &Session, options: &BuildOptions) -> Result<Vec<String>> {
    let workspace = session.require_workspace()?;
    let checker = Checker::offline(session, &workspace);
    let mut paths = Vec::new();
    for directory in workspace.selected() {
        let draft = Draft::read(directory, open_meta(directory)?)?;
        let release = verify(session, &workspace, &checker, &draft, options)?;
        let start = workspace.current.as_ref().unwrap_or(&workspace.root);
        paths.extend(release.files().map(|file| fs::relative(start, &file.under(directory))));
    }
    Ok(paths)
}

/// Returns the path of the archive that [`build`] wrote for the current project.
///
/// Fails if the archive does not exist, or if it contains another project or version.
pub fn built_archive(session: &Session) -> Result<PathBuf> {
    find_archive(&session.require_workspace()?)
}

/// Verifies the files of `draft`, and prints the findings of validation and `check` as warnings.
fn verify(
    session: &Session,
    workspace: &Workspace,
    checker: &Checker<'_>,
    draft: &Draft,
    options: &BuildOptions,
) -> Result<VerifiedRelease> {
    let warn = |problem: &Problem| {
        let is_expected = match problem.topic {
            Topic::PathUsage(_) => options.allow_path_usage,
            Topic::Identity => !workspace.iris_of(&draft.directory).is_empty(),
            _ => false,
        };
        if is_expected {
            return;
        }
        let prefix = if problem.severity > Severity::Warning {
            "an index would reject this release: "
        } else {
            ""
        };
        session.progress().warning(&format!("{prefix}{problem}"));
    };
    let release = VerifiedRelease::of(draft, workspace, options.keep_index, warn)?;
    warn_about(checker.check_draft(draft, &draft.directory), "", session.progress());
    Ok(release)
}
