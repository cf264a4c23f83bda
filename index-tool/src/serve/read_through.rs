//! Makes the server a read-through cache of an upstream index.
//!
//! A project is mirrored when a client first requests it. Later requests refresh the copy.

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
use super::upstream::{MIN_FETCH_INTERVAL, Upstream, UpstreamFetch, wait_for_fetch};
use crate::mirror::{MirrorReport, UPSTREAM_KEY, Unfetched};

/// How long a revalidation request waits for the upstream index before it gets the local copy.
const REVALIDATION_TIMEOUT: Duration = Duration::from_secs(3);
/// Fetched projects are added to `index.json` in batches. A batch is written when the backlog
/// reaches 1/`BACKLOG_RATIO` of the registered projects, or after [`MIN_FETCH_INTERVAL`].
const BACKLOG_RATIO: usize = 50;
/// The number of projects from which the server caches whether a publisher is local. A smaller
/// publisher's projects are scanned for every fetch.
const LARGE_PUBLISHER_PROJECTS: usize = 64;
/// A scan's result is cached for this many times the scan's duration, which limits the share of
/// time that is spent on scans.
const SCAN_CACHE_FACTOR: u32 = 50;
const MAX_SCAN_CACHE_TIME: Duration = Duration::from_secs(60);

fn upstream_failure(what: &str) -> Refusal {
    let reason = format!(
        "{what} could not be fetched from the upstream index; see the server's log for details"
    );
    Refusal(StatusCode::BAD_GATEWAY, reason)
}

/// Returns `listing` with the upstream's entries added for releases that could not be fetched.
///
/// Without those entries, a client would silently select an older release. Fails if a release that
/// clients are likely to select has no entry.
pub(super) fn with_unfetched_entries(listing: Arc<Json>) -> HandlerResult<Arc<Json>> {
    let Some(list) = listing.versions().ok().filter(|list| Unfetched::is_recorded_in(list)) else {
        return Ok(listing);
    };
    let mut merged = list.clone();
    for unfetched in Unfetched::of(list) {
        match unfetched.entry {
            Some(entry) => merged.versions.push(entry),
            None if unfetched.is_newest_of_its_series(list) => {
                return Err(upstream_failure(&format!("version {}", unfetched.version)));
            }
            None => {}
        }
    }
    merged.sort();
    Unfetched::erase_from(&mut merged);
    let text = pretty_json(&merged).map_err(|_| upstream_failure("this project"))?;
    Ok(Arc::new(Json::new(text.into_bytes())))
}

/// Returns a project's version list, and fetches the project first if there is no local copy.
///
/// An upstream failure never becomes a 404, because clients would treat the project as missing.
pub(super) async fn read_through(
    server: &SharedServer,
    key: &ProjectDirectory,
    request: &HeaderMap,
) -> HandlerResult<Option<Arc<Json>>> {
    let local = server.versions(key)?;
    let Some(upstream) = &server.options.upstream else { return Ok(local) };
    let directive = request.get(header::CACHE_CONTROL);
    let wants_revalidation = directive.is_some_and(|it| it == "max-age=0" || it == "no-cache");
    match local.map(with_unfetched_entries) {
        None | Some(Err(_)) => {
            wait_for_fetch(fetch(server, upstream, key, MIN_FETCH_INTERVAL)).await?
        }
        Some(Ok(_)) if wants_revalidation => {
            refresh_briefly(server, key).await;
        }
        Some(Ok(listing)) => {
            fetch(server, upstream, key, upstream.refresh_after.max(MIN_FETCH_INTERVAL));
            return Ok(Some(listing));
        }
    }
    server.versions(key)?.map(with_unfetched_entries).transpose()
}

/// Waits a limited time for a project to be refreshed. Returns whether the server has an upstream.
pub(super) async fn refresh_briefly(server: &SharedServer, key: &ProjectDirectory) -> bool {
    let Some(upstream) = &server.options.upstream else { return false };
    let _ = tokio::time::timeout(
        REVALIDATION_TIMEOUT,
        wait_for_fetch(fetch(server, upstream, key, MIN_FETCH_INTERVAL)),
    )
    .await;
    true
}

