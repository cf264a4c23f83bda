//! What every handler shares: the index, what is cached of it, and who may use it.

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
    /// With its last slash.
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
    /// Writers queue here first, so that waiting for a directory's lock ties up one thread at most.
    pub(super) writing: tokio::sync::Semaphore,
    pub(super) metrics: Metrics,
    pub(super) terminal: Arc<Terminal>,
}

pub(super) type SharedServer = Arc<Server>;

impl Server {
    /// The URL at which this client reaches the index, with its last slash.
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

    /// Does `work` with the index's writer, in its turn.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Writer) -> Result<T> + Send + 'static,
    ) -> HandlerResult<T> {
        let (_turn, index) = (self.writing.acquire().await, self.index.clone());
        Ok(blocking(move || work(&Writer::new(&index, &Silent)?)).await?)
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

    /// Admits everyone, unless the server is private.
    pub(super) fn admit_reader(&self, headers: &HeaderMap) -> HandlerResult<()> {
        if !self.options.is_private {
            return Ok(());
        }
        let Some(sent) = headers.typed_get::<Authorization<Basic>>() else {
            return self.caller(headers).map(drop);
        };
        let secret = if sent.password().is_empty() { sent.username() } else { sent.password() };
        self.token(Some(secret)).map(drop)
    }

    /// Only a bearer token counts here: a browser attaches basic credentials to any site's request.
    pub(super) fn caller(&self, headers: &HeaderMap) -> HandlerResult<ApiToken> {
        let sent = headers.typed_get::<Authorization<Bearer>>();
        self.token(sent.as_ref().map(|sent| sent.token()))
    }

    fn token(&self, secret: Option<&str>) -> HandlerResult<ApiToken> {
        let Some(file) = &self.options.tokens else {
            let why = "this index is read-only; its server runs without `--tokens`";
            return Err(Refusal(StatusCode::FORBIDDEN, why.to_owned()));
        };
        let unauthorized = |why: &str| Refusal(StatusCode::UNAUTHORIZED, why.to_owned());
        match file.find(secret.ok_or_else(|| unauthorized("this needs a token"))?)? {
            Some(token) if token.is_expired() => Err(unauthorized("the token has expired")),
            Some(token) => Ok(token),
            None => Err(unauthorized("the token is unknown, or was revoked")),
        }
    }
}

pub(super) fn admit_publisher(token: &ApiToken, iri: &Iri) -> HandlerResult<()> {
    let why = match token.rights.names() {
        _ if token.rights.cover(iri) => return Ok(()),
        None => "the token is read-only".to_owned(),
        Some(own) => format!("the token is for {own}, not for {}", iri.short()),
    };
    Err(Refusal(StatusCode::FORBIDDEN, why))
}
