//! When an index's catalog is worth fetching, and what happens if it cannot be had.
//!
//! A small one always is. A large one is left until so many projects have been asked for that their
//! listings would have cost about as much, so a small project never pays for a huge index.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tokio::sync::Mutex;

use super::catalog::{CatalogFile, CatalogProject};
use super::options::{CatalogUse, IndexOptions};
use super::paths::CATALOG_FILE;
use super::url::IndexUrl;
use crate::fetch::{Capped, Client, capped_file};
use crate::model::Iri;
use crate::once_map::OnceMap;
use crate::tasks::blocking;
use crate::{Error, ErrorKind, Result};

/// About what 50 Mbit/s carries in two round trips of 20 ms.
const SMALL: u64 = 256 << 10;
/// About what it costs to ask for one listing.
const BYTES_A_LISTING: u64 = 16 << 10;

pub(super) struct CatalogReader {
    client: Arc<Client>,
    root: IndexUrl,
    options: IndexOptions,
    asked: AtomicU64,
    has_answered: AtomicBool,
    is_fetching: AtomicBool,
    /// Held while the catalog is fetched, so that lookups wait for it in place of asking for listings.
    state: Mutex<CatalogState>,
    projects: OnceMap<Iri, Option<Arc<CatalogProject>>>,
}

enum CatalogState {
    /// With its size, as far as that is known.
    NotFetched(u64),
    Ready(Arc<CatalogFile>),
    Unusable,
}

/// What the cache remembers of an index's catalog.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LastSeen {
    Never,
    NotOffered,
    Size(u64),
}

impl CatalogReader {
    /// `None` if this command would not use a catalog at `root`.
    pub(super) fn new(
        client: &Arc<Client>,
        root: &IndexUrl,
        options: &IndexOptions,
    ) -> Option<Self> {
        let is_wanted = match options.catalog {
            // The cache may have nothing else.
            _ if client.offline && root.directory().is_none() => true,
            CatalogUse::Never => false,
            // Listings in a directory are as quick, and never stale.
            CatalogUse::IfWorthIt => root.directory().is_none(),
            CatalogUse::AtAnySize => true,
        };
        let size = if let LastSeen::Size(size) = LastSeen::of(client, root) { size } else { 0 };
        is_wanted.then(|| Self {
            client: client.clone(),
            root: root.clone(),
            options: options.clone(),
            asked: AtomicU64::new(0),
            has_answered: AtomicBool::new(false),
            is_fetching: AtomicBool::new(false),
            state: Mutex::new(CatalogState::NotFetched(size)),
            projects: OnceMap::default(),
        })
    }

    /// Whether a catalog of `size` is to be fetched by now.
    pub(super) fn is_worth(&self, size: u64) -> bool {
        size <= self.cap()
    }

    fn cap(&self) -> u64 {
        if self.options.catalog == CatalogUse::AtAnySize || self.client.offline {
            return u64::MAX;
        }
        SMALL.max(self.asked.load(Ordering::Relaxed) * BYTES_A_LISTING)
    }

    pub(super) async fn download(&self) -> Result<Capped> {
        capped_file(
            &self.client,
            &self.root.join(CATALOG_FILE)?,
            self.options.refresh.of(None),
            self.cap(),
        )
        .await
    }

    /// Takes a [`Self::download`] that was started before the index's settings were known.
    pub(super) async fn preload(&self, downloaded: Result<Capped>) {
        *self.state.lock().await = self.state_after(downloaded).await;
    }

    pub(super) fn is_fetching(&self) -> bool {
        self.is_fetching.load(Ordering::Relaxed)
    }

    pub(super) fn has_answered(&self) -> bool {
        self.has_answered.load(Ordering::Relaxed)
    }

    /// `None` leaves the project to its listing.
    pub(super) async fn project(&self, iri: &Iri) -> Option<Arc<CatalogProject>> {
        let read = || async {
            self.asked.fetch_add(1, Ordering::Relaxed);
            let Some(file) = self.file().await else { return Ok(None) };
            let project = file.project(iri).inspect_err(|error| self.warn(error))?;
            if project.is_some() {
                self.has_answered.store(true, Ordering::Relaxed);
                self.client.note_second_hand();
            }
            Ok(project.map(Arc::new))
        };
        self.projects.get(iri, read).await.ok()?
    }

    async fn file(&self) -> Option<Arc<CatalogFile>> {
        let mut state = self.state.lock().await;
        if matches!(*state, CatalogState::NotFetched(size) if self.is_worth(size)) {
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

    /// The cached copy goes too, or the warning would outlast a repair.
    fn warn(&self, error: &Error) {
        if !error.is_unreachable()
            && let Ok(location) = self.root.join(CATALOG_FILE)
        {
            self.client.forget_listing(&location);
        }
        self.client.progress.warning(&format!(
            "the catalog of `{}` cannot be used, so listings are read: {}; `kerpin index repair` mends it",
            self.root,
            error.one_line()
        ));
    }
}

impl LastSeen {
    pub(super) fn of(client: &Client, root: &IndexUrl) -> Self {
        let Some(record) = client.cache.recall(&Self::key(root)) else { return Self::Never };
        String::from_utf8_lossy(&record).parse().map_or(Self::NotOffered, Self::Size)
    }

    pub(super) fn remember(self, client: &Client, root: &IndexUrl) {
        if root.directory().is_none() && self != Self::of(client, root) {
            let record =
                if let Self::Size(size) = self { size.to_string() } else { "none".to_owned() };
            client.cache.remember(&Self::key(root), record.into_bytes());
        }
    }

    fn key(root: &IndexUrl) -> String {
        format!("CATALOG {root}")
    }
}