/// Returns the archive digest of a release that is not removed, fetching the release if necessary.
pub(super) async fn listed_digest(
    server: &SharedServer,
    key: &ProjectDirectory,
    version: &Version,
) -> HandlerResult<Option<Digest>> {
    // The outer `Option` is `None` if the version is not listed. The inner `Option` is `None` if
    // the version is removed.
    let find_digest = || -> HandlerResult<_> {
        let listing = server.versions(key)?;
        let entry = listing.as_ref().and_then(|listing| listing.versions().ok()?.find(version));
        Ok(entry.map(|it| (it.release.status != Status::Removed).then_some(it.archive.digest)))
    };
    let listed = find_digest()?;
    let (None, Some(upstream)) = (listed, &server.options.upstream) else {
        return Ok(listed.flatten());
    };
    let fail_if_unfetched = || {
        let is_recorded =
            |list: &VersionList| Unfetched::of(list).iter().any(|it| it.version == *version);
        if server.versions(key)?.is_some_and(|listing| listing.versions().is_ok_and(is_recorded)) {
            return Err(upstream_failure(&format!("version {version}")));
        }
        Ok(None)
    };
    if is_local(server, upstream, key)? {
        return fail_if_unfetched();
    }
    // Try twice, because the first fetch may have started before the upstream had the release.
    for pause in [Duration::ZERO, MIN_FETCH_INTERVAL] {
        tokio::time::sleep(pause).await;
        wait_for_fetch(fetch(server, upstream, key, MIN_FETCH_INTERVAL)).await?;
        if let Some(digest) = find_digest()? {
            return Ok(digest);
        }
        fail_if_unfetched()?;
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
    // A project that the upstream does not have is not a failure.
    skipped.retain(|(_, reason)| *reason.kind() != ErrorKind::Gone || !found.is_empty());
    server.metrics.count_upstream_fetch(failure.is_none() && skipped.is_empty());
    for (what, reason) in skipped {
        server
            .terminal
            .warning(&format!("skipped {what} from the upstream index: {}", reason.one_line()));
        if server.versions(key)?.is_none() {
            failure.get_or_insert(reason);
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
    Err(upstream_failure("this project"))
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
    if waiting * BACKLOG_RATIO >= finished {
        server.register_fetched().await;
    } else if waiting == 1 {
        let server = server.clone();
        tokio::spawn(async move {
            tokio::time::sleep(MIN_FETCH_INTERVAL).await;
            server.register_fetched().await;
        });
    }
}

/// Whether the project is local: a token can publish the project, or its publisher has a release
/// that was added directly.
///
/// The server never queries the upstream index for a local project. This prevents dependency
/// confusion.
fn is_local(server: &Server, upstream: &Upstream, key: &ProjectDirectory) -> Result<bool> {
    if has_local_release(server, key)? {
        return Ok(true);
    }
    let ProjectDirectory::Named(iri) = key else { return Ok(false) };
    let (publisher, _) = iri.names().unwrap_or_default();
    if let Some(file) = &server.options.tokens
        && file.read()?.iter().any(|token| token.rights.includes(iri))
    {
        return Ok(true);
    }
    let (cache, started) = (&upstream.local_publishers, Instant::now());
    if let Some((is_local, _)) = guard(cache).get(publisher).filter(|(_, until)| started < *until) {
        return Ok(*is_local);
    }
    let index = &server.index;
    let mut siblings = Vec::new();
    for child in index.backend.children(publisher)? {
        siblings.extend(Iri::from_names(publisher, &child.name).map(ProjectDirectory::Named));
    }
    let is_local =
        index.each(&siblings, |sibling| has_local_release(server, sibling))?.contains(&true);
    if siblings.len() >= LARGE_PUBLISHER_PROJECTS {
        let until = Instant::now() + MAX_SCAN_CACHE_TIME.min(started.elapsed() * SCAN_CACHE_FACTOR);
        guard(cache).insert(publisher.to_owned(), (is_local, until));
    }
    Ok(is_local)
}

fn has_local_release(server: &Server, key: &ProjectDirectory) -> Result<bool> {
    let is_fetched =
        |list: &VersionList| list.versions.iter().all(|entry| entry.unknown.has(UPSTREAM_KEY));
    Ok(server.versions(key)?.is_some_and(|listing| !listing.versions().is_ok_and(is_fetched)))
}
