//! Reading through to another index: a project is mirrored on first use and refreshed as it is used.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{ProjectFolder, VersionList};
use kerpin_core::{Digest, ErrorKind, Iri, Progress, Status};
use semver::Version;

use super::listings::Json;
use super::refusal::{HandlerResult, Refusal};
use super::server::Server;
use super::upstream::{MOMENT, Upstream, UpstreamFetch, ended};
use crate::mirror::{MirrorReport, Unfetched};

/// How long a client that asks for a confirmed listing waits, before it gets the one that is here.
const PATIENCE: Duration = Duration::from_secs(3);
/// Fetched projects enter `index.json` once they are one in so many, or else after a [`MOMENT`].
const BACKLOG_SHARE: usize = 50;

fn not_had(what: &str) -> Refusal {
    let why = format!("{what} could not be had from the upstream index; the server's log says why");
    Refusal(StatusCode::BAD_GATEWAY, why)
}

/// A listing with the upstream's entries for the releases that could not be fetched, so that no client
/// takes an older one unawares. If a likely choice has no entry, nothing can be offered.
pub(super) fn offered(listing: Arc<Json>) -> HandlerResult<Arc<Json>> {
    let Some(list) = listing.versions().ok().filter(|list| Unfetched::is_noted_in(list)) else {
        return Ok(listing);
    };
    let mut whole = list.clone();
    for unfetched in Unfetched::of(list) {
        match unfetched.entry {
            Some(entry) => whole.versions.push(entry),
            None if unfetched.is_newest_of_its_series(list) => {
                return Err(not_had(&format!("version {}", unfetched.version)));
            }
            None => {}
        }
    }
    whole.sort();
    Unfetched::erase_from(&mut whole);
    let text = pretty_json(&whole).map_err(|_| not_had("this project"))?;
    Ok(Arc::new(Json::new(text.into_bytes())))
}

impl Server {
    /// A project's listing, fetched first if it is not here. An upstream that fails is never a 404,
    /// which would make clients back away from the project.
    pub(super) async fn read_through(
        self: &Arc<Self>,
        key: &ProjectFolder,
        request: &HeaderMap,
    ) -> HandlerResult<Option<Arc<Json>>> {
        let here = self.versions(key)?;
        let Some(upstream) = &self.options.upstream else { return Ok(here) };
        let wants_confirmation = request
            .get(header::CACHE_CONTROL)
            .is_some_and(|value| value == "max-age=0" || value == "no-cache");
        match here.map(offered) {
            None | Some(Err(_)) => ended(self.fetch(upstream, key, MOMENT)).await?,
            Some(Ok(_)) if wants_confirmation => {
                self.refresh_briefly(key).await;
            }
            Some(Ok(listing)) => {
                self.fetch(upstream, key, upstream.refresh_after.max(MOMENT));
                return Ok(Some(listing));
            }
        }
        self.versions(key)?.map(offered).transpose()
    }

    /// Waits a little for a project to be refreshed, and says whether there is an upstream to do it from.
    pub(super) async fn refresh_briefly(self: &Arc<Self>, key: &ProjectFolder) -> bool {
        let Some(upstream) = &self.options.upstream else { return false };
        let _ = tokio::time::timeout(PATIENCE, ended(self.fetch(upstream, key, MOMENT))).await;
        true
    }

