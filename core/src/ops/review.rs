//! A last look at an archive before `publish` sends it, next to the directory that it was built from.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::authoring::{Draft, model_files_in, open_or_new_meta};
use crate::check::Checker;
use crate::kpar::{Archive, Contents, manifest_text};
use crate::model::{INFO_FILE, Iri, ProjectInfo};
use crate::workspace::Workspace;
use crate::{Error, Result, Session};

/// The options of [`review`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReviewOptions {
    /// Accept an archive with no model file, although its project's directory has some.
    pub allow_empty: bool,
    /// The version that the archive must have; a `v` before it is ignored.
    pub expect_version: Option<String>,
}

/// Fails if `archive` is not what its author is likely to mean, and warns of what [`check`](fn@super::check)
/// finds in its project. Gives the IRI that the workspace has for it, if its own names make none.
pub fn review(session: &Session, archive: &Path, options: &ReviewOptions) -> Result<Option<Iri>> {
    // Validation comes next, and tells of an archive that cannot be read.
    let contents =
        open(&session.directory().join(archive)).map(|mut files| Contents::verify(&mut files));
    let Some(Ok(contents)) = contents else { return Ok(None) };
    let info = &contents.manifest().info;
    if let Some(expected) = &options.expect_version
        && *expected != info.version
        && expected.strip_prefix('v') != Some(&info.version)
    {
        let has = format!("`{}` has the version {}", archive.display(), info.version);
        return Err(Error::input(format!("{has}, but `{expected}` is expected")).hint(
            "correct the tag; or set the version with `kerpin info version --set`, and build again",
        ));
    }
    // An archive can be published from anywhere, also from a workspace that is broken.
    let workspace = session.find_workspace().ok().flatten();
    let Some((directory, workspace)) =
        workspace.and_then(|workspace| Some((directory_of(&workspace, info)?, workspace)))
    else {
        warn_of_archive(session, archive, None);
        return Ok(None);
    };
    if contents.manifest().meta.paths().next().is_none()
        && !options.allow_empty
        && let Some(example) = model_files_in(&directory).first()
    {
        let lack = format!("`{}` has no model file", archive.display());
        return Err(Error::input(format!(
            "{lack}, although its project has some, such as `{example}`"
        ))
        .hint("run `kerpin include .` and `kerpin build`, or pass `--allow-empty`"));
    }
    let is_same = |draft: &Draft| {
        draft.info.usage == info.usage
            && contents.manifest().meta.checksums().count() == draft.files.len()
            && draft
                .files
                .iter()
                .all(|(file, listed)| contents.files.get(file) == Some(&listed.digest))
    };
    match open_or_new_meta(&directory).and_then(|meta| Draft::read(&directory, meta)) {
        Ok(draft) if is_same(&draft) => {
            Checker::offline(session, &workspace).warn(&draft, &directory)
        }
        _ => {
            let changed =
                format!("the project has changed since `{}` was built", archive.display());
            session
                .progress()
                .warning(&format!("{changed}; the archive is what is checked and published"));
            warn_of_archive(session, archive, Some((&workspace, &directory)));
        }
    }
    Ok(if info.iri().is_some() { None } else { workspace.iris_of(&directory).first().cloned() })
}

/// Checks the files in `archive` itself. It is only advice, so a failure to unpack them is passed over.
fn warn_of_archive(
    session: &Session,
    archive: &Path,
    project: Option<(&Workspace, &Path)>,
) -> Option<()> {
    let scratch = tempfile::tempdir().ok()?;
    Contents::unpack(&mut open(&session.directory().join(archive))?, scratch.path()).ok()?;
    let draft = Draft::read(scratch.path(), open_or_new_meta(scratch.path()).ok()?).ok()?;
    let alone = Workspace::lone(scratch.path());
    let (workspace, directory) = project.unwrap_or((&alone, session.directory()));
    Checker::offline(session, workspace).warn(&draft, directory);
    Some(())
}

fn open(path: &Path) -> Option<Archive> {
    Archive::open(File::open(path).ok()?, path.display()).ok()
}

/// The member with the names of `info`; of several, the current one.
fn directory_of(workspace: &Workspace, info: &ProjectInfo) -> Option<PathBuf> {
    let is_it = |directory: &&PathBuf| {
        let own = manifest_text(directory, INFO_FILE).and_then(|text| text.json::<ProjectInfo>());
        own.is_ok_and(|own| (&own.publisher, &own.name) == (&info.publisher, &info.name))
    };
    workspace
        .current
        .iter()
        .chain(workspace.members.iter().map(|(directory, _)| directory))
        .find(is_it)
        .cloned()
}
