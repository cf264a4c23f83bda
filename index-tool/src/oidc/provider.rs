//! Sends requests to an issuer, and caches its configuration and its public keys.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use headers::{Authorization, ContentType, HeaderMapExt};
use jsonwebtoken::jwk::Jwk;
use kerpin_core::internal::http::Transport;
use kerpin_core::internal::model::shortened;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Error, ErrorKind, NetworkSettings, Result, Silent};
use reqwest::{Method, Request, StatusCode};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::{Semaphore, SemaphorePermit};
use url::{Url, form_urlencoded};

use super::config::IssuerSettings;
use super::error::SignInError;
use crate::urls::is_secure;

/// The time limit for one request, including its retries. A person or a CI job is waiting.
const TIMEOUT: Duration = Duration::from_secs(8);
const MAX_RESPONSE_SIZE: usize = 1 << 20;
/// How long keys are cached. A key that the issuer has withdrawn is accepted for this long.
const KEY_CACHE_DURATION: Duration = Duration::from_secs(600);
/// Anyone can send a token that names an unknown key, so such tokens cause few requests.
const MIN_REFRESH_INTERVAL: Duration = Duration::from_secs(1);
/// Anyone can start a sign-in, so this limits the requests that wait for a refresh, and also those
/// that wait for another response. A token with a cached key waits for neither.
const MAX_WAITING: usize = 32;
const MAX_QUOTED_LENGTH: usize = 200;

/// The issuer's OpenID configuration and its keys.
#[derive(Deserialize)]
pub(super) struct Discovery {
    issuer: String,
    jwks_uri: String,
    pub(super) authorization_endpoint: Option<String>,
    pub(super) token_endpoint: Option<String>,
    pub(super) userinfo_endpoint: Option<String>,
    pub(super) device_authorization_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    #[serde(skip)]
    pub(super) keys: Vec<Jwk>,
}

struct Refresh {
    started: Instant,
    /// When the refresh ended, and how. This stays `None` if the request was cancelled.
    finished: Option<(Instant, Result<Arc<Discovery>>)>,
}

pub(super) struct Provider {
    pub(super) settings: IssuerSettings,
    transport: Transport,
    cached: Mutex<Option<(Instant, Arc<Discovery>)>>,
    /// This stays locked during a refresh, so that concurrent requests share that refresh.
    last_refresh: tokio::sync::Mutex<Option<Refresh>>,
    waiting_for_refresh: Semaphore,
    waiting_for_response: Semaphore,
}

/// Shortens a text that a provider or a caller wrote, for use in a message.
pub(super) fn quoted(text: &str) -> String {
    shortened(text, MAX_QUOTED_LENGTH)
}

fn unavailable(message: String) -> Error {
    Error::new(ErrorKind::Network, message)
}

impl Provider {
    pub(super) fn new(settings: IssuerSettings, network: &NetworkSettings) -> Result<Self> {
        let transport = Transport::new(network, Arc::new(Silent))?;
        Ok(Self {
            settings,
            transport,
            cached: Mutex::default(),
            last_refresh: Default::default(),
            waiting_for_refresh: Semaphore::new(MAX_WAITING),
            waiting_for_response: Semaphore::new(MAX_WAITING),
        })
    }