    /// The digest of a release that has files, fetched first if need be.
    pub(super) async fn listed_digest(
        self: &Arc<Self>,
        key: &ProjectFolder,
        version: &Version,
    ) -> HandlerResult<Option<Digest>> {
        // `None` if it is not listed at all.
        let look = || -> HandlerResult<_> {
            let listing = self.versions(key)?;
            let entry = listing.as_ref().and_then(|listing| listing.versions().ok()?.find(version));
            Ok(entry.map(|it| (it.release.status != Status::Removed).then_some(it.archive.digest)))
        };
        let listed = look()?;
        let (None, Some(upstream)) = (listed, &self.options.upstream) else {
            return Ok(listed.flatten());
        };
        let unless_unfetched = || {
            let is_noted =
                |list: &VersionList| Unfetched::of(list).iter().any(|it| it.version == *version);
            if self.versions(key)?.is_some_and(|listing| listing.versions().is_ok_and(is_noted)) {
                return Err(not_had(&format!("version {version}")));
            }
            Ok(None)
        };
        if self.is_local(upstream, key).map_err(|error| self.failed(&error))? {
            return unless_unfetched();
        }
        // The first fetch may be one that began before the upstream had the release.
        for pause in [Duration::ZERO, MOMENT] {
            tokio::time::sleep(pause).await;
            ended(self.fetch(upstream, key, MOMENT)).await?;
            if let Some(digest) = look()? {
                return Ok(digest);
            }
            unless_unfetched()?;
        }
        Ok(None)
    }

    fn fetch(
        self: &Arc<Self>,
        upstream: &Upstream,
        key: &ProjectFolder,
        age: Duration,
    ) -> UpstreamFetch {
        let (server, folder) = (self.clone(), key.clone());
        upstream.fetch(key, age, async move { server.copy_from_upstream(&folder).await })
    }

    async fn copy_from_upstream(self: &Arc<Self>, key: &ProjectFolder) -> HandlerResult<()> {
        let Some(upstream) = &self.options.upstream else { return Ok(()) };
        if self.is_local(upstream, key).map_err(|error| self.failed(&error))? {
            return Ok(());
        }
        let mirror = upstream.mirror(&self.options.index);
        let mut report = MirrorReport::default();
        let copy =
            async { mirror.projects(upstream.iri_of(key, &mirror).await?, &mut report).await };
        let mut failure = copy.await.err();
        let MirrorReport { added, advanced, mut skipped, found, .. } = report;
        // That the upstream has no such project is no failure.
        skipped.retain(|(_, why)| *why.kind() != ErrorKind::Gone || !found.is_empty());
        self.metrics.count_upstream_fetch(failure.is_none() && skipped.is_empty());
        for (what, why) in skipped {
            self.terminal.warning(&format!("skipped {what} of the upstream: {}", why.one_line()));
            if self.versions(key)?.is_none() {
                failure.get_or_insert(why);
            }
        }
        for release in &added {
            self.terminal.status("Mirrored", release);
        }
        if self.versions(key)?.is_some() {
            for iri in found {
                self.queue_for_registration(
                    upstream,
                    iri,
                    !added.is_empty() || !advanced.is_empty(),
                )
                .await;
            }
        }
        let Some(error) = failure else { return Ok(()) };
        self.terminal.notice(&format!("error: {}", error.one_line()));
        Err(not_had("this project"))
    }

    async fn queue_for_registration(
        self: &Arc<Self>,
        upstream: &Upstream,
        iri: Iri,
        is_changed: bool,
    ) {
        let mut backlog = upstream.backlog.lock().await;
        if !is_changed && backlog.finished.contains(&iri) {
            return;
        }
        backlog.pending.push(iri);
        let (waiting, finished) = (backlog.pending.len(), backlog.finished.len());
        drop(backlog);
        if waiting * BACKLOG_SHARE >= finished {
            self.register_fetched().await;
        } else if waiting == 1 {
            let server = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(MOMENT).await;
                server.register_fetched().await;
            });
        }
    }

    /// Brings `index.json` and any catalog up to date with what was fetched.
    pub(super) async fn register_fetched(&self) {
        let Some(upstream) = &self.options.upstream else { return };
        let mut backlog = upstream.backlog.lock().await;
        if backlog.pending.is_empty() {
            return;
        }
        let iris = backlog.pending.clone();
        let is_done = self.write(move |writer| writer.finish(&iris)).await.is_ok();
        for iri in std::mem::take(&mut backlog.pending) {
            // After a failure, the project's next refresh tries again.
            if is_done {
                backlog.finished.insert(iri)
            } else {
                backlog.finished.remove(&iri)
            };
        }
    }
}
