//! Keeps the connections, credentials and limits that all requests of a session share.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use futures_util::TryFutureExt;
use reqwest::Response;
use rustls::pki_types::CertificateDer;
use url::Url;

use super::gate::PasswordGate;
use super::limit::RequestLimit;
use super::pool::{Channel, Pool, build_client};
use super::proxy::{Proxies, Proxy};
use super::retry::{FailedAttempt, TransportError};
use super::tls::{ClientCertificate, tls_config};
use crate::auth::Credentials;
use crate::fs::max_open_files;
use crate::tasks::guard;
use crate::{Error, ErrorKind, NetworkSettings, Progress, Result};

pub(crate) struct Http {
    /// Shared by all connections, so that the trusted certificates are loaded once.
    tls: OnceLock<Result<rustls::ClientConfig>>,
    /// The certificates to trust in addition to the usual ones.
    pub(super) extra_roots: Vec<CertificateDer<'static>>,
    pools: Mutex<HashMap<url::Origin, Pool>>,
    proxy: Proxy,
    proxies: OnceLock<Proxies>,
    pub(super) client_certificate: Arc<ClientCertificate>,
    pub(crate) credentials: Credentials,
    /// The gate for each password, keyed by the credential's URL pattern and the server's origin.
    pub(super) passwords: Mutex<HashMap<(String, url::Origin), Arc<PasswordGate>>>,
    limits: Mutex<HashMap<url::Origin, Arc<RequestLimit>>>,
    max_connections: NonZeroUsize,
    pub(crate) timeout: Duration,
    pub(super) progress: Arc<dyn Progress>,
}

impl Http {
    pub(crate) fn new(settings: &NetworkSettings, progress: Arc<dyn Progress>) -> Self {
        Self {
            tls: OnceLock::new(),
            extra_roots: Vec::new(),
            pools: Mutex::default(),
            proxy: settings.proxy.clone(),
            proxies: OnceLock::new(),
            client_certificate: Arc::default(),
            credentials: Credentials::new(settings.credentials.clone(), progress.clone()),
            passwords: Mutex::default(),
            limits: Mutex::default(),
            max_connections: settings.max_connections,
            timeout: settings.timeout,
            progress,
        }
    }

    fn tls(&self) -> Result<rustls::ClientConfig> {
        let create = || {
            tls_config(self.client_certificate.clone(), self.extra_roots.clone()).map_err(|cause| {
                Error::new(ErrorKind::Network, "could not set up TLS").caused_by(cause)
            })
        };
        self.tls.get_or_init(create).clone()
    }

    fn builder(&self) -> Result<reqwest::ClientBuilder> {
        Ok(self.builder_with(self.tls()?))
    }

    /// Returns a builder for a client that never negotiates HTTP/2.
    pub(super) fn http1_builder(&self) -> Result<reqwest::ClientBuilder> {
        let mut tls = self.tls()?;
        tls.alpn_protocols.retain(|protocol| protocol != b"h2");
        Ok(self.builder_with(tls).http1_only())
    }

    /// Every HTTP client in Kerpin starts from this builder.
    fn builder_with(&self, tls: rustls::ClientConfig) -> reqwest::ClientBuilder {
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("kerpin/", env!("CARGO_PKG_VERSION")))
            // reqwest keeps credentials on redirects within a host, but Kerpin scopes them by URL.
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(self.timeout);
        self.proxies().configure(builder)
    }

    fn proxies(&self) -> &Proxies {
        self.proxies.get_or_init(|| Proxies::new(&self.proxy, &*self.progress))
    }

    /// Returns the channel for the next request to the server of `url`.
    pub(super) fn channel_for(&self, url: &Url) -> Result<Arc<Channel>> {
        let mut pools = guard(&self.pools);
        let pool = match pools.entry(url.origin()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(self.new_pool(url)?),
        };
        Ok(pool.next_channel())
    }

    fn new_pool(&self, url: &Url) -> Result<Pool> {
        let is_tls = url.scheme() == "https";
        let channel = || Channel::new(self.builder()?, is_tls, self.limit_for(url), self.timeout);
        let has_second = is_tls && self.max_connections.get() > 1;
        Ok(Pool::new(channel()?, has_second.then(channel).transpose()?))
    }

    /// Discards the connections that are older than a request that timed out. A firewall that
    /// dropped one connection has dropped the others too, and an HTTP/2 retry would reuse the same
    /// connection.
    pub(super) fn discard_old_connections(&self) {
        guard(&self.pools).retain(|_, pool| pool.survives_timeout(self.timeout));
    }

    /// Returns a client that limits the total time of each request to `deadline`. Uploads cannot
    /// use a read timeout, because that timeout also runs while the body is being sent.
    pub(crate) fn client_with_deadline(&self, deadline: Duration) -> Result<reqwest::Client> {
        build_client(self.builder()?.timeout(deadline))
    }

    pub(super) fn limit_for(&self, url: &Url) -> Arc<RequestLimit> {
        let mut limits = guard(&self.limits);
        let servers = limits.len() + 1;
        let new_limit = || {
            // Idle connections stay open, so each new server gets fewer of the file descriptors.
            let share = (max_open_files(usize::MAX) / servers).clamp(1, 1024);
            Arc::new(RequestLimit::new(self.max_connections.get().min(share)))
        };
        limits.entry(url.origin()).or_insert_with(new_limit).clone()
    }

    /// Awaits `sending`, which is a request to `url`. Errors show `original_url` instead, because
    /// the target of a redirect may contain a signature.
    pub(crate) async fn send(
        &self,
        sending: impl Future<Output = Result<Response, impl Into<TransportError>>>,
        url: &Url,
        original_url: &Url,
        timeout: Duration,
    ) -> Result<Response, FailedAttempt> {
        let sent =
            self.proxies().send(sending.map_err(Into::into), url, original_url, timeout).await;
        sent.map_err(|mut failure| {
            failure.error = self.client_certificate.explain(failure.error);
            failure
        })
    }
}
