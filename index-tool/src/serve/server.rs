//! What every handler shares.

use std::sync::Arc;
use std::time::Duration;

use axum::http::header::HOST;
use axum::http::{HeaderMap, StatusCode};
use kerpin_core::internal::index::ProjectFolder;
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Error, Progress, Result, Silent};
use kerpin_terminal::Terminal;

use super::listings::{Json, Listings};
use super::live_catalog::LiveCatalog;
use super::metrics::Metrics;
use super::refusal::{HandlerResult, Refusal};
use super::upstream::Upstream;
use crate::catalog::Catalog;
use crate::tokens::TokenFile;
use crate::tree_index::{TreeIndex, Writer};

pub(crate) struct Options {
    pub(crate) index: TreeIndex,
    /// With its last slash.
    pub(crate) public_url: Option<String>,
    pub(crate) tokens: Option<TokenFile>,
    pub(crate) is_private: bool,
    pub(crate) upstream: Option<Upstream>,
    pub(crate) client_timeout: Duration,
    pub(crate) max_clients: usize,
}

pub(super) struct Server {
    pub(super) options: Options,
    pub(super) own_url: String,
    pub(super) listings: Listings,
    pub(super) catalog: LiveCatalog,
    /// Writers queue here first, so that waiting for a folder's lock ties up one thread at most.
    pub(super) writing: tokio::sync::Semaphore,
    pub(super) metrics: Metrics,
    pub(super) terminal: Arc<Terminal>,
}

pub(super) type SharedServer = Arc<Server>;

impl Server {
    /// The URL at which this client reaches the index, with its last slash.
    pub(super) fn url(&self, headers: &HeaderMap) -> String {
        let host = || {
            let host: axum::http::uri::Authority =
                headers.get(HOST)?.to_str().ok()?.parse().ok()?;
            (!host.as_str().contains('@')).then_some(host)
        };
        let as_asked = || host().map_or(self.own_url.clone(), |host| format!("http://{host}/"));
        self.options.public_url.clone().unwrap_or_else(as_asked)
    }

    pub(super) fn listing(&self, name: &str) -> HandlerResult<Option<Arc<Json>>> {
        self.listings.get(&self.options.index, name).map_err(|error| self.failed(&error))
    }

    pub(super) fn versions(&self, folder: &ProjectFolder) -> HandlerResult<Option<Arc<Json>>> {
        self.listing(&folder.versions_file())
    }

    pub(super) async fn catalog(&self) -> HandlerResult<Arc<Catalog>> {
        self.register_fetched().await;
        self.catalog.current(&self.options.index).await.map_err(|error| self.failed(&error))
    }

    /// Does `work` with the index's writer, in its turn.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Writer) -> Result<T> + Send + 'static,
    ) -> HandlerResult<T> {
        let (_turn, index) = (self.writing.acquire().await, self.options.index.clone());
        blocking(move || work(&Writer::new(&index, &Silent)?))
            .await
            .map_err(|error| self.failed(&error))
    }

    /// The cause goes to the log alone, because it names paths of this machine.
    pub(super) fn failed(&self, error: &Error) -> Refusal {
        self.terminal.notice(&format!("error: {}", error.one_line()));
        if error.is_unreachable() {
            let why = "the server cannot reach its storage; its log says why";
            return Refusal(StatusCode::SERVICE_UNAVAILABLE, why.to_owned());
        }
        Refusal(StatusCode::INTERNAL_SERVER_ERROR, "the server failed; its log says why".to_owned())
    }
}
