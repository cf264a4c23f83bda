//! The connections that a session shares, and one request over them.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use reqwest::{RequestBuilder, Response};
use url::Url;

use super::gate::PasswordGate;
use super::proxy::{Proxies, is_all_bypassed};
use super::retry::FailedAttempt;
use super::tls::{ClientCertificate, tls_config};
use super::window::RequestWindow;
use crate::auth::Credentials;
use crate::fs::open_at_once;
use crate::tasks::guard;
use crate::{Error, ErrorKind, Progress, Result};

pub(crate) struct Http {
    /// With the time at which it was made.
    client: Mutex<Option<(reqwest::Client, Instant)>>,
    proxies: OnceLock<Proxies>,
    pub(super) client_certificate: Arc<ClientCertificate>,
    pub(crate) credentials: Credentials,
    /// By the pattern of each credential that is a password, and the server that it goes to.
    pub(super) passwords: Mutex<HashMap<(String, url::Origin), Arc<PasswordGate>>>,
    windows: Mutex<HashMap<url::Origin, Arc<RequestWindow>>>,
    max_connections: NonZeroUsize,
    pub(crate) timeout: Duration,
    pub(super) progress: Arc<dyn Progress>,
}

impl Http {
    pub(crate) fn new(
        max_connections: NonZeroUsize,
        timeout: Duration,
        progress: Arc<dyn Progress>,
    ) -> Self {
        Self {
            client: Mutex::default(),
            proxies: OnceLock::new(),
            client_certificate: Arc::default(),
            credentials: Credentials::new(progress.clone()),
            passwords: Mutex::default(),
            windows: Mutex::default(),
            max_connections,
            timeout,
            progress,
        }
    }

    fn builder(&self) -> Result<reqwest::ClientBuilder> {
        let tls = tls_config(self.client_certificate.clone()).map_err(|cause| {
            Error::new(ErrorKind::Network, "could not set up TLS").caused_by(cause)
        })?;
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("kerpin/", env!("CARGO_PKG_VERSION")))
            // reqwest keeps credentials across a redirect within one host; ours go by URL.
            .redirect(reqwest::redirect::Policy::none())
            .http2_adaptive_window(true)
            .connect_timeout(self.timeout);
        Ok(if is_all_bypassed() { builder.no_proxy() } else { builder })
    }

    pub(super) fn client(&self) -> Result<reqwest::Client> {
        let mut shared = guard(&self.client);
        if let Some((client, _)) = &*shared {
            return Ok(client.clone());
        }
        let client = finish_client(self.builder()?.read_timeout(self.timeout))?;
        *shared = Some((client.clone(), Instant::now()));
        Ok(client)
    }

    /// Stops using the connections from before a request that met silence. A firewall that has dropped one
    /// has dropped the others too, and with HTTP/2 a retry would go over the very same.
    pub(super) fn distrust_connections(&self) {
        guard(&self.client).take_if(|(_, made)| made.elapsed() >= self.timeout);
    }

    /// A client whose requests have one `deadline` in all. A read timeout would also run while a body is sent.
    pub(crate) fn client_with_deadline(&self, deadline: Duration) -> Result<reqwest::Client> {
        finish_client(self.builder()?.timeout(deadline))
    }

    pub(super) fn window_for(&self, url: &Url) -> Arc<RequestWindow> {
        let mut windows = guard(&self.windows);
        // Idle connections stay open, so each further server gets a smaller share of the descriptors.
        let share = (open_at_once(usize::MAX) / (windows.len() + 1)).clamp(1, 1024);
        let new_window = || Arc::new(RequestWindow::new(self.max_connections.get().min(share)));
        windows.entry(url.origin()).or_insert_with(new_window).clone()
    }

    /// Sends `request` to `url`. Errors name `named`, since a redirect's target may hold a signature.
    pub(crate) async fn send(
        &self,
        request: RequestBuilder,
        url: &Url,
        named: &Url,
        timeout: Duration,
    ) -> Result<Response, FailedAttempt> {
        let proxies = self.proxies.get_or_init(|| Proxies::new(&*self.progress));
        match proxies.send(request, url, named, timeout).await {
            Err(failure) => Err(self.client_certificate.explain(failure)),
            answered => answered,
        }
    }
}

fn finish_client(builder: reqwest::ClientBuilder) -> Result<reqwest::Client> {
    builder.build().map_err(|cause| {
        Error::new(ErrorKind::Network, "could not set up HTTP")
            .caused_by(cause.without_url())
            .hint("check the proxy variables")
    })
}
