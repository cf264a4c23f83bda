//! Tracks the server's upstream index, and lets concurrent requests share fetches from it.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use kerpin_core::internal::index::{CatalogUse, IndexUrl, ProjectDirectory};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{CacheMode, Iri, NetworkSettings, ReadEnvironment, Result, Silent};
use tokio::sync::watch;

use super::refusal::{HandlerResult, Refusal};
use crate::mirror::{Mirror, Mode};
use crate::tree_index::TreeIndex;

/// The minimum time between two fetches of a project. Upstream responses are reused for this long.
pub(super) const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Upstream {
    source: IndexUrl,
    network: NetworkSettings,
    pub(super) refresh_after: Duration,
    /// The current mirror and its creation time. A [`Mirror`] reads each file only once, so it is
    /// replaced after [`MIN_FETCH_INTERVAL`].
    mirror: Mutex<Option<(Instant, Mirror)>>,
    /// The latest fetch of each project, which concurrent requests share.
    fetches: Mutex<HashMap<ProjectDirectory, UpstreamFetch>>,
    /// The upstream's projects under `_iri/`, and the time at which they were listed.
    hashed: tokio::sync::Mutex<(Option<Instant>, HashMap<ProjectDirectory, Iri>)>,
    pub(super) backlog: tokio::sync::Mutex<Backlog>,
    /// Caches whether each large publisher is local, with the time at which the result expires.
    pub(super) local_publishers: Mutex<HashMap<String, (bool, Instant)>>,
    /// The mirrored projects that have become local, and for which that has been logged.
    pub(super) reported_as_local: Mutex<HashSet<ProjectDirectory>>,
}

/// The fetched projects that `index.json` and the catalog may not have yet. Rewriting both files
/// for each project would take quadratic time.
#[derive(Default)]
pub(super) struct Backlog {
    pub(super) pending: Vec<Iri>,
    /// The projects that this process has registered. A server that was killed may have left any
    /// other project unregistered.
    pub(super) finished: HashSet<Iri>,
}

/// The state of a fetch: `None` while the fetch runs, and then its end time and result.
pub(super) type UpstreamFetch = watch::Receiver<Option<(Instant, HandlerResult<Fetched>)>>;

/// The result of a fetch for which the upstream index sent a version list, or a 404 response.
#[derive(Clone, Default)]
pub(super) struct Fetched {
    /// The keys of the signature files that the upstream lists, but that could not be fetched.
    pub(super) skipped_signatures: Arc<[String]>,
}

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
            reported_as_local: Mutex::default(),
        }
    }

    /// Returns the IRI of a project directory.
    ///
    /// A directory under `_iri/` is named by a digest, which cannot be reversed. Its IRI is looked
    /// up in the upstream's project list.
    pub(super) async fn iri_of(
        &self,
        key: &ProjectDirectory,
        mirror: &Mirror,
    ) -> Result<Option<Iri>> {
        if let ProjectDirectory::Named(iri) = key {
            return Ok(Some(iri.clone()));
        }
        let (listed_at, iris) = &mut *self.hashed.lock().await;
        if !iris.contains_key(key)
            && listed_at.is_none_or(|time| time.elapsed() > MIN_FETCH_INTERVAL)
        {
            let removed = mirror.source.removed_projects().await?.into_iter().map(|(iri, _)| iri);
            let listed = mirror.source.iris().await?.into_iter().chain(removed);
            let hashed = listed.filter(|iri| iri.names().is_none());
            *iris = hashed.map(|iri| (ProjectDirectory::of(&iri), iri)).collect();
            *listed_at = Some(Instant::now());
        }
        Ok(iris.get(key).cloned())
    }

    pub(super) fn mirror(&self, index: &TreeIndex) -> Mirror {
        let mut current = guard(&self.mirror);
        if let Some((since, mirror)) = &*current
            && since.elapsed() <= MIN_FETCH_INTERVAL
        {
            return mirror.clone();
        }
        let mirror = Mirror::from_url(
            index.clone(),
            self.source.clone(),
            Mode::ReadThrough,
            CatalogUse::Never,
            &self.network,
            Arc::new(Silent),
        );
        *current = Some((Instant::now(), mirror.clone()));
        mirror
    }

    /// Returns the project's fetch if one is running or ended within `age`. Otherwise starts a new
    /// fetch that runs `copy`.
    pub(super) fn fetch(
        &self,
        key: &ProjectDirectory,
        age: Duration,
        copy: impl Future<Output = HandlerResult<Fetched>> + Send + 'static,
    ) -> UpstreamFetch {
        let is_within = |fetch: &UpstreamFetch, age| {
            fetch.borrow().as_ref().is_none_or(|(ended, _)| ended.elapsed() < age)
        };
        let mut fetches = guard(&self.fetches);
        if let Some(fetch) = fetches.get(key).filter(|fetch| is_within(fetch, age)) {
            return fetch.clone();
        }
        // Clients can request any number of nonexistent projects, so old results must be evicted.
        if fetches.len() >= 4096 && fetches.len() == fetches.capacity() {
            fetches.retain(|_, fetch| is_within(fetch, self.refresh_after));
        }
        let (done, fetch) = watch::channel(None);
        fetches.insert(key.clone(), fetch.clone());
        // A separate task finishes the fetch even if the client that started it disconnects.
        tokio::spawn(async move {
            let outcome = copy.await;
            done.send_replace(Some((Instant::now(), outcome)));
        });
        fetch
    }
}

pub(super) async fn wait_for_fetch(mut fetch: UpstreamFetch) -> HandlerResult<Fetched> {
    let outcome = fetch.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
    outcome.map_or_else(
        || Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping".to_owned())),
        |(_, outcome)| outcome,
    )
}
