//! Reading through to another index: a project is mirrored on first use and refreshed as it is used.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, StatusCode, header};
use kerpin_core::internal::fetch::Client;
use kerpin_core::internal::index::IndexUrl;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{CacheMode, Error, ErrorKind, Iri, NetworkSettings, Progress, Silent};
use tokio::sync::watch;

use super::files::Json;
use super::refusal::{HandlerResult, Refusal};
use super::routes::ProjectKey;
use super::{Server, SharedServer};
use crate::mirror::{Mirror, MirrorReport, UPSTREAM_KEY};

/// How long one look at the upstream serves for; also the least time between two fetches of a project.
const MOMENT: Duration = Duration::from_secs(1);
/// How long a client that asks for a confirmed listing waits, before it gets the one that is here.
const PATIENCE: Duration = Duration::from_secs(3);

pub(crate) struct Upstream {
    source: IndexUrl,
    network: NetworkSettings,
    refresh_after: Duration,
    /// A [`Mirror`] reads each file once, so it is shared only for a moment.
    mirror: Mutex<Option<(Instant, Mirror)>>,
    /// The latest fetch of each project, which simultaneous requests share.
    fetches: Mutex<HashMap<ProjectKey, UpstreamFetch>>,
}

/// `None` while it runs; then when and how it ended.
type UpstreamFetch = watch::Receiver<Option<(Instant, HandlerResult<()>)>>;

impl Upstream {
    pub(crate) fn new(
        source: IndexUrl,
        network: &NetworkSettings,
        refresh_after: Duration,
    ) -> Self {
        let mut network = network.clone();
        network.cache = CacheMode::Off;
        Self { source, network, refresh_after, mirror: Mutex::default(), fetches: Mutex::default() }
    }

    fn mirror(&self, server: &Server) -> Mirror {
        let mut held = guard(&self.mirror);
        held.take_if(|(since, _)| since.elapsed() > MOMENT);
        let new = || {
            let client = Client::new(&self.network, Arc::new(Silent));
            (
                Instant::now(),
                Mirror::new(
                    server.options.store.clone(),
                    self.source.clone(),
                    client,
                    Arc::new(Silent),
                )
                .read_through(),
            )
        };
        held.get_or_insert_with(new).1.clone()
    }

    /// The fetch that is running or ended within `age`, or else a new one.
    fn fetch(&self, server: &SharedServer, key: &ProjectKey, age: Duration) -> UpstreamFetch {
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
        let (server, key) = (server.clone(), key.clone());
        tokio::spawn(async move {
            let outcome = server.copy_from_upstream(&key).await;
            done.send_replace(Some((Instant::now(), outcome)));
        });
        fetch
    }
}

async fn ended(mut fetch: UpstreamFetch) -> HandlerResult<()> {
    let outcome = fetch.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
    outcome.map_or_else(
        || Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping".to_owned())),
        |(_, outcome)| outcome,
    )
}

impl Server {
    /// A project's listing, fetched first if it is not here. An upstream that fails is never a 404,
    /// which would make clients back away from the project.
    pub(super) async fn read_through(
        self: &Arc<Self>,
        key: &ProjectKey,
        request: &HeaderMap,
    ) -> HandlerResult<Option<Arc<Json>>> {
        let here = self.versions(key)?;
        let Some(upstream) = &self.options.upstream else { return Ok(here) };
        let wants_confirmation = || {
            request
                .get(header::CACHE_CONTROL)
                .is_some_and(|value| value == "max-age=0" || value == "no-cache")
        };
        if here.is_none() {
            ended(upstream.fetch(self, key, MOMENT)).await?;
        } else if wants_confirmation() {
            let _ = tokio::time::timeout(PATIENCE, ended(upstream.fetch(self, key, MOMENT))).await;
        } else {
            upstream.fetch(self, key, upstream.refresh_after.max(MOMENT));
            return Ok(here);
        }
        self.versions(key)
    }

    async fn copy_from_upstream(&self, key: &ProjectKey) -> HandlerResult<()> {
        let Some(upstream) = &self.options.upstream else { return Ok(()) };
        if self.is_local(key)? {
            return Ok(());
        }
        let (mirror, mut report) = (upstream.mirror(self), MirrorReport::default());
        let copy = async {
            let iri = match key {
                ProjectKey::Named(iri) => Some(iri.clone()),
                // A digest cannot be turned back into an IRI, so look for it among the upstream's.
                ProjectKey::Hashed(_) => {
                    mirror.iris().await?.into_iter().find(|iri| ProjectKey::of(iri) == *key)
                }
            };
            mirror.projects(iri, &mut report).await
        };
        let mut failure = copy.await.err();
        for (what, why) in report
            .skipped
            .into_iter()
            .filter(|(_, why)| *why.kind() != ErrorKind::Gone || !report.found.is_empty())
        {
            self.terminal.warning(&format!("skipped {what} of the upstream: {}", why.one_line()));
            if self.versions(key)?.is_none() {
                failure.get_or_insert(why);
            }
        }
        report.added.iter().for_each(|release| self.terminal.status("Mirrored", release));
        failure.map_or(Ok(()), |error: Error| {
            self.terminal.notice(&format!("error: {}", error.one_line()));
            Err(Refusal(
                StatusCode::BAD_GATEWAY,
                "this project could not be had from the upstream index; the server's log says why"
                    .to_owned(),
            ))
        })
    }

    /// Whether the project's publisher is ours: it has a token, or a release that was not fetched.
    fn is_local(&self, key: &ProjectKey) -> HandlerResult<bool> {
        let has_own_release = |key: &ProjectKey| -> HandlerResult<bool> {
            let is_fetched = |list: &kerpin_core::internal::index::VersionList| {
                list.versions
                    .iter()
                    .all(|entry| entry.unknown.iter().any(|(name, _)| name == UPSTREAM_KEY))
            };
            Ok(self.versions(key)?.is_some_and(|listing| !listing.versions().is_ok_and(is_fetched)))
        };
        let ProjectKey::Named(iri) = key else { return has_own_release(key) };
        let tokens = self
            .options
            .tokens
            .as_ref()
            .map(|file| file.read())
            .transpose()
            .map_err(|error| self.failed(&error))?;
        if tokens.iter().flat_map(|tokens| tokens.iter()).any(|token| token.may_publish(iri)) {
            return Ok(true);
        }
        let (publisher, _) = iri.names().unwrap_or_default();
        let names = std::fs::read_dir(self.options.store.root().join(publisher))
            .into_iter()
            .flatten()
            .flatten();
        for sibling in
            names.filter_map(|entry| Iri::from_names(publisher, entry.file_name().to_str()?))
        {
            if has_own_release(&ProjectKey::Named(sibling))? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
