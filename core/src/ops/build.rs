//! `build`: from a project's directory to an archive that anyone can reproduce.

use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use crate::authoring::{Draft, PendingRelease, open_meta};
use crate::check::Checker;
use crate::error::IoContext;
use crate::fs::{self, AtomicFile};
use crate::kpar::{
    self, Compression, Contents, Problem, ProjectFiles, Severity, Topic, Validation, manifest_text,
};
use crate::model::{ArchivePin, INFO_FILE, ProjectInfo};
use crate::resolve::lock_workspace;
use crate::workspace::Workspace;
use crate::{Error, Result, Session};

/// The options of [`build`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The archive, or for a whole workspace the directory of them; by default in `output/`.
    pub output: Option<PathBuf>,
    /// How the files are stored in the archive.
    pub compression: Compression,
    /// Leave `index` as `.meta.json` has it.
    pub keep_index: bool,
    /// Do not warn of usages of local paths.
    pub allow_path_usage: bool,
}

/// An archive that [`build`] wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Built {
    /// Where it is.
    pub path: PathBuf,
    /// Its size and digest.
    pub pin: ArchivePin,
}

/// Builds the current project, or outside any member every project of the workspace. The
/// project's own files are not changed, and if any project fails nothing is written.
pub fn build(session: &Session, options: &BuildOptions) -> Result<Vec<Built>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let output = options.output.as_ref().map(|path| session.directory().join(path));
    let output = output.as_deref().map(fs::absolute).transpose()?;
    let checker = Checker::offline(session, &workspace);
    let mut pending = Vec::<(AtomicFile, Built)>::new();
    for directory in workspace.selected() {
        let (mut project, contents) = prepare(session, &workspace, &checker, directory, options)?;
        let name = archive_name(&contents.manifest().info);
        let path = match &output {
            Some(path) if workspace.current.is_some() && !path.is_dir() => path.clone(),
            Some(directory) => directory.join(name),
            None => workspace.root.join("output").join(name),
        };
        if pending.iter().any(|(_, other)| other.path.as_os_str().eq_ignore_ascii_case(&path)) {
            let message = format!("two members would both be built as `{}`", path.display());
            return Err(
                Error::input(message).hint("build each from its own directory, with a path")
            );
        }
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

/// The files that [`build`] would pack, each by its path from the project or else the workspace. It writes nothing.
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

/// Where `build` puts the current project's archive by default.
pub fn built_archive(session: &Session) -> Result<PathBuf> {
    let workspace = session.require_workspace()?;
    let info = manifest_text(workspace.current()?, INFO_FILE)?.json()?;
    let path = workspace.root.join("output").join(archive_name(&info));
    if path.is_file() {
        Ok(path)
    } else {
        Err(Error::input(format!("`{}` does not exist", path.display()))
            .hint("run `kerpin build` first, or name an archive"))
    }
}

/// The name that sysand gives it, so that either tool publishes what the other built.
fn archive_name(info: &ProjectInfo) -> String {
    let name = info.name.replace(|c: char| !c.is_alphanumeric(), "_");
    format!(
        "{name}-{}.kpar",
        info.version.replace(|c: char| !c.is_alphanumeric() && !".-+".contains(c), "_")
    )
}

/// The verified files of the project in `folder`, after warning of what `check` would find.
fn prepare(
    session: &Session,
    workspace: &Workspace,
    checker: &Checker<'_>,
    directory: &Path,
    options: &BuildOptions,
) -> Result<(PendingRelease, Contents)> {
    let draft = Draft::read(directory, open_meta(directory)?)?;
    if !options.keep_index {
        Error::of_files(
            "nothing was built",
            draft.syntax_errors().map(|(_, error)| error.clone()).collect(),
        )?;
    }
    let mut project =
        PendingRelease::of(&draft, workspace.metamodel.as_deref(), options.keep_index)?;
    let contents =
        checked(session, &mut project, options, !workspace.iris_of(directory).is_empty())?;
    checker.warn(&draft, directory);
    Ok((project, contents))
}

fn checked(
    session: &Session,
    project: &mut PendingRelease,
    options: &BuildOptions,
    has_iri: bool,
) -> Result<Contents> {
    let mut validation = Validation::of_files(project);
    let is_told = |problem: &&Problem| match problem.topic {
        Topic::PathUsage(_) => !options.allow_path_usage,
        Topic::Identity => !has_iri,
        _ => problem.severity < Severity::Broken,
    };
    for problem in validation.problems.iter().filter(is_told) {
        let lead =
            if problem.severity > Severity::Warning { "an index would refuse this: " } else { "" };
        session.progress().warning(&format!("{lead}{problem}"));
    }
    let broken: Vec<_> = validation.at_least(Severity::Broken).map(ToString::to_string).collect();
    let refusal =
        || Error::input(format!("`{}` cannot be built", project.origin())).listing(&broken);
    if broken.is_empty() { validation.contents.take().ok_or_else(refusal) } else { Err(refusal()) }
}
