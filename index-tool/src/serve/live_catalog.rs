//! Keeps the server's catalog up to date while other processes write to the index.
//!
//! Each request makes a cheap query to the backend for changes by Kerpin's writers. That query
//! misses changes by other tools and by writers that were killed, so a periodic scan finds them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use kerpin_core::Result;
use kerpin_core::internal::tasks::blocking;
use tokio::sync::{Mutex, OnceCell};

use super::listings::Json;
use crate::access::{Caller, Scope};
use crate::backend::{Changes, Checkpoint};
use crate::catalog::Catalog;
use crate::tree_index::{TreeIndex, pack_catalog};

const DIRECTORY_SCAN_INTERVAL: Duration = Duration::from_secs(5);
/// A bucket is scanned rarely, because a scan costs one request per project.
const BUCKET_SCAN_INTERVAL: Duration = Duration::from_secs(600);
/// The number of different read limits whose views are cached.
const MAX_VIEWS: usize = 64;

/// The part of the catalog that callers with the same read limit may see.
pub(super) struct View {
    pub(super) catalog: Arc<Catalog>,
    /// The catalog as a file. The file is built when a client first requests it.
    file: OnceCell<Json>,
}

impl View {
    /// Returns the catalog file.
    ///
    /// The file omits projects that came from the upstream index. Clients then request their
    /// version lists, and those requests trigger the refresh from the upstream.
    pub(super) async fn file(&self, has_upstream: bool) -> Result<&Json> {
        let catalog = self.catalog.clone();
        let pack = move || {
            let local = catalog.all().filter(|project| !(has_upstream && project.is_from_upstream));
            let lines: Vec<_> = local.filter_map(|project| project.line.as_deref()).collect();
            Ok(Json::new(pack_catalog(lines.iter())))
        };
        self.file.get_or_try_init(|| blocking(pack)).await
    }
}

#[derive(Default)]
pub(super) struct LiveCatalog(Mutex<CatalogState>);

#[derive(Default)]
struct CatalogState {
    catalog: Arc<Catalog>,
    /// The view for each read limit. The key `None` is for the callers without a limit.
    views: HashMap<Option<Scope>, Arc<View>>,
    /// The point in the index's history up to which the catalog is current.
    checkpoint: Option<Checkpoint>,
    last_check: Option<Instant>,
}

impl CatalogState {
    async fn refresh(&mut self, index: &TreeIndex, changes: Changes) -> Result<()> {
        let (old, index) = (self.catalog.clone(), index.clone());
        let fresh = blocking(move || old.refreshed(&index, &changes)).await?;
        if !fresh.is_same(&self.catalog) {
            self.catalog = Arc::new(fresh);
            self.views.clear();
        }
        Ok(())
    }
}

impl LiveCatalog {
    /// Returns the catalog for the current state of the index.
    pub(super) async fn current(&self, index: &TreeIndex) -> Result<Arc<Catalog>> {
        let requested = Instant::now();
        let mut state = self.0.lock().await;
        // Requests that were waiting for the lock share one check for changes.
        if state.last_check.is_none_or(|checked| checked <= requested) {
            let started = Instant::now();
            let (changes, checkpoint) = index.backend.changes(state.checkpoint.as_ref())?;
            if !matches!(changes, Changes::Nothing) {
                state.refresh(index, changes).await?;
            }
            (state.checkpoint, state.last_check) = (checkpoint, Some(started));
        }
        Ok(state.catalog.clone())
    }

    /// Returns what `caller` may read of the current catalog.
    pub(super) async fn view(&self, index: &TreeIndex, caller: &Caller) -> Result<Arc<View>> {
        self.current(index).await?;
        let (mut state, limit) = (self.0.lock().await, caller.rights.read_limit().cloned());
        if let Some(view) = state.views.get(&limit) {
            return Ok(view.clone());
        }
        let catalog = match limit {
            None => state.catalog.clone(),
            Some(_) => Arc::new(state.catalog.filtered(|iri| caller.may_read(iri))),
        };
        if state.views.len() >= MAX_VIEWS {
            state.views.retain(|limit, _| limit.is_none());
        }
        let view = Arc::new(View { catalog, file: OnceCell::new() });
        state.views.insert(limit, view.clone());
        Ok(view)
    }

    pub(super) async fn scan_periodically(&self, index: &TreeIndex) {
        // An error is ignored here, because the next request retries and reports it.
        let _ = self.current(index).await;
        loop {
            tokio::time::sleep(if index.backend.is_shared() {
                BUCKET_SCAN_INTERVAL
            } else {
                DIRECTORY_SCAN_INTERVAL
            })
            .await;
            let _ = self.scan(index).await;
        }
    }

    /// Checks every version list for changes. The lock is released meanwhile, so requests continue.
    async fn scan(&self, index: &TreeIndex) -> Result<()> {
        let (catalog, scanned) = (self.0.lock().await.catalog.clone(), index.clone());
        let outdated = blocking(move || catalog.outdated(&scanned)).await?;
        self.0.lock().await.refresh(index, Changes::Listings(outdated)).await
    }
}
