//! Keeping the catalog in step with a folder that others write to.
//!
//! Every Kerpin writer makes and removes its staging folder in the root, so the root's stamp tells
//! a request cheaply whether to look again. A slow sweep catches what other tools change.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use kerpin_core::Result;
use kerpin_core::internal::fs::TEMPORARY_SUFFIX;
use kerpin_core::internal::index::INDEX_FILE;
use kerpin_core::internal::tasks::blocking;
use tokio::sync::Mutex;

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
            state.catalog = Arc::new(blocking(move || old.refreshed(&store)).await?);
            state.valid_for = is_settled.then_some(stamps);
        }
        Ok(state.catalog.clone())
    }

    pub(super) async fn sweep_for_ever(&self, store: &Store) {
        loop {
            // A failure is reported to whoever asks next.
            let _ = self.current(store, true).await;
            tokio::time::sleep(SWEEP).await;
        }
    }
}
