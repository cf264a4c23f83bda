//! Keeping the catalog in step with an index that others write to.
//!
//! The backend tells a request cheaply what Kerpin's writers have changed. A slow sweep catches what
//! other tools, and writers that were killed, have.

use std::sync::Arc;
use std::time::{Duration, Instant};

use kerpin_core::Result;
use kerpin_core::internal::tasks::blocking;
use tokio::sync::Mutex;

use super::listings::Json;
use crate::backend::{Changes, Mark};
use crate::catalog::Catalog;
use crate::tree_index::{TreeIndex, pack_catalog};

const DIRECTORY_SWEEP: Duration = Duration::from_secs(5);
/// A sweep costs a request for each project.
const BUCKET_SWEEP: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct LiveCatalog(Mutex<CatalogState>);

#[derive(Default)]
struct CatalogState {
    catalog: Arc<Catalog>,
    /// The same as a file, once a client has asked for it.
    file: Option<Arc<Json>>,
    /// Up to where it is known to be current.
    mark: Option<Mark>,
    last_look: Option<Instant>,
}

impl CatalogState {
    async fn refresh(&mut self, index: &TreeIndex, changes: Changes) -> Result<()> {
        let (old, index) = (self.catalog.clone(), index.clone());
        let fresh = blocking(move || old.refreshed(&index, &changes)).await?;
        if !fresh.is_same(&self.catalog) {
            (self.catalog, self.file) = (Arc::new(fresh), None);
        }
        Ok(())
    }
}

impl LiveCatalog {
    /// The catalog as the index is now.
    pub(super) async fn current(&self, index: &TreeIndex) -> Result<Arc<Catalog>> {
        let asked = Instant::now();
        let mut state = self.0.lock().await;
        // Requests that have queued share the next look.
        if state.last_look.is_none_or(|look| look <= asked) {
            let started = Instant::now();
            let (changes, mark) = index.backend.changes(state.mark.as_ref())?;
            if !matches!(changes, Changes::Nothing) {
                state.refresh(index, changes).await?;
            }
            (state.mark, state.last_look) = (mark, Some(started));
        }
        Ok(state.catalog.clone())
    }

    /// The catalog file. With an upstream, its projects are left to their listings, since a request for
    /// one of those is what refreshes it.
    pub(super) async fn file(&self, index: &TreeIndex, has_upstream: bool) -> Result<Arc<Json>> {
        self.current(index).await?;
        let mut state = self.0.lock().await;
        if let Some(file) = &state.file {
            return Ok(file.clone());
        }
        let catalog = state.catalog.clone();
        let pack = move || {
            let own = catalog.all().filter(|project| !(has_upstream && project.is_upstreams));
            Ok(Json::new(pack_catalog(own.filter_map(|project| project.line.as_deref()).collect())))
        };
        Ok(state.file.insert(Arc::new(blocking(pack).await?)).clone())
    }

    pub(super) async fn sweep_for_ever(&self, index: &TreeIndex) {
        // A failure is reported to whoever asks next.
        let _ = self.current(index).await;
        loop {
            tokio::time::sleep(if index.backend.is_shared() {
                BUCKET_SWEEP
            } else {
                DIRECTORY_SWEEP
            })
            .await;
            let _ = self.sweep(index).await;
        }
    }

    /// Requests go on while it looks at every listing.
    async fn sweep(&self, index: &TreeIndex) -> Result<()> {
        let (catalog, swept) = (self.0.lock().await.catalog.clone(), index.clone());
        let outdated = blocking(move || catalog.outdated(&swept)).await?;
        self.0.lock().await.refresh(index, Changes::Listings(outdated)).await
    }
}
