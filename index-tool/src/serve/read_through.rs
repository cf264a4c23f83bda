//! Reading through to another index: a project is mirrored on first use and refreshed as it is used.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, StatusCode, header};
use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{ProjectDirectory, VersionList};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Digest, ErrorKind, Iri, Progress, Result, Status};
use semver::Version;

use super::listings::Json;
use super::refusal::{HandlerResult, Refusal};
use super::server::{Server, SharedServer};
use super::upstream::{MOMENT, Upstream, UpstreamFetch, ended};
use crate::mirror::{MirrorReport, UPSTREAM_KEY, Unfetched};

/// How long a client that asks for a confirmed listing waits, before it gets the one that is here.
const PATIENCE: Duration = Duration::from_secs(3);
/// Fetched projects enter `index.json` once they are one in so many, or else after a [`MOMENT`].
const BACKLOG_SHARE: usize = 50;
/// A publisher with fewer projects than this is looked through for every fetch.
const MANY: usize = 64;
/// A larger one's verdict is kept this many times as long as it took, which bounds the share of time spent on it.
const KEPT_FOR: u32 = 50;
const LONGEST_KEPT: Duration = Duration::from_secs(60);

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

/// A project's listing, fetched first if it is not here. An upstream that fails is never a 404,
/// which would make clients back away from the project.
pub(super) async fn read_through(
    server: &SharedServer,
    key: &ProjectDirectory,
    request: &HeaderMap,
) -> HandlerResult<Option<Arc<Json>>> {
    let here = server.versions(key)?;
    let Some(upstream) = &server.options.upstream else { return Ok(here) };
    let directive = request.get(header::CACHE_CONTROL);
    let wants_confirmation = directive.is_some_and(|it| it == "max-age=0" || it == "no-cache");
    match here.map(offered) {
        None | Some(Err(_)) => ended(fetch(server, upstream, key, MOMENT)).await?,
        Some(Ok(_)) if wants_confirmation => {
            refresh_briefly(server, key).await;
        }
        Some(Ok(listing)) => {
            fetch(server, upstream, key, upstream.refresh_after.max(MOMENT));
            return Ok(Some(listing));
        }
    }
    server.versions(key)?.map(offered).transpose()
}

/// Waits a little for a project to be refreshed, and says whether there is an upstream to do it from.
pub(super) async fn refresh_briefly(server: &SharedServer, key: &ProjectDirectory) -> bool {
    let Some(upstream) = &server.options.upstream else { return false };
    let _ = tokio::time::timeout(PATIENCE, ended(fetch(server, upstream, key, MOMENT))).await;
    true
}

/// The digest of a release that has files, fetched first if need be.
pub(super) async fn listed_digest(
    server: &SharedServer,
    key: &ProjectDirectory,
    version: &Version,
) -> HandlerResult<Option<Digest>> {
    // `None` if it is not listed at all.
    let look = || -> HandlerResult<_> {
        let listing = server.versions(key)?;
        let entry = listing.as_ref().and_then(|listing| listing.versions().ok()?.find(version));
        Ok(entry.map(|it| (it.release.status != Status::Removed).then_some(it.archive.digest)))
    };
    let listed = look()?;
    let (None, Some(upstream)) = (listed, &server.options.upstream) else {
        return Ok(listed.flatten());
    };
    let unless_unfetched = || {
        let is_noted =
            |list: &VersionList| Unfetched::of(list).iter().any(|it| it.version == *version);
        if server.versions(key)?.is_some_and(|listing| listing.versions().is_ok_and(is_noted)) {
            return Err(not_had(&format!("version {version}")));
        }
        Ok(None)
    };
    if is_local(server, upstream, key)? {
        return unless_unfetched();
    }
    // The first fetch may be one that began before the upstream had the release.
    for pause in [Duration::ZERO, MOMENT] {
        tokio::time::sleep(pause).await;
        ended(fetch(server, upstream, key, MOMENT)).await?;
        if let Some(digest) = look()? {
            return Ok(digest);
        }
        unless_unfetched()?;
    }
    Ok(None)
}

