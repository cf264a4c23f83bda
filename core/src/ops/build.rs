//! Implements `build`, which packs a project's directory into a reproducible archive.

use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use crate::authoring::{
    ArchiveNames, Draft, OUTPUT_DIRECTORY, PendingRelease, find_archive, open_meta,
};
use crate::check::Checker;
use crate::error::IoContext;
use crate::fs::{self, AtomicFile};
use crate::kpar::{
    self, Compression, Contents, Problem, ProjectFiles, Severity, Topic, Validation,
};
use crate::model::ArchivePin;
use crate::resolve::lock_workspace;
use crate::workspace::Workspace;
use crate::{Error, Result, Session};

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
}

/// An archive that [`build`] wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Built {
    /// The path of the archive.
    pub path: PathBuf,
    /// The size and digest of the archive.
    pub pin: ArchivePin,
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
    let checker = Checker::offline(session, &workspace);
    let names = ArchiveNames::new(&workspace);
    let mut pending = Vec::<(AtomicFile, Built)>::new();
    for directory in directories {
        let (mut project, contents) = prepare(session, &workspace, &checker, directory, options)?;
        let name = names.of(directory, &contents.manifest().info);
        let path = match &output {
            Output::File(path) => path.clone(),
            Output::Directory(output) => output.join(name),
        };
        path.parent().map(fs::create_dir).transpose()?;
        let mut file = AtomicFile::create(&path)?;
        kpar::pack(&contents, &mut project, options.compression, file.file(), &path)?;
        file.file().rewind().at("read", &path)?;
        let pin = fs::copy_hashed(file.file(), io::sink())
            .map_err(|cause| cause.between(&path, &path))?;
        pending.push((file, Built { path, pin }));
    }
    pending.into_iter().map(|(file, built)| file.commit().map(|()| built)).collect()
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
        let (_, contents) = prepare(session, &workspace, &checker, directory, options)?;
        let start = workspace.current.as_ref().unwrap_or(&workspace.root);
        paths.extend(contents.files.keys().map(|file| fs::relative(start, &file.under(directory))));
    }
    Ok(paths)
}

/// Returns the path of the archive that [`build`] wrote for the current project.
///
/// Fails if the archive does not exist, or if it contains another project or version.
pub fn built_archive(session: &Session) -> Result<PathBuf> {
    find_archive(&session.require_workspace()?)
}

/// Verifies the files of the project in `directory`, and prints `check`'s findings as warnings.
fn prepare(
    session: &Session,
    workspace: &Workspace,
    checker: &Checker<'_>,
    directory: &Path,
    options: &BuildOptions,
) -> Result<(PendingRelease, Contents)> {
    let draft = Draft::read(directory, open_meta(directory)?)?;
    if !options.keep_index {
        Error::combine_file_errors(
            "nothing was built",
            draft.syntax_errors().map(|(_, error)| error.clone()).collect(),
        )?;
    }
    let mut project = PendingRelease::of(&draft, workspace, options.keep_index)?;
    let contents =
        validate_release(session, &mut project, options, !workspace.iris_of(directory).is_empty())?;
    checker.warn(&draft, directory);
    Ok((project, contents))
}

fn validate_release(
    session: &Session,
    project: &mut PendingRelease,
    options: &BuildOptions,
    has_iri: bool,
) -> Result<Contents> {
    let mut validation = Validation::of_files(project);
    let should_warn = |problem: &&Problem| match problem.topic {
        Topic::PathUsage(_) => !options.allow_path_usage,
        Topic::Identity => !has_iri,
        _ => problem.severity < Severity::Broken,
    };
    for problem in validation.problems.iter().filter(should_warn) {
        let prefix = if problem.severity > Severity::Warning {
            "an index would reject this release: "
        } else {
            ""
        };
        session.progress().warning(&format!("{prefix}{problem}"));
    }
    let broken: Vec<_> = validation.at_least(Severity::Broken).map(ToString::to_string).collect();
    let build_error =
        || Error::input(format!("`{}` cannot be built", project.origin())).listing(&broken);
    if broken.is_empty() {
        validation.contents.take().ok_or_else(build_error)
    } else {
        Err(build_error())
    }
}
