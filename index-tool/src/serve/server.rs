//! Defines the state that every handler shares: the index, its caches and its options.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::http::HeaderMap;
use axum::http::header::HOST;
use axum::http::uri::Authority;
use kerpin_core::internal::index::{IndexConfig, ProjectDirectory, SignInMethod};
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Result, Silent};
use kerpin_terminal::Terminal;

use super::listings::{Json, Listings};
use super::live_catalog::LiveCatalog;
use super::metrics::Metrics;
use super::refusal::HandlerResult;
use super::upstream::Upstream;
use crate::access::{Action, Caller};
use crate::audit_log::{Actor, Publications};
use crate::catalog::Catalog;
use crate::oidc::Oidc;
use crate::tokens::TokenFile;
use crate::tree_index::{TreeIndex, Writer};

pub(crate) struct Options {
    /// The URL at which clients reach the server, with a trailing slash.
    pub(crate) public_url: Option<String>,
    pub(crate) tokens: Option<TokenFile>,
    pub(crate) oidc: Option<Oidc>,
    pub(crate) is_private: bool,
    pub(crate) upstream: Option<Upstream>,
    pub(crate) client_timeout: Duration,
    pub(crate) max_clients: usize,
}

pub(super) struct Server {
    pub(super) index: TreeIndex,
    pub(super) options: Options,
    pub(super) own_url: String,
    pub(super) listings: Listings,
    pub(super) catalog: LiveCatalog,
    /// Limits concurrent writers, so that at most one thread blocks on a directory's lock.
    pub(super) writing: tokio::sync::Semaphore,
    /// Limits the uploads that are being validated or stored, and so the memory that they use.
    pub(super) uploading: Arc<tokio::sync::Semaphore>,
    /// Limits the pages of projects and releases that are being rendered, for the same reason.
    pub(super) rendering: Arc<tokio::sync::Semaphore>,
    /// Limits the pages that parse a model. They have their own limit, because they can be slow.
    pub(super) parsing: Arc<tokio::sync::Semaphore>,
    pub(super) publications: Mutex<Publications>,
    pub(super) metrics: Metrics,
    pub(super) terminal: Arc<Terminal>,
}

pub(super) type SharedServer = Arc<Server>;

impl Server {
    pub(super) fn offers(&self, method: SignInMethod) -> bool {
        self.options.oidc.as_ref().is_some_and(|oidc| oidc.offers(method))
    }

    /// Returns the index's settings, as `caller` gets them from this server.
    pub(super) fn config(&self, caller: &Caller, headers: &HeaderMap) -> Result<IndexConfig> {
        let mut config = self.index.config()?;
        let can_read = caller.check(Action::ReadFiltered).is_ok();
        if !can_read {
            // A caller who has not signed in gets only what is needed to sign in and publish.
            let IndexConfig { project_digests, require, signers, .. } = config;
            config = IndexConfig { project_digests, require, signers, ..IndexConfig::default() };
        }
        config.api_root = self.options.tokens.as_ref().map(|_| self.url(headers));
        // Clients must request files from this server, or it would never fetch them upstream.
        config.index_root.take_if(|_| self.options.upstream.is_some());
        config.catalog |= can_read && config.index_root.is_none();
        let methods =
            [SignInMethod::Ci, SignInMethod::People].into_iter().filter(|it| self.offers(*it));
        config.sign_in =
            self.options.oidc.as_ref().map(|_| methods.map(SignInMethod::name).collect());
        Ok(config)
    }

    /// Returns the URL at which the requesting client reaches the index, with a trailing slash.
    pub(super) fn url(&self, headers: &HeaderMap) -> String {
        if let Some(url) = &self.options.public_url {
            return url.clone();
        }
        match headers.get(HOST).map(|host| Authority::try_from(host.as_bytes())) {
            Some(Ok(host)) if !host.as_str().contains('@') => format!("http://{host}/"),
            _ => self.own_url.clone(),
        }
    }

    /// Returns the path of `--public-url`, which starts and ends with a slash.
    pub(super) fn public_path(&self) -> Option<&str> {
        let (_, rest) = self.options.public_url.as_ref()?.split_once("://")?;
        rest.get(rest.find('/')?..)
    }

    pub(super) fn versions(&self, directory: &ProjectDirectory) -> Result<Option<Arc<Json>>> {
        self.listings.get(&self.index, &directory.versions_file())
    }

    /// Returns the summary of the projects that `caller` may read.
    pub(super) async fn catalog(&self, caller: &Caller) -> Result<Arc<Catalog>> {
        self.register_fetched().await;
        Ok(self.catalog.view(&self.index, caller).await?.catalog.clone())
    }

    /// Waits for a write permit, and then runs `work` with a writer that acts for `actor`.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        actor: Option<Actor>,
        work: impl FnOnce(&Writer) -> Result<T> + Send + 'static,
    ) -> HandlerResult<T> {
        let (_permit, index) = (self.writing.acquire().await, self.index.clone());
        Ok(blocking(move || work(&Writer::acting_as(&index, actor, &Silent)?)).await?)
    }

    /// Logs the changes that a killed writer saved, but did not log.
    pub(super) async fn complete_audit_log(&self) {
        if self.options.tokens.is_none() && self.options.upstream.is_none() {
            return;
        }
        // An error is ignored here, because `index check` reports the changes that stay unlogged.
        let Ok(catalog) = self.catalog.current(&self.index).await else { return };
        let unlogged = catalog.all().filter(|project| project.has_unlogged_changes);
        let iris: Vec<_> = unlogged.map(|project| project.iri.clone()).collect();
        if !iris.is_empty() {
            let _ = self.write(None, move |writer| writer.finish(&iris)).await;
        }
    }

    /// Adds the projects that were fetched from the upstream index to `index.json` and any catalog.
    pub(super) async fn register_fetched(&self) {
        let Some(upstream) = &self.options.upstream else { return };
        let mut backlog = upstream.backlog.lock().await;
        if backlog.pending.is_empty() {
            return;
        }
        let iris = backlog.pending.clone();
        let is_done =
            self.write(Some(Actor::upstream()), move |writer| writer.finish(&iris)).await.is_ok();
        for iri in std::mem::take(&mut backlog.pending) {
            // If the write failed, the project's next refresh retries it.
            if is_done {
                backlog.finished.insert(iri)
            } else {
                backlog.finished.remove(&iri)
            };
        }
    }
}