fn fetch(
    server: &SharedServer,
    upstream: &Upstream,
    key: &ProjectDirectory,
    age: Duration,
) -> UpstreamFetch {
    let (server, directory) = (server.clone(), key.clone());
    upstream.fetch(key, age, async move { copy_from_upstream(&server, &directory).await })
}

async fn copy_from_upstream(server: &SharedServer, key: &ProjectDirectory) -> HandlerResult<()> {
    let Some(upstream) = &server.options.upstream else { return Ok(()) };
    if is_local(server, upstream, key)? {
        return Ok(());
    }
    let mirror = upstream.mirror(&server.index);
    let mut report = MirrorReport::default();
    let copy = async { mirror.projects(upstream.iri_of(key, &mirror).await?, &mut report).await };
    let mut failure = copy.await.err();
    let MirrorReport { added, advanced, mut skipped, found, .. } = report;
    // That the upstream has no such project is no failure.
    skipped.retain(|(_, why)| *why.kind() != ErrorKind::Gone || !found.is_empty());
    server.metrics.count_upstream_fetch(failure.is_none() && skipped.is_empty());
    for (what, why) in skipped {
        server.terminal.warning(&format!("skipped {what} of the upstream: {}", why.one_line()));
        if server.versions(key)?.is_none() {
            failure.get_or_insert(why);
        }
    }
    for release in &added {
        server.terminal.status("Mirrored", release);
    }
    if server.versions(key)?.is_some() {
        let is_changed = !added.is_empty() || !advanced.is_empty();
        for iri in found {
            queue_for_registration(server, upstream, iri, is_changed).await;
        }
    }
    let Some(error) = failure else { return Ok(()) };
    server.terminal.notice(&format!("error: {}", error.one_line()));
    Err(not_had("this project"))
}

async fn queue_for_registration(
    server: &SharedServer,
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
        server.register_fetched().await;
    } else if waiting == 1 {
        let server = server.clone();
        tokio::spawn(async move {
            tokio::time::sleep(MOMENT).await;
            server.register_fetched().await;
        });
    }
}

/// Whether a token covers the project, or its publisher has a release that was added directly.
/// The server never asks the upstream about such a project.
fn is_local(server: &Server, upstream: &Upstream, key: &ProjectDirectory) -> Result<bool> {
    if has_own_release(server, key)? {
        return Ok(true);
    }
    let ProjectDirectory::Named(iri) = key else { return Ok(false) };
    let (publisher, _) = iri.names().unwrap_or_default();
    if let Some(file) = &server.options.tokens
        && file.read()?.iter().any(|token| token.rights.cover(iri))
    {
        return Ok(true);
    }
    let (verdicts, started) = (&upstream.local_publishers, Instant::now());
    if let Some((is_local, _)) =
        guard(verdicts).get(publisher).filter(|(_, until)| started < *until)
    {
        return Ok(*is_local);
    }
    let index = &server.index;
    let mut siblings = Vec::new();
    for child in index.backend.children(publisher)? {
        siblings.extend(Iri::from_names(publisher, &child.name).map(ProjectDirectory::Named));
    }
    let is_local =
        index.each(&siblings, |sibling| has_own_release(server, sibling))?.contains(&true);
    if siblings.len() >= MANY {
        let until = Instant::now() + LONGEST_KEPT.min(started.elapsed() * KEPT_FOR);
        guard(verdicts).insert(publisher.to_owned(), (is_local, until));
    }
    Ok(is_local)
}

fn has_own_release(server: &Server, key: &ProjectDirectory) -> Result<bool> {
    let is_fetched =
        |list: &VersionList| list.versions.iter().all(|entry| entry.unknown.has(UPSTREAM_KEY));
    Ok(server.versions(key)?.is_some_and(|listing| !listing.versions().is_ok_and(is_fetched)))
}