    /// Returns the permit that a sign-in needs while it sends its own requests to the issuer.
    pub(super) fn permit(&self) -> Result<SemaphorePermit<'_>, SignInError> {
        self.waiting_for_response.try_acquire().map_err(|_| SignInError::Busy)
    }

    /// Returns the cached discovery if it is fresh and `is_enough`. Otherwise, asks the issuer.
    pub(super) async fn discovery(
        &self,
        is_enough: impl Fn(&Discovery) -> bool,
    ) -> Result<Arc<Discovery>, SignInError> {
        let arrived = Instant::now();
        let cached = guard(&self.cached).clone();
        if let Some((_, cached)) =
            cached.filter(|(since, it)| since.elapsed() < KEY_CACHE_DURATION && is_enough(it))
        {
            return Ok(cached);
        }
        let _permit = self.waiting_for_refresh.try_acquire().map_err(|_| SignInError::Busy)?;
        let mut last_refresh = self.last_refresh.lock().await;
        if let Some(Refresh { started, finished }) = &*last_refresh {
            if let Some((finished, outcome)) = finished {
                let is_usable = outcome.as_ref().map_or(true, |it| is_enough(it));
                if *started >= arrived || (*finished >= arrived && is_usable) {
                    return outcome.clone().map_err(SignInError::Provider);
                }
            }
            tokio::time::sleep_until((*started + MIN_REFRESH_INTERVAL).into()).await;
        }
        let refresh = last_refresh.insert(Refresh { started: Instant::now(), finished: None });
        let outcome = self.discover().await.map(Arc::new);
        if let Ok(discovery) = &outcome {
            *guard(&self.cached) = Some((refresh.started, discovery.clone()));
        }
        refresh.finished = Some((Instant::now(), outcome.clone()));
        outcome.map_err(SignInError::Provider)
    }

    async fn discover(&self) -> Result<Discovery> {
        let issuer = &self.settings.url;
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let mut discovery: Discovery = serde_json::from_value(self.get(&url, None).await?)
            .map_err(|cause| {
                unavailable(format!("`{url}` is not an OpenID configuration")).caused_by(cause)
            })?;
        if discovery.issuer != *issuer {
            return Err(unavailable(format!(
                "`{url}` names the issuer `{}`, which `url` in the OIDC file must equal",
                quoted(&discovery.issuer)
            )));
        }
        let key_set = self.get(&discovery.jwks_uri, None).await?;
        // A key of an unknown type must not make the other keys unusable.
        for key in key_set["keys"].as_array().into_iter().flatten() {
            discovery.keys.extend(Jwk::deserialize(key));
        }
        Ok(discovery)
    }

    /// Checks the URL of one of the issuer's endpoints.
    pub(super) fn endpoint(&self, url: &str) -> Result<Url> {
        Url::parse(url).ok().filter(is_secure).ok_or_else(|| {
            unavailable(format!(
                "`{}` names `{}`, which is not an `https` URL",
                self.settings.url,
                quoted(url)
            ))
        })
    }

    pub(super) async fn get(&self, url: &str, access_token: Option<&str>) -> Result<Value> {
        let url = self.endpoint(url)?;
        let authorization = access_token.and_then(|token| Authorization::bearer(token).ok());
        let build = || {
            let mut request = Request::new(Method::GET, url.clone());
            if let Some(authorization) = &authorization {
                request.headers_mut().typed_insert(authorization.clone());
            }
            request
        };
        match self.send(&url, build).await? {
            (StatusCode::OK, body) => Ok(body),
            (status, _) => Err(unavailable(format!("`{url}` returned {status}"))),
        }
    }

    /// Posts `fields` with the client's credentials. The response has an `error` field if the
    /// provider refused the request.
    pub(super) async fn post(
        &self,
        discovery: &Discovery,
        url: &str,
        fields: &[(&str, &str)],
    ) -> Result<Value> {
        let (url, client_id) = (self.endpoint(url)?, &self.settings.audience);
        let methods = discovery.token_endpoint_auth_methods_supported.as_ref();
        let uses_basic = methods.is_none_or(|all| all.iter().any(|it| it == "client_secret_basic"));
        let build = || {
            let mut request = Request::new(Method::POST, url.clone());
            let mut form = form_urlencoded::Serializer::new(String::new());
            form.extend_pairs(fields);
            // Some providers reject a token request that names the client twice.
            let has_header = uses_basic && self.settings.client_secret.is_some();
            if !has_header || fields.iter().all(|(name, _)| *name != "grant_type") {
                form.append_pair("client_id", client_id);
            }
            match &self.settings.client_secret {
                Some(secret) if uses_basic => {
                    // OAuth requires this encoding, in addition to the header's own encoding.
                    let encode = |text: &str| {
                        String::from_iter(form_urlencoded::byte_serialize(text.as_bytes()))
                    };
                    request
                        .headers_mut()
                        .typed_insert(Authorization::basic(&encode(client_id), &encode(secret)));
                }
                Some(secret) => drop(form.append_pair("client_secret", secret)),
                None => {}
            }
            request.headers_mut().typed_insert(ContentType::form_url_encoded());
            *request.body_mut() = Some(form.finish().into());
            request
        };
        let (status, body) = self.send(&url, build).await?;
        if status.is_success() || (status.is_client_error() && body["error"].is_string()) {
            return Ok(body);
        }
        Err(unavailable(format!("`{url}` returned {status}")))
    }

    /// Returns a response's status and its JSON body.
    async fn send(&self, url: &Url, build: impl FnMut() -> Request) -> Result<(StatusCode, Value)> {
        let exchange = async {
            let mut response = self.transport.send(build).await?;
            let interrupted = |cause: reqwest::Error| {
                unavailable(format!("could not read `{url}`")).caused_by(cause.without_url())
            };
            let mut bytes = Vec::new();
            while let Some(chunk) = response.chunk().await.map_err(interrupted)? {
                bytes.extend(chunk);
                if bytes.len() > MAX_RESPONSE_SIZE {
                    return Err(unavailable(format!(
                        "`{url}` sent more than {MAX_RESPONSE_SIZE} bytes"
                    )));
                }
            }
            match serde_json::from_slice(&bytes) {
                Err(_) if response.status().is_success() => {
                    Err(unavailable(format!("`{url}` did not send JSON")))
                }
                body => Ok((response.status(), body.unwrap_or_default())),
            }
        };
        tokio::time::timeout(TIMEOUT, exchange).await.unwrap_or_else(|_| {
            Err(unavailable(format!("`{url}` was unavailable for {} s", TIMEOUT.as_secs())))
        })
    }
}
