//! Which publishers are this index's own, and so are never looked up upstream.

use std::time::{Duration, Instant};

use kerpin_core::internal::index::{ProjectFolder, VersionList};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Iri, Result};

use super::server::Server;
use super::upstream::Upstream;
use crate::mirror::UPSTREAM_KEY;

/// A publisher with fewer projects than this is looked through for every fetch.
const MANY: usize = 64;
/// A larger one's verdict is kept this many times as long as it took, which bounds the share of time spent on it.
const KEPT_FOR: u32 = 50;
const LONGEST_KEPT: Duration = Duration::from_secs(60);

impl Server {
    /// Whether a token covers the project, or its publisher has a release that was not fetched.
    pub(super) fn is_local(&self, upstream: &Upstream, key: &ProjectFolder) -> Result<bool> {
        if self.has_own_release(key)? {
            return Ok(true);
        }
        let ProjectFolder::Named(iri) = key else { return Ok(false) };
        let (publisher, _) = iri.names().unwrap_or_default();
        if let Some(file) = &self.options.tokens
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
        let index = &self.options.index;
        let children = index.backend.children(publisher)?;
        let siblings: Vec<_> = children
            .iter()
            .filter_map(|child| Iri::from_names(publisher, &child.name))
            .map(ProjectFolder::Named)
            .collect();
        let is_local =
            index.each(&siblings, |sibling| self.has_own_release(sibling))?.contains(&true);
        if siblings.len() >= MANY {
            let until = Instant::now() + LONGEST_KEPT.min(started.elapsed() * KEPT_FOR);
            guard(verdicts).insert(publisher.to_owned(), (is_local, until));
        }
        Ok(is_local)
    }

    fn has_own_release(&self, key: &ProjectFolder) -> Result<bool> {
        let is_fetched =
            |list: &VersionList| list.versions.iter().all(|entry| entry.unknown.has(UPSTREAM_KEY));
        let listing = self.listings.get(&self.options.index, &key.versions_file())?;
        Ok(listing.is_some_and(|listing| !listing.versions().is_ok_and(is_fetched)))
    }
}
