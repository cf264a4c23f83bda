//! Reading through to another index: a project is mirrored on first use and refreshed as it is used.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use kerpin_core::internal::index::ProjectFolder;
use kerpin_core::{Error, ErrorKind, Iri, Progress};

use super::listings::Json;
use super::refusal::{HandlerResult, Refusal};
use super::server::Server;
use super::upstream::{MOMENT, ended};
use crate::mirror::{MirrorReport, UPSTREAM_KEY};

/// How long a client that asks for a confirmed listing waits, before it gets the one that is here.
const PATIENCE: Duration = Duration::from_secs(3);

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
        let wants_confirmation = || {
            request
                .get(header::CACHE_CONTROL)
                .is_some_and(|value| value == "max-age=0" || value == "no-cache")
        };
        let (server, folder) = (self.clone(), key.clone());
        let copy = async move { server.copy_from_upstream(&folder).await };
        if here.is_none() {
            ended(upstream.fetch(key, MOMENT, copy)).await?;
        } else if wants_confirmation() {
            let _ = tokio::time::timeout(PATIENCE, ended(upstream.fetch(key, MOMENT, copy))).await;
        } else {
            upstream.fetch(key, upstream.refresh_after.max(MOMENT), copy);
            return Ok(here);
        }
        self.versions(key)
    }

    async fn copy_from_upstream(&self, key: &ProjectFolder) -> HandlerResult<()> {
        let Some(upstream) = &self.options.upstream else { return Ok(()) };
        if self.is_local(key)? {
            return Ok(());
        }
        let mirror = upstream.mirror(&self.options.store);
        let mut report = MirrorReport::default();
        let copy = async {
            let iri = match key {
                ProjectFolder::Named(iri) => Some(iri.clone()),
                // A digest cannot be turned back into an IRI, so look for it among the upstream's.
                ProjectFolder::Hashed(_) => {
                    mirror.iris().await?.into_iter().find(|iri| ProjectFolder::of(iri) == *key)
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
        let Some(error): Option<Error> = failure else { return Ok(()) };
        self.terminal.notice(&format!("error: {}", error.one_line()));
        let why =
            "this project could not be had from the upstream index; the server's log says why";
        Err(Refusal(StatusCode::BAD_GATEWAY, why.to_owned()))
    }

    /// Whether the project's publisher is ours: it has a token, or a release that was not fetched.
    fn is_local(&self, key: &ProjectFolder) -> HandlerResult<bool> {
        let has_own_release = |key: &ProjectFolder| -> HandlerResult<bool> {
            let is_fetched = |list: &kerpin_core::internal::index::VersionList| {
                list.versions.iter().all(|entry| entry.unknown.has(UPSTREAM_KEY))
            };
            Ok(self.versions(key)?.is_some_and(|listing| !listing.versions().is_ok_and(is_fetched)))
        };
        let ProjectFolder::Named(iri) = key else { return has_own_release(key) };
        let tokens = self.options.tokens.as_ref().map(|file| file.read());
        let tokens = tokens.transpose().map_err(|error| self.failed(&error))?;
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
            if has_own_release(&ProjectFolder::Named(sibling))? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
