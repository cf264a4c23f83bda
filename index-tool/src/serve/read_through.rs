//! Makes the server a read-through cache of an upstream index.
//!
//! A project is mirrored when a client first requests it. Later requests refresh the copy.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{ProjectDirectory, VersionList};
use kerpin_core::{Digest, ErrorKind, Iri, Progress, Status};
use semver::Version;

use super::listings::Json;
use super::local::{is_local, is_removed, report_not_refreshed};
use super::refusal::{HandlerResult, NO_SUCH_RELEASE, Refusal};
use super::server::{Server, SharedServer};
use super::upstream::{Fetched, MIN_FETCH_INTERVAL, Upstream, UpstreamFetch, wait_for_fetch};
use crate::mirror::{MirrorReport, Unfetched};
use crate::pages::download_name;

/// How long a revalidation request waits for the upstream index before it gets the local copy.
const REVALIDATION_TIMEOUT: Duration = Duration::from_secs(3);
/// Fetched projects are added to `index.json` in batches. A batch is written when the backlog
/// reaches 1/`BACKLOG_RATIO` of the registered projects, or after [`MIN_FETCH_INTERVAL`].
const BACKLOG_RATIO: usize = 50;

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
pub(super) fn with_unfetched_entries(
    server: &Server,
    key: &ProjectDirectory,
    listing: Arc<Json>,
) -> HandlerResult<Arc<Json>> {
    let Some(list) = listing.versions().ok().filter(|list| Unfetched::is_recorded_in(list)) else {
        return Ok(listing);
    };
    let mut merged = list.clone();
    for unfetched in unfetched_releases(server, key, list)? {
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

/// Returns the unfetched releases that `list` records. A removed project is not missing any.
fn unfetched_releases(
    server: &Server,
    key: &ProjectDirectory,
    list: &VersionList,
) -> HandlerResult<Vec<Unfetched>> {
    Ok(if is_removed(server, key)? { Vec::new() } else { Unfetched::of(list) })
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
    let complete = |listing| with_unfetched_entries(server, key, listing);
    match local.map(complete) {
        None | Some(Err(_)) => {
            wait_for_fetch(fetch(server, upstream, key, MIN_FETCH_INTERVAL)).await?;
        }
        Some(Ok(_)) if wants_revalidation => {
            // After a failure, the local copy is still the best response.
            let _ = refresh_briefly(server, upstream, key).await;
        }
        Some(Ok(listing)) => {
            fetch(server, upstream, key, upstream.refresh_after.max(MIN_FETCH_INTERVAL));
            return Ok(Some(listing));
        }
    }
    server.versions(key)?.map(complete).transpose()
}

/// Waits a limited time for a project to be refreshed.
async fn refresh_briefly(
    server: &SharedServer,
    upstream: &Upstream,
    key: &ProjectDirectory,
) -> HandlerResult<Fetched> {
    let refresh = wait_for_fetch(fetch(server, upstream, key, MIN_FETCH_INTERVAL));
    let outcome = tokio::time::timeout(REVALIDATION_TIMEOUT, refresh).await;
    outcome.unwrap_or_else(|_| Err(upstream_failure("this project")))
}

/// Tries to fetch the signature file `path` of the project `key` from any upstream index.
///
/// Fails unless the file was fetched, or the upstream index does not have the file.
pub(super) async fn fetch_signature(
    server: &SharedServer,
    key: &ProjectDirectory,
    path: &str,
) -> HandlerResult<()> {
    let Some(upstream) = &server.options.upstream else { return Ok(()) };
    if refresh_briefly(server, upstream, key).await?.skipped_signatures.iter().any(|it| it == path)
    {
        return Err(upstream_failure("this signature"));
    }
    Ok(())
}

/// What a download needs from a release's entry. A whole entry can be too large to copy each time.
pub(super) struct ListedArchive {
    pub(super) digest: Digest,
    pub(super) download_name: String,
}

/// Returns the archive of a release that has files, fetching the release if necessary.
pub(super) async fn listed_archive(
    server: &SharedServer,
    key: &ProjectDirectory,
    version: &Version,
) -> HandlerResult<ListedArchive> {
    let absent = || Refusal::not_found(NO_SUCH_RELEASE);
    let find_archive = || {
        let Some(listing) = server.versions(key)? else { return Ok(None) };
        match listing.versions()?.find(version) {
            Some(entry) if entry.release.status == Status::Removed => {
                Err(Refusal::not_found("this release was removed from the index"))
            }
            entry => Ok(entry.map(|entry| ListedArchive {
                digest: entry.archive.digest,
                download_name: download_name(key, entry),
            })),
        }
    };
    let listed = find_archive()?;
    let (None, Some(upstream)) = (&listed, &server.options.upstream) else {
        return listed.ok_or_else(absent);
    };
    let fail_if_unfetched = || {
        let Some(listing) = server.versions(key)? else { return Ok(()) };
        let unfetched = unfetched_releases(server, key, listing.versions()?)?;
        if unfetched.iter().any(|it| it.version == *version) {
            return Err(upstream_failure(&format!("version {version}")));
        }
        Ok(())
    };
    if is_local(server, upstream, key)? {
        fail_if_unfetched()?;
        return Err(absent());
    }
    // Try twice, because the first fetch may have started before the upstream had the release.
    for pause in [Duration::ZERO, MIN_FETCH_INTERVAL] {
        tokio::time::sleep(pause).await;
        wait_for_fetch(fetch(server, upstream, key, MIN_FETCH_INTERVAL)).await?;
        if let Some(archive) = find_archive()? {
            return Ok(archive);
        }
        fail_if_unfetched()?;
    }
    Err(absent())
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

async fn copy_from_upstream(
    server: &SharedServer,
    key: &ProjectDirectory,
) -> HandlerResult<Fetched> {
    let Some(upstream) = &server.options.upstream else { return Ok(Fetched::default()) };
    if is_local(server, upstream, key)? {
        report_not_refreshed(server, upstream, key)?;
        return Ok(Fetched::default());
    }
    let mirror = upstream.mirror(&server.index);
    let mut report = MirrorReport::default();
    let copy = async { mirror.projects(upstream.iri_of(key, &mirror).await?, &mut report).await };
    let mut failure = copy.await.err();
    let MirrorReport { added, advanced, mut skipped, skipped_signatures, found, .. } = report;
    // A project that the upstream does not have is not a failure.
    skipped.retain(|(_, reason)| *reason.kind() != ErrorKind::Gone || !found.is_empty());
    server.metrics.count_upstream_fetch(failure.is_none() && skipped.is_empty());
    for (what, reason) in skipped {
        server
            .terminal
            .warning(&format!("skipped {what} from the upstream index: {}", reason.one_line()));
        // Without the upstream's version list, nothing shows which releases are missing.
        if found.is_empty() || server.versions(key)?.is_none() {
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
    let Some(error) = failure else {
        return Ok(Fetched { skipped_signatures: skipped_signatures.into() });
    };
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
