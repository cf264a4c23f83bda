//! Defines the state that every handler shares: the index, its caches and its access control.

use std::sync::Arc;
use std::time::Duration;

use axum::http::header::HOST;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use headers::authorization::{Basic, Bearer};
use headers::{Authorization, HeaderMapExt};
use kerpin_core::internal::index::ProjectDirectory;
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Iri, Result, Silent};
use kerpin_terminal::Terminal;

use super::listings::{Json, Listings};
use super::live_catalog::LiveCatalog;
use super::metrics::Metrics;
use super::refusal::{HandlerResult, Refusal};
use super::upstream::Upstream;
use crate::catalog::Catalog;
use crate::tokens::{ApiToken, TokenFile};
use crate::tree_index::{TreeIndex, Writer};

pub(crate) struct Options {
    /// The URL at which clients reach the server, with a trailing slash.
    pub(crate) public_url: Option<String>,
    pub(crate) tokens: Option<TokenFile>,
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
    /// Limits the project pages that are being rendered, for the same reason.
    pub(super) rendering: Arc<tokio::sync::Semaphore>,
    pub(super) metrics: Metrics,
    pub(super) terminal: Arc<Terminal>,
}

pub(super) type SharedServer = Arc<Server>;

impl Server {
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

    pub(super) fn versions(&self, directory: &ProjectDirectory) -> Result<Option<Arc<Json>>> {
        self.listings.get(&self.index, &directory.versions_file())
    }

    pub(super) async fn catalog(&self) -> Result<Arc<Catalog>> {
        self.register_fetched().await;
        self.catalog.current(&self.index).await
    }

    /// Waits for a write permit, and then runs `work` with the index's writer.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Writer) -> Result<T> + Send + 'static,
    ) -> HandlerResult<T> {
        let (_permit, index) = (self.writing.acquire().await, self.index.clone());
        Ok(blocking(move || work(&Writer::new(&index, &Silent)?)).await?)
    }

    /// Adds the projects that were fetched from the upstream index to `index.json` and any catalog.
    pub(super) async fn register_fetched(&self) {
        let Some(upstream) = &self.options.upstream else { return };
        let mut backlog = upstream.backlog.lock().await;
        if backlog.pending.is_empty() {
            return;
        }
        let iris = backlog.pending.clone();
        let is_done = self.write(move |writer| writer.finish(&iris)).await.is_ok();
        for iri in std::mem::take(&mut backlog.pending) {
            // If the write failed, the project's next refresh retries it.
            if is_done {
                backlog.finished.insert(iri)
            } else {
                backlog.finished.remove(&iri)
            };
        }
    }

    /// Checks that a request may read the index. Only a private server requires a token.
    pub(super) fn authorize_reader(&self, headers: &HeaderMap) -> HandlerResult<()> {
        if !self.options.is_private {
            return Ok(());
        }
        let Some(credentials) = headers.typed_get::<Authorization<Basic>>() else {
            return self.caller(headers).map(drop);
        };
        let secret = if credentials.password().is_empty() {
            credentials.username()
        } else {
            credentials.password()
        };
        self.token(Some(secret)).map(drop)
    }

    /// Returns the token that the request was sent with.
    ///
    /// Only a bearer token is accepted, to prevent cross-site request forgery: a browser also
    /// attaches basic credentials to requests that other sites start.
    pub(super) fn caller(&self, headers: &HeaderMap) -> HandlerResult<ApiToken> {
        let credentials = headers.typed_get::<Authorization<Bearer>>();
        self.token(credentials.as_ref().map(|credentials| credentials.token()))
    }

    fn token(&self, secret: Option<&str>) -> HandlerResult<ApiToken> {
        let Some(file) = &self.options.tokens else {
            let message = "this index is read-only, because its server runs without `--tokens`";
            return Err(Refusal(StatusCode::FORBIDDEN, message.to_owned()));
        };
        let unauthorized = |message: &str| Refusal(StatusCode::UNAUTHORIZED, message.to_owned());
        match file.find(secret.ok_or_else(|| unauthorized("this request needs a token"))?)? {
            Some(token) if token.is_expired() => Err(unauthorized("the token has expired")),
            Some(token) => Ok(token),
            None => Err(unauthorized("the token is unknown, or was revoked")),
        }
    }
}

/// Checks that `token` may change the project `iri`.
pub(super) fn authorize_publisher(token: &ApiToken, iri: &Iri) -> HandlerResult<()> {
    let message = match token.rights.describe() {
        _ if token.rights.includes(iri) => return Ok(()),
        None => "the token is read-only".to_owned(),
        Some(granted) => format!("the token can change only {granted}, not `{}`", iri.short()),
    };
    Err(Refusal(StatusCode::FORBIDDEN, message))
}
