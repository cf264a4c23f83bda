//! The index that a server reads through to, and the fetches from it that requests share.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use kerpin_core::internal::index::{CatalogUse, IndexUrl, ProjectDirectory};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{CacheMode, Iri, NetworkSettings, ReadEnvironment, Result, Silent};
use tokio::sync::watch;

use super::refusal::{HandlerResult, Refusal};
use crate::mirror::Mirror;
use crate::tree_index::TreeIndex;

/// How long one look at the upstream serves for; also the least time between two fetches of a project.
pub(super) const MOMENT: Duration = Duration::from_secs(1);

pub(crate) struct Upstream {
    source: IndexUrl,
    network: NetworkSettings,
    pub(super) refresh_after: Duration,
    /// A [`Mirror`] reads each file once, so it is shared only for a moment.
    mirror: Mutex<Option<(Instant, Mirror)>>,
    /// The latest fetch of each project, which simultaneous requests share.
    fetches: Mutex<HashMap<ProjectDirectory, UpstreamFetch>>,
    /// Its projects under `_iri/`, and when they were listed.
    hashed: tokio::sync::Mutex<(Option<Instant>, HashMap<ProjectDirectory, Iri>)>,
    pub(super) backlog: tokio::sync::Mutex<Backlog>,
    /// Whether each large publisher is this index's own, and until when that verdict counts.
    pub(super) local_publishers: Mutex<HashMap<String, (bool, Instant)>>,
}

/// The fetched projects that `index.json` and the catalog may not have yet. To rewrite those for each
/// one would take quadratic time.
#[derive(Default)]
pub(super) struct Backlog {
    pub(super) pending: Vec<Iri>,
    /// Any other may have been left unfinished by a server that was killed.
    pub(super) finished: HashSet<Iri>,
}

/// `None` while it runs; then when and how it ended.
pub(super) type UpstreamFetch = watch::Receiver<Option<(Instant, HandlerResult<()>)>>;

impl Upstream {
    pub(crate) fn new(
        source: IndexUrl,
        network: &NetworkSettings,
        refresh_after: Duration,
    ) -> Self {
        let mut network = network.clone();
        network.cache = CacheMode::Off;
        Self {
            source,
            network,
            refresh_after,
            mirror: Mutex::default(),
            fetches: Mutex::default(),
            hashed: Default::default(),
            backlog: Default::default(),
            local_publishers: Mutex::default(),
        }
    }

    /// A digest cannot be turned back into an IRI, so that is sought among the upstream's.
    pub(super) async fn iri_of(
        &self,
        key: &ProjectDirectory,
        mirror: &Mirror,
    ) -> Result<Option<Iri>> {
        if let ProjectDirectory::Named(iri) = key {
            return Ok(Some(iri.clone()));
        }
        let (listed_at, iris) = &mut *self.hashed.lock().await;
        if !iris.contains_key(key) && listed_at.is_none_or(|time| time.elapsed() > MOMENT) {
            let hashed =
                mirror.source.iris().await?.into_iter().filter(|iri| iri.names().is_none());
            *iris = hashed.map(|iri| (ProjectDirectory::of(&iri), iri)).collect();
            *listed_at = Some(Instant::now());
        }
        Ok(iris.get(key).cloned())
    }

    pub(super) fn mirror(&self, index: &TreeIndex) -> Mirror {
        let mut held = guard(&self.mirror);
        if let Some((since, mirror)) = &*held
            && since.elapsed() <= MOMENT
        {
            return mirror.clone();
        }
        let mirror = Mirror::of_address(
            index.clone(),
            self.source.clone(),
            CatalogUse::Never,
            &self.network,
            Arc::new(Silent),
        )
        .read_through();
        *held = Some((Instant::now(), mirror.clone()));
        mirror
    }

    /// The fetch that is running or ended within `age`, or else a new one that runs `copy`.
    pub(super) fn fetch(
        &self,
        key: &ProjectDirectory,
        age: Duration,
        copy: impl Future<Output = HandlerResult<()>> + Send + 'static,
    ) -> UpstreamFetch {
        let is_within = |fetch: &UpstreamFetch, age| {
            fetch.borrow().as_ref().is_none_or(|(ended, _)| ended.elapsed() < age)
        };
        let mut fetches = guard(&self.fetches);
        if let Some(fetch) = fetches.get(key).filter(|fetch| is_within(fetch, age)) {
            return fetch.clone();
        }
        // Anyone can ask for names that do not exist, so old outcomes must not pile up.
        if fetches.len() >= 4096 && fetches.len() == fetches.capacity() {
            fetches.retain(|_, fetch| is_within(fetch, self.refresh_after));
        }
        let (done, fetch) = watch::channel(None);
        fetches.insert(key.clone(), fetch.clone());
        // A task of its own, so that it is finished even if the client that started it leaves.
        tokio::spawn(async move {
            let outcome = copy.await;
            done.send_replace(Some((Instant::now(), outcome)));
        });
        fetch
    }
}

pub(super) async fn ended(mut fetch: UpstreamFetch) -> HandlerResult<()> {
    let outcome = fetch.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
    outcome.map_or_else(
        || Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping".to_owned())),
        |(_, outcome)| outcome,
    )
}
