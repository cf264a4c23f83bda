//! Decides when to fetch an index's catalog, and falls back to version lists if that fails.
//!
//! A small catalog is always fetched. A large catalog is fetched only after enough projects have
//! been looked up that their version lists cost about as much. A project with few dependencies
//! therefore never downloads the catalog of a huge index.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tokio::sync::Mutex;

use super::catalog::CatalogProject;
use super::catalog_file::CatalogFile;
use super::options::{CatalogUse, IndexOptions};
use super::paths::CATALOG_FILE;
use super::url::IndexUrl;
use crate::fetch::{Capped, Client, capped_file};
use crate::model::Iri;
use crate::once_map::OnceMap;
use crate::tasks::blocking;
use crate::{Error, ErrorKind, Result};

/// The size up to which a catalog is always fetched. A 50 Mbit/s link transfers about this much in
/// two round trips of 20 ms.
const SMALL_CATALOG_BYTES: u64 = 256 << 10;
/// The approximate cost of one request for a version list, expressed in bytes.
const BYTES_PER_LISTING: u64 = 16 << 10;

pub(super) struct CatalogReader {
    client: Arc<Client>,
    root: IndexUrl,
    options: IndexOptions,
    lookups: AtomicU64,
    has_found_project: AtomicBool,
    is_fetching: AtomicBool,
    /// Locked during the download, so that lookups wait instead of requesting version lists.
    state: Mutex<CatalogState>,
    projects: OnceMap<Iri, Option<Arc<CatalogProject>>>,
}

enum CatalogState {
    /// Contains the last known size of the catalog, or 0 if the size is unknown.
    NotFetched(u64),
    Ready(Arc<CatalogFile>),
    Unusable,
}

/// What the cache records about an index's catalog.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LastSeen {
    Never,
    NotOffered,
    Size(u64),
}

impl CatalogReader {
    /// Returns `None` if this command would not use a catalog at `root`.
    pub(super) fn new(
        client: &Arc<Client>,
        root: &IndexUrl,
        options: &IndexOptions,
    ) -> Option<Self> {
        let is_wanted = match options.catalog {
            // Offline, the catalog may be the only index data in the cache.
            _ if client.offline && root.directory().is_none() => true,
            CatalogUse::Never => false,
            // In a local directory, version lists are just as fast to read, and are never stale.
            CatalogUse::IfCheaper => root.directory().is_none(),
            CatalogUse::Always => true,
        };
        let size = if let LastSeen::Size(size) = LastSeen::of(client, root) { size } else { 0 };
        is_wanted.then(|| Self {
            client: client.clone(),
            root: root.clone(),
            options: options.clone(),
            lookups: AtomicU64::new(0),
            has_found_project: AtomicBool::new(false),
            is_fetching: AtomicBool::new(false),
            state: Mutex::new(CatalogState::NotFetched(size)),
            projects: OnceMap::default(),
        })
    }

    /// Whether a catalog of `size` bytes is worth fetching, given the number of lookups so far.
    pub(super) fn should_fetch(&self, size: u64) -> bool {
        size <= self.max_size()
    }

    fn max_size(&self) -> u64 {
        if self.options.catalog == CatalogUse::Always || self.client.offline {
            return u64::MAX;
        }
        SMALL_CATALOG_BYTES.max(self.lookups.load(Ordering::Relaxed) * BYTES_PER_LISTING)
    }

    pub(super) async fn download(&self) -> Result<Capped> {
        capped_file(
            &self.client,
            &self.root.join(CATALOG_FILE)?,
            self.options.refresh.of(None),
            self.max_size(),
        )
        .await
    }

    /// Stores the result of a [`Self::download`] that started before the index's settings arrived.
    pub(super) async fn preload(&self, downloaded: Result<Capped>) {
        *self.state.lock().await = self.state_after(downloaded).await;
    }

    pub(super) fn is_fetching(&self) -> bool {
        self.is_fetching.load(Ordering::Relaxed)
    }

    pub(super) fn has_found_project(&self) -> bool {
        self.has_found_project.load(Ordering::Relaxed)
    }

    /// Looks up a project. If this returns `None`, the caller reads the project's version list.
    pub(super) async fn project(&self, iri: &Iri) -> Option<Arc<CatalogProject>> {
        let read = || async {
            self.lookups.fetch_add(1, Ordering::Relaxed);
            let Some(file) = self.file().await else { return Ok(None) };
            let project = file.project(iri).inspect_err(|error| self.warn(error))?;
            if project.is_some() {
                self.has_found_project.store(true, Ordering::Relaxed);
                self.client.mark_possibly_stale();
            }
            Ok(project.map(Arc::new))
        };
        self.projects.get(iri, read).await.ok()?
    }

    async fn file(&self) -> Option<Arc<CatalogFile>> {
        let mut state = self.state.lock().await;
        if matches!(*state, CatalogState::NotFetched(size) if self.should_fetch(size)) {
            self.is_fetching.store(true, Ordering::Relaxed);
            *state = self.state_after(self.download().await).await;
            self.is_fetching.store(false, Ordering::Relaxed);
        }
        if let CatalogState::Ready(file) = &*state { Some(file.clone()) } else { None }
    }

    async fn state_after(&self, downloaded: Result<Capped>) -> CatalogState {
        let unpacked = match downloaded {
            Ok(Capped::TooLarge(size)) => {
                LastSeen::Size(size).remember(&self.client, &self.root);
                return CatalogState::NotFetched(size);
            }
            Ok(Capped::Whole(bytes)) => {
                LastSeen::Size(bytes.len() as u64).remember(&self.client, &self.root);
                blocking(move || CatalogFile::unpack(&bytes, &CATALOG_FILE)).await
            }
            Ok(Capped::Absent) => Err(Error::input(format!("`{CATALOG_FILE}` is missing"))),
            Err(error) => Err(error),
        };
        match unpacked {
            Ok(file) => CatalogState::Ready(Arc::new(file)),
            Err(error) => {
                if *error.kind() != ErrorKind::Offline {
                    self.warn(&error);
                }
                CatalogState::Unusable
            }
        }
    }

    /// Warns that the catalog is unusable. An invalid catalog is also evicted from the cache, so
    /// that the warning stops as soon as the index is repaired.
    fn warn(&self, error: &Error) {
        if !error.is_unreachable()
            && let Ok(location) = self.root.join(CATALOG_FILE)
        {
            self.client.invalidate_listing(&location);
        }
        self.client.progress.warning(&format!(
            "could not use the catalog of `{}`, so version lists are read instead: {}. If the \
             catalog is invalid, the index's maintainer can rebuild it with `kerpin index repair`",
            self.root,
            error.one_line()
        ));
    }
}

impl LastSeen {
    pub(super) fn of(client: &Client, root: &IndexUrl) -> Self {
        let Some(record) = client.cache.get_record(&Self::key(root)) else { return Self::Never };
        String::from_utf8_lossy(&record).parse().map_or(Self::NotOffered, Self::Size)
    }

    pub(super) fn remember(self, client: &Client, root: &IndexUrl) {
        if root.directory().is_none() && self != Self::of(client, root) {
            let record =
                if let Self::Size(size) = self { size.to_string() } else { "none".to_owned() };
            client.cache.put_record(&Self::key(root), record.into_bytes());
        }
    }

    fn key(root: &IndexUrl) -> String {
        format!("CATALOG {root}")
    }
}
