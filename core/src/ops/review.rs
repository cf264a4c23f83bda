//! A last look at an archive before `publish` sends it, next to the folder that it was built from.

use std::path::{Path, PathBuf};

use crate::authoring::{Draft, model_files_in, open_or_new_meta};
use crate::check::Checker;
use crate::fetch::HashedArchive;
use crate::kpar::{Archive, Contents, manifest_text};
use crate::model::{INFO_FILE, Iri, ProjectInfo};
use crate::workspace::Workspace;
use crate::{Error, Result, Session};

/// The options of [`review`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReviewOptions {
    /// Accept an archive with no model file, although its project's folder has some.
    pub allow_empty: bool,
    /// The version that the archive must have; a `v` before it is ignored.
    pub expect_version: Option<String>,
}

/// Fails if `archive` is not what its author is likely to mean, and warns of what [`check`](fn@super::check)
/// finds in its project. Gives the IRI that the workspace has for it, if its own names make none.
pub fn review(session: &Session, archive: &Path, options: &ReviewOptions) -> Result<Option<Iri>> {
    // Validation comes next, and tells of an archive that cannot be read.
    let Some(contents) = read(&session.directory().join(archive)) else { return Ok(None) };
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
    let Ok(Some(workspace)) = session.find_workspace() else { return Ok(None) };
    let Some(folder) = folder_of(&workspace, info) else { return Ok(None) };
    if contents.manifest().meta.paths().next().is_none()
        && !options.allow_empty
        && let Some(example) = model_files_in(&folder).first()
    {
        let lack = format!("`{}` has no model file", archive.display());
        return Err(Error::input(format!(
            "{lack}, although its project has some, such as `{example}`"
        ))
        .hint("run `kerpin include .` and `kerpin build`, or pass `--allow-empty`"));
    }
    if let Ok(draft) = open_or_new_meta(&folder).and_then(|meta| Draft::read(&folder, meta)) {
        Checker::offline(session, &workspace).warn(&draft);
        let is_changed = draft.info.usage != info.usage
            || draft
                .files
                .iter()
                .any(|(file, listed)| contents.files.get(file) != Some(&listed.digest));
        if is_changed && draft.info.version == info.version {
            session.progress().warning(&format!(
                "the project has changed since `{}` was built, and the archive is what is published",
                archive.display()
            ));
        }
    }
    Ok(if info.iri().is_some() { None } else { workspace.iris_of(&folder).first().cloned() })
}

fn read(path: &Path) -> Option<Contents> {
    let archive = HashedArchive::at(path).ok()??;
    Contents::verify(&mut Archive::open(archive.bytes().ok()?, archive.origin()).ok()?).ok()
}

/// The member with the names of `info`; of several, the current one.
fn folder_of(workspace: &Workspace, info: &ProjectInfo) -> Option<PathBuf> {
    let is_it = |folder: &&PathBuf| {
        let own = manifest_text(folder, INFO_FILE).and_then(|text| text.json::<ProjectInfo>());
        own.is_ok_and(|own| (&own.publisher, &own.name) == (&info.publisher, &info.name))
    };
    workspace
        .current
        .iter()
        .chain(workspace.members.iter().map(|(folder, _)| folder))
        .find(is_it)
        .cloned()
}
