//! A tree index: reading it, and changing it without a reader ever seeing it broken.
//!
//! A [`Writer`] puts version files in place, then `versions.json`, then `index.json`; a removal goes
//! the other way round. So a version that is listed always has its files, and whatever a kill leaves is
//! merely unlisted. Any catalog comes last.

mod add;
mod amend;
mod audit;
mod audit_release;
mod catalog_file;
mod follow;
mod init;
mod listing;
mod plan;
mod projects;
mod release;
mod repair;
mod signatures;
mod status;
mod unfetched;
mod writer;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use kerpin_core::internal::fs::{FolderLock, LockPurpose, Text};
use kerpin_core::internal::index::{
    HASHED_FOLDER, INDEX_FILE, IndexConfig, ProjectFolder, SETTINGS_FILE, VERSIONS_FILE,
    VersionList,
};
use kerpin_core::internal::limits;
use kerpin_core::{Error, Iri, NetworkSettings, Progress, Result, Silent};
use semver::Version;

use self::projects::Projects;
use crate::backend::{self, Backend, Links, Stamp};
use crate::faults::catch_fault;
use crate::parallel::in_parallel;

pub(crate) use add::Registration;
pub(crate) use audit::{Audit, Finding, Remains};
pub(crate) use catalog_file::pack_catalog;
pub(crate) use follow::has_notes_to_follow;
pub(crate) use plan::{AddOutcome, AddReport, Addition};
pub(crate) use release::NewRelease;
pub(crate) use signatures::statement;
pub(crate) use status::StatusChange;
pub(crate) use unfetched::Unfetched;
pub(crate) use writer::Writer;

/// A project's web page, which `index site` may put beside its listing.
pub(crate) const PAGE_FILE: &str = "index.html";

/// The name of an `_iri` folder does not give its IRI back, so its `versions.json` says it too.
/// That lets `repair` finish an `add` that was killed just before `index.json`.
const IRI_KEY: &str = "iri";

/// Read access, which needs no lock.
#[derive(Clone)]
pub(crate) struct TreeIndex {
    pub(crate) backend: Arc<dyn Backend>,
    /// `index.json` as it was last read, so that it is parsed only when it has changed.
    projects: Arc<Mutex<Option<Arc<Projects>>>>,
    /// Whether the settings were valid when they were last read.
    has_valid_settings: Arc<AtomicBool>,
}

/// Whether a top-level folder of this name could hold projects.
pub(crate) fn is_publisher_folder(name: &str) -> bool {
    name == HASHED_FOLDER || ProjectFolder::parse(name, "any").is_some()
}

pub(crate) fn listing_key(iri: &Iri) -> String {
    ProjectFolder::of(iri).versions_file()
}

pub(crate) fn version_key(iri: &Iri, version: &Version) -> String {
    format!("{}/{version}", ProjectFolder::of(iri))
}

impl TreeIndex {
    /// The place that a user named, whether or not an index is there.
    pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Self> {
        backend::at(address, network).map(Self::of)
    }

    pub(crate) fn of(backend: Arc<dyn Backend>) -> Self {
        Self { backend, projects: Arc::default(), has_valid_settings: Arc::default() }
    }

    /// Itself, if an index is there.
    pub(crate) fn existing(self) -> Result<Self> {
        if self.exists()? {
            return Ok(self);
        }
        // Tells a bucket that is missing from one that is empty.
        self.backend.children("")?;
        let error = Error::input(format!(
            "`{}` is not a tree index: it has no `{INDEX_FILE}`",
            self.root()
        ));
        Err(error.hint(match self.other_layout()? {
            Some((_, hint)) => hint,
            None => "check the address, or make an index with `kerpin index init`".to_owned(),
        }))
    }

    pub(crate) fn exists(&self) -> Result<bool> {
        self.has(INDEX_FILE)
    }

    pub(crate) fn has(&self, key: &str) -> Result<bool> {
        Ok(self.backend.stamp(key, Links::Follow)?.is_some())
    }

    /// Keeps a folder's writers waiting while the lock lives. Nothing holds up those of a bucket.
    pub(crate) fn lock_for_reading(&self, progress: &dyn Progress) -> Result<Option<FolderLock>> {
        self.backend
            .folder()
            .map(|root| FolderLock::acquire(root, LockPurpose::ReadIndex, progress))
            .transpose()
    }

    /// Its path or URL, for messages.
    pub(crate) fn root(&self) -> String {
        self.backend.location("")
    }

    pub(crate) fn config(&self) -> Result<IndexConfig> {
        self.read_config(&Silent)
    }

    /// Reads the settings, and warns about misspelt keys.
    pub(crate) fn read_config(&self, progress: &dyn Progress) -> Result<IndexConfig> {
        let config = self.backend.text(SETTINGS_FILE, limits::LISTING).and_then(|text| {
            let Some(text) = text else { return Ok(IndexConfig::default()) };
            IndexConfig::KEYS.warn_in_json(&text, progress);
            text.json()
        });
        self.has_valid_settings.store(config.is_ok(), Ordering::Relaxed);
        config
    }

    /// The settings say whether a change must update a catalog, so nothing changes without them.
    pub(crate) fn require_valid_settings(&self) -> Result<()> {
        // This saves a bucket one request. The settings are read again after every change.
        if self.backend.is_shared() && self.has_valid_settings.load(Ordering::Relaxed) {
            return Ok(());
        }
        self.config().map(drop)
    }

    pub(crate) fn contact(&self) -> Result<Option<String>> {
        let config = catch_fault(self.config())?.unwrap_or_default();
        Ok(config.contact().map(str::to_owned))
    }

    /// A project's `versions.json`, newest first.
    pub(crate) fn versions(&self, iri: &Iri) -> Result<Option<VersionList>> {
        Ok(self.versions_to_replace(iri)?.0)
    }

    fn versions_to_replace(&self, iri: &Iri) -> Result<(Option<VersionList>, Option<Stamp>)> {
        let (mut list, expected) = self.listing_in(&iri.index_folder())?;
        if let Some(list) = &mut list {
            list.sort();
        }
        Ok((list, expected))
    }

    /// The listing of a project's folder, in the order of the file.
    fn listing_in(&self, folder: &str) -> Result<(Option<VersionList>, Option<Stamp>)> {
        let key = format!("{folder}/{VERSIONS_FILE}");
        let Some((stamp, bytes)) = self.backend.read(&key, limits::MENDABLE_LISTING)? else {
            return Ok((None, None));
        };
        let text = Text::decode(&bytes, self.backend.location(&key))?;
        Ok((Some(VersionList::parse(&text)?), Some(stamp)))
    }

    /// Does `work` for each item, as many at once as suits the backend.
    pub(crate) fn each<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(&I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        in_parallel(self.backend.concurrency(), items, work)
    }
}
