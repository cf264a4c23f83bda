//! Keeping the catalog in step with a folder that others write to.
//!
//! Every Kerpin writer makes and removes its staging folder in the root, so the root's stamp tells
//! a request cheaply whether to look again. A slow sweep catches what other tools change.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use kerpin_core::internal::fs::TEMPORARY_SUFFIX;
use kerpin_core::internal::index::INDEX_FILE;
use kerpin_core::internal::tasks::blocking;
use tokio::sync::Mutex;

use super::refusal::HandlerResult;
use super::{Server, SharedServer};
use crate::catalog::{Catalog, FileStamp};

const SWEEP: Duration = Duration::from_secs(5);
/// File times are coarse: a change this soon after another may get the same one.
const TICK: Duration = Duration::from_millis(20);

type RootStamps = [Option<FileStamp>; 3];

/// The catalog, and the signs under which it is known to be current.
#[derive(Default)]
pub(super) struct LiveCatalog(Mutex<(Arc<Catalog>, Option<RootStamps>)>);

impl Server {
    pub(super) async fn catalog(&self) -> HandlerResult<Arc<Catalog>> {
        self.current_catalog(false).await.map_err(|error| self.failed(&error))
    }

    async fn current_catalog(&self, is_sweep: bool) -> kerpin_core::Result<Arc<Catalog>> {
        let mut held = self.catalog.0.lock().await;
        let (store, started) = (self.options.store.clone(), SystemTime::now());
        let stamps =
            ["", INDEX_FILE, TEMPORARY_SUFFIX].map(|name| FileStamp::of(&store.root().join(name)));
        if is_sweep || held.1 != Some(stamps) {
            let old = held.0.clone();
            let is_recent = |time: SystemTime| {
                started.duration_since(time).unwrap_or_else(|ahead| ahead.duration()) < TICK
            };
            let is_settled =
                !stamps.iter().flatten().filter_map(|stamp| stamp.modified).any(is_recent);
            *held = (
                Arc::new(blocking(move || old.refreshed(&store)).await?),
                is_settled.then_some(stamps),
            );
        }
        Ok(held.0.clone())
    }
}

pub(super) async fn keep_fresh(server: SharedServer) {
    loop {
        // A failure is reported to whoever asks next.
        let _ = server.current_catalog(true).await;
        tokio::time::sleep(SWEEP).await;
    }
}
