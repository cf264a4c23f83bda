//! Keeping the catalog in step with a folder that others write to.
//!
//! Every Kerpin writer makes and removes its staging folder in the root, so the root's stamp tells
//! a request cheaply whether to look again. A slow sweep catches what other tools change.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use kerpin_core::Result;
use kerpin_core::internal::fs::TEMPORARY_SUFFIX;
use kerpin_core::internal::index::{CatalogFile, INDEX_FILE};
use kerpin_core::internal::tasks::blocking;
use tokio::sync::Mutex;

use super::listings::Json;
use crate::catalog::{Catalog, FileStamp};
use crate::store::Store;

const SWEEP: Duration = Duration::from_secs(5);
/// File times are coarse: a change this soon after another may get the same one.
const TICK: Duration = Duration::from_millis(20);

type RootStamps = [Option<FileStamp>; 3];

#[derive(Default)]
pub(super) struct LiveCatalog(Mutex<CatalogState>);

#[derive(Default)]
struct CatalogState {
    catalog: Arc<Catalog>,
    /// The same as a file, once a client has asked for it.
    file: Option<Arc<Json>>,
    /// The stamps under which it is known to be current.
    valid_for: Option<RootStamps>,
}

impl LiveCatalog {
    /// The catalog as the folder is now. A sweep looks at every project, whatever the stamps say.
    pub(super) async fn current(&self, store: &Store, is_sweep: bool) -> Result<Arc<Catalog>> {
        let mut state = self.0.lock().await;
        let started = SystemTime::now();
        let stamps =
            ["", INDEX_FILE, TEMPORARY_SUFFIX].map(|name| FileStamp::of(&store.root().join(name)));
        if is_sweep || state.valid_for != Some(stamps) {
            let is_recent = |time: SystemTime| {
                started.duration_since(time).unwrap_or_else(|ahead| ahead.duration()) < TICK
            };
            let is_settled =
                !stamps.iter().flatten().filter_map(|stamp| stamp.modified).any(is_recent);
            let (old, store) = (state.catalog.clone(), store.clone());
            let fresh = blocking(move || old.refreshed(&store)).await?;
            if !fresh.is_same(&state.catalog) {
                (state.catalog, state.file) = (Arc::new(fresh), None);
            }
            state.valid_for = is_settled.then_some(stamps);
        }
        Ok(state.catalog.clone())
    }

    /// The catalog file. With an upstream, its projects are left to their listings, since a request for
    /// one of those is what refreshes it.
    pub(super) async fn file(&self, store: &Store, has_upstream: bool) -> Result<Arc<Json>> {
        self.current(store, false).await?;
        let mut state = self.0.lock().await;
        if let Some(file) = &state.file {
            return Ok(file.clone());
        }
        let catalog = state.catalog.clone();
        let pack = move || {
            let own = catalog.all().filter(|project| !(has_upstream && project.is_upstreams));
            Ok(Json::new(CatalogFile::pack(own.filter_map(|project| project.line.as_deref()))))
        };
        Ok(state.file.insert(Arc::new(blocking(pack).await?)).clone())
    }

    pub(super) async fn sweep_for_ever(&self, store: &Store) {
        loop {
            // A failure is reported to whoever asks next.
            let _ = self.current(store, true).await;
            tokio::time::sleep(SWEEP).await;
        }
    }
}
