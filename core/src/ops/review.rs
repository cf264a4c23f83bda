//! Checks an archive before `publish` uploads it, and compares it with the project's directory.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::authoring::{Draft, model_files_in, open_or_new_meta};
use crate::check::Checker;
use crate::kpar::{Archive, Contents, manifest_text};
use crate::model::{INFO_FILE, Iri, ProjectInfo, listed_version};
use crate::workspace::Workspace;
use crate::{Error, Result, Session};

/// The options of [`review`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReviewOptions {
    /// Accept an archive with no model file, although its project's directory has some.
    pub allow_empty: bool,
    /// The version that the archive must have. A leading `v` is ignored.
    pub expect_version: Option<String>,
}

/// Checks `archive` for likely mistakes before it is published.
///
/// Fails if the archive has an unexpected version, or has no model file although its project does.
/// Also prints the findings of [`check`](fn@super::check) as warnings.
///
/// If the project's publisher and name do not form an IRI, returns its IRI from the workspace.
pub fn review(session: &Session, archive: &Path, options: &ReviewOptions) -> Result<Option<Iri>> {
    // Ignore an unreadable archive, because the validation that runs next reports it.
    let contents =
        open(&session.directory().join(archive)).map(|mut files| Contents::verify(&mut files));
    let Some(Ok(contents)) = contents else { return Ok(None) };
    let info = &contents.manifest().info;
    if let Some(expected) = &options.expect_version
        && *expected != info.version
        && expected.strip_prefix('v') != Some(&info.version)
    {
        let subject = format!("`{}` has the version {}", archive.display(), info.version);
        let version = expected.strip_prefix('v').unwrap_or(expected);
        let version = if listed_version(version).is_ok() { version } else { "VERSION" };
        return Err(Error::input(format!("{subject}, but `{expected}` is expected"))
            .hint(format!("run `kerpin info version --set {version}`, and then `kerpin build`"))
            .hint("or, if the archive is right, fix the tag that `--expect-version` comes from"));
    }
    // Ignore errors, because an archive can be published from anywhere, even a broken workspace.
    let workspace = session.find_workspace().ok().flatten();
    let Some((directory, workspace)) =
        workspace.and_then(|workspace| Some((directory_of(&workspace, info)?, workspace)))
    else {
        warn_about_archive(session, archive, None);
        return Ok(None);
    };
    if contents.manifest().meta.paths().next().is_none()
        && !options.allow_empty
        && let Some(example) = model_files_in(&directory).first()
    {
        let subject = format!("`{}` has no model file", archive.display());
        return Err(Error::input(format!(
            "{subject}, although its project has some, such as `{example}`"
        ))
        .hint("run `kerpin include .` and `kerpin build`, or pass `--allow-empty`"));
    }
    let matches_archive = |draft: &Draft| {
        draft.info.usage == info.usage
            && contents.manifest().meta.checksums().count() == draft.files.len()
            && draft
                .files
                .iter()
                .all(|(file, listed)| contents.files.get(file) == Some(&listed.digest))
    };
    match open_or_new_meta(&directory).and_then(|meta| Draft::read(&directory, meta)) {
        Ok(draft) if matches_archive(&draft) => {
            Checker::offline(session, &workspace).warn(&draft, &directory)
        }
        _ => {
            session.progress().warning(&format!(
                "`{}` does not contain your latest changes, so they are not published. To include \
                 them, run `kerpin build` and publish the new archive",
                archive.display()
            ));
            warn_about_archive(session, archive, Some((&workspace, &directory)));
        }
    }
    Ok(if info.iri().is_some() { None } else { workspace.iris_of(&directory).first().cloned() })
}

/// Warns about the files in `archive` itself. These are only warnings, so a failure to unpack the
/// archive is ignored.
fn warn_about_archive(
    session: &Session,
    archive: &Path,
    project: Option<(&Workspace, &Path)>,
) -> Option<()> {
    let scratch = tempfile::tempdir().ok()?;
    Contents::unpack(&mut open(&session.directory().join(archive))?, scratch.path()).ok()?;
    let draft = Draft::read(scratch.path(), open_or_new_meta(scratch.path()).ok()?).ok()?;
    let standalone = Workspace::standalone(scratch.path());
    let (workspace, directory) = project.unwrap_or((&standalone, session.directory()));
    Checker::offline(session, workspace).warn(&draft, directory);
    Some(())
}

fn open(path: &Path) -> Option<Archive> {
    Archive::open(File::open(path).ok()?, path.display()).ok()
}

/// Returns the directory of the member that has the publisher and name of `info`. If several
/// members match, the current member is preferred.
fn directory_of(workspace: &Workspace, info: &ProjectInfo) -> Option<PathBuf> {
    let is_match = |directory: &&PathBuf| {
        let member =
            manifest_text(directory, INFO_FILE).and_then(|text| text.json::<ProjectInfo>());
        member
            .is_ok_and(|member| (&member.publisher, &member.name) == (&info.publisher, &info.name))
    };
    workspace
        .current
        .iter()
        .chain(workspace.members.iter().map(|(directory, _)| directory))
        .find(is_match)
        .cloned()
}
