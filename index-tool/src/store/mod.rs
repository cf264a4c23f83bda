//! An index in a folder: reading it, and changing it without a reader ever seeing it broken.
//!
//! Writers exclude each other through [`Writer`]. They move version files into place, then
//! `versions.json`, then `index.json`, each by rename; a removal goes the other way round. So a
//! version that is listed always has its files, and whatever a kill leaves is merely unlisted. Any
//! catalog comes last.

mod add;
mod audit;
mod catalog_file;
mod release;
mod repair;
mod status;
mod writer;

use std::path::{Path, PathBuf};

use kerpin_core::internal::fs::{Text, absolute};
use kerpin_core::internal::index::{
    INDEX_FILE, IndexConfig, ProjectList, SETTINGS_FILE, VERSIONS_FILE, VersionList, layout_in,
};
use kerpin_core::{Error, Iri, Progress, Result, Status};
use semver::Version;

pub(crate) use add::{AddOutcome, Addition};
pub(crate) use audit::{Audit, Finding};
pub(crate) use release::{ArchiveBytes, NewRelease, stored_archive};
pub(crate) use status::StatusChange;
pub(crate) use writer::{Writer, create_public_dir, publish_tree, write_public_text};

/// A project's web page, which `index site` may put beside its listing.
pub(crate) const PAGE_FILE: &str = "index.html";

/// Read access, which needs no lock.
#[derive(Debug, Clone)]
pub(crate) struct Store {
    root: PathBuf,
}

impl Store {
    pub(crate) fn open(root: &Path) -> Result<Self> {
        let root = absolute(root)?;
        if root.join(INDEX_FILE).is_file() {
            return Ok(Self { root });
        }
        let error = Error::input(format!(
            "`{}` is not a tree index: it has no `{INDEX_FILE}`",
            root.display()
        ));
        Err(error.hint(match layout_in(&root) {
            Some(layout) => migration_hint(layout.name),
            None => "check `--index-root`, or make an index with `kerpin index init`".to_owned(),
        }))
    }

    pub(crate) fn root(&self) -> &Path {
        &self.root
    }

    pub(crate) fn config(&self) -> Result<IndexConfig> {
        Text::read(&self.root.join(SETTINGS_FILE))?
            .map_or_else(|| Ok(IndexConfig::default()), |text| text.json())
    }

    pub(crate) fn warn_of_misspelt_keys(&self, progress: &dyn Progress) {
        if let Ok(Some(text)) = Text::read(&self.root.join(SETTINGS_FILE)) {
            IndexConfig::KEYS.warn_in_json(&text, progress);
        }
    }

    pub(crate) fn projects(&self) -> Result<ProjectList> {
        Text::read(&self.root.join(INDEX_FILE))?
            .map_or_else(|| Ok(ProjectList::default()), |text| text.json())
    }

    /// The projects of `index.json` that have valid IRIs, sorted, with their status.
    pub(crate) fn iris(&self) -> Result<Vec<(Iri, Status)>> {
        let listed = self.projects()?.projects.into_iter();
        let mut iris: Vec<_> =
            listed.filter_map(|it| Some((Iri::parse(&it.iri).ok()?, it.status))).collect();
        iris.sort();
        iris.dedup_by(|a, b| a.0 == b.0);
        Ok(iris)
    }

    /// A project's `versions.json`, newest first.
    pub(crate) fn versions(&self, iri: &Iri) -> Result<Option<VersionList>> {
        let mut list = read_versions(&self.project_folder(iri))?;
        if let Some(list) = &mut list {
            list.sort();
        }
        Ok(list)
    }

    pub(crate) fn project_folder(&self, iri: &Iri) -> PathBuf {
        iri.index_folder().split('/').fold(self.root.clone(), |path, name| path.join(name))
    }

    pub(crate) fn version_folder(&self, iri: &Iri, version: &Version) -> PathBuf {
        self.project_folder(iri).join(version.to_string())
    }
}

/// The name of an `_iri` folder does not give its IRI back, so its `versions.json` says it too.
/// That lets `repair` finish an `add` that was killed just before `index.json`.
const IRI_KEY: &str = "iri";

fn migration_hint(layout: &str) -> String {
    format!(
        "it is a {layout} index; `kerpin index mirror` copies it into a tree index in another folder"
    )
}

fn read_versions(project_folder: &Path) -> Result<Option<VersionList>> {
    Text::read(&project_folder.join(VERSIONS_FILE))?.as_ref().map(VersionList::parse).transpose()
}

/// Whether an entry of `index.json` is for `iri`, however it is spelt.
fn is_entry_of(entry: &kerpin_core::internal::index::ProjectEntry, iri: &Iri) -> bool {
    entry.iri == iri.as_str() || Iri::parse(&entry.iri).is_ok_and(|listed| listed == *iri)
}
