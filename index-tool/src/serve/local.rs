//! Decides which projects are local. The server never queries its upstream index for a local
//! project, which prevents dependency confusion.

use std::time::{Duration, Instant};

use kerpin_core::internal::index::{ProjectDirectory, VersionList};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Iri, Progress, Result};

use super::server::Server;
use super::upstream::Upstream;
use crate::mirror::UPSTREAM_KEY;
use crate::tree_index::live_entries;

/// The number of projects from which the server caches whether a publisher is local. A smaller
/// publisher's projects are scanned for every fetch.
const LARGE_PUBLISHER_PROJECTS: usize = 64;
/// A scan's result is cached for this many times the scan's duration, which limits the share of
/// time that is spent on scans.
const SCAN_CACHE_FACTOR: u32 = 50;
const MAX_SCAN_CACHE_TIME: Duration = Duration::from_secs(60);

/// Whether the project is local: it was removed from this index, a token or a sign-in rule can
/// publish it, or its publisher has a release that was added directly.
pub(super) fn is_local(
    server: &Server,
    upstream: &Upstream,
    key: &ProjectDirectory,
) -> Result<bool> {
    if has_local_release(server, key)? || is_removed(server, key)? {
        return Ok(true);
    }
    let ProjectDirectory::Named(iri) = key else { return Ok(false) };
    if let Some(file) = &server.options.tokens
        && file.read()?.iter().any(|token| token.rights().publish.includes(key))
    {
        return Ok(true);
    }
    if server.options.oidc.as_ref().is_some_and(|oidc| oidc.can_publish(key)) {
        return Ok(true);
    }
    let (publisher, _) = iri.names().unwrap_or_default();
    is_local_publisher(server, upstream, publisher)
}

/// Whether the whole project was removed from this index.
pub(super) fn is_removed(server: &Server, key: &ProjectDirectory) -> Result<bool> {
    // A live release rules that out, without reading `index.json`.
    let has_live_release = |list: &VersionList| live_entries(list).next().is_some();
    if server.versions(key)?.is_some_and(|listing| listing.versions().is_ok_and(has_live_release)) {
        return Ok(false);
    }
    Ok(server.index.projects()?.is_removed(key))
}

/// Whether `publisher` has a release that was added directly.
pub(super) fn is_local_publisher(
    server: &Server,
    upstream: &Upstream,
    publisher: &str,
) -> Result<bool> {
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

/// Records and logs that the upload of `release` was the first direct release of `publisher`.
pub(super) fn report_now_local(
    server: &Server,
    upstream: &Upstream,
    publisher: &str,
    release: &str,
) {
    guard(&upstream.local_publishers).remove(publisher);
    server.terminal.warning(&format!(
        "the upload of {release} made the publisher `{publisher}` local; its projects no longer get \
         new releases or yanks from the upstream index"
    ));
}

/// Logs once that the local project `key` is not refreshed, if it has releases from the upstream.
///
/// A new token or `index add` can also make a project local. Those commands do not tell the server.
pub(super) fn report_not_refreshed(
    server: &Server,
    upstream: &Upstream,
    key: &ProjectDirectory,
) -> Result<()> {
    let is_mirrored =
        |list: &VersionList| live_entries(list).any(|entry| entry.unknown.has(UPSTREAM_KEY));
    if server.versions(key)?.is_some_and(|listing| listing.versions().is_ok_and(is_mirrored))
        && guard(&upstream.reported_as_local).insert(key.clone())
    {
        server.terminal.warning(&format!(
            "{key} no longer gets new releases or yanks from the upstream index, because a token or \
             a sign-in rule can publish it, or its publisher has a release that was added directly"
        ));
    }
    Ok(())
}

fn has_local_release(server: &Server, key: &ProjectDirectory) -> Result<bool> {
    let is_fetched =
        |list: &VersionList| list.versions.iter().all(|entry| entry.unknown.has(UPSTREAM_KEY));
    Ok(server.versions(key)?.is_some_and(|listing| !listing.versions().is_ok_and(is_fetched)))
}
