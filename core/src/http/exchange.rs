//! One HTTP exchange from start to end: credentials, redirects, retries and resumption.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use reqwest::header::{self, HeaderMap, HeaderValue};
use reqwest::{Method, RequestBuilder, Response, StatusCode, Version};
use url::Url;

use super::retry::{FailedAttempt, RetryClass, network_error};
use super::sink::Sink;
use super::tls::tls_config;
use super::window::RequestWindow;
use crate::auth::{Credential, Credentials, Secret, credentials};
use crate::fs::open_at_once;
use crate::tasks::guard;
use crate::{Error, ErrorKind, Progress, Result};

const REDIRECTS: usize = 10;
/// Attempts that made headway do not count as failures, up to this many.
const RESUMPTIONS: u32 = 50;

pub(crate) enum HttpOutcome {
    /// The sink holds the body.
    Found(HeaderMap),
    Unchanged(HeaderMap),
    Absent(HeaderMap),
}

pub(crate) struct Http {
    client: OnceLock<Result<reqwest::Client>>,
    pub(crate) credentials: Credentials,
    windows: Mutex<HashMap<url::Origin, Arc<RequestWindow>>>,
    max_connections: NonZeroUsize,
    pub(crate) timeout: Duration,
    progress: Arc<dyn Progress>,
}

impl Http {
    pub(crate) fn new(
        max_connections: NonZeroUsize,
        timeout: Duration,
        progress: Arc<dyn Progress>,
    ) -> Self {
        Self {
            client: OnceLock::new(),
            credentials: Credentials::default(),
            windows: Mutex::default(),
            max_connections,
            timeout,
            progress,
        }
    }

    pub(crate) fn builder(&self) -> Result<reqwest::ClientBuilder> {
        let tls = tls_config().map_err(|cause| {
            Error::new(ErrorKind::Network, "could not set up TLS").caused_by(cause)
        })?;
        Ok(reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("kerpin/", env!("CARGO_PKG_VERSION")))
            // reqwest keeps credentials across a redirect within one host; ours go by URL.
            .redirect(reqwest::redirect::Policy::none())
            .http2_adaptive_window(true)
            .connect_timeout(self.timeout))
    }

    fn client(&self) -> Result<&reqwest::Client> {
        let build = || finish_client(self.builder()?.read_timeout(self.timeout));
        self.client.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    fn window_for(&self, url: &Url) -> Arc<RequestWindow> {
        let mut windows = guard(&self.windows);
        // Idle connections stay open, so each further server gets a smaller share of the descriptors.
        let share = (open_at_once(usize::MAX) / (windows.len() + 1)).clamp(1, 1024);
        let new_window = || Arc::new(RequestWindow::new(self.max_connections.get().min(share)));
        windows.entry(url.origin()).or_insert_with(new_window).clone()
    }

    /// Makes a request until it is answered or hopeless.
    pub(crate) async fn fetch(
        &self,
        method: Method,
        url: &Url,
        headers: HeaderMap,
        sink: &mut dyn Sink,
    ) -> Result<HttpOutcome> {
        let window = self.window_for(url);
        let mut slot = window.enter(sink.is_urgent()).await?;
        let (mut attempts, mut resumptions, mut since) = (0, 0, Instant::now());
        loop {
            let (held, sent) = (sink.resume_at(), Instant::now());
            let failure = match self.attempt(&method, url, &headers, &window, sink).await {
                Ok(answer) => return Ok(answer),
                Err(failure) => failure,
            };
            if sink.resume_at() > held && resumptions < RESUMPTIONS {
                (attempts, resumptions, since) = (0, resumptions + 1, Instant::now());
            }
            attempts += 1;
            // A long timeout must not use up the patience for a second attempt.
            let waited = if attempts == 1 { Duration::ZERO } else { since.elapsed() };
            let Some(pause) = failure.pause(attempts, waited) else {
                let error = if attempts > 1 {
                    failure.error.detail(format!("gave up after {attempts} attempts"))
                } else {
                    failure.error
                };
                if failure.class == RetryClass::Unreachable {
                    window.give_up(since, &error);
                }
                return Err(error);
            };
            self.progress
                .debug(format_args!("{}; trying again in {pause:.1?}", failure.error.one_line()));
            if failure.class == RetryClass::RateLimited {
                window.pushed_back(sent);
            }
            tokio::time::sleep(pause).await;
            if matches!(failure.class, RetryClass::RateLimited | RetryClass::Withdrawn) {
                // Queue again, so that the narrower window applies to this request too.
                drop(slot);
                let queued = Instant::now();
                slot = window.enter(sink.is_urgent()).await?;
                since += queued.elapsed();
            }
        }
    }

    async fn attempt(
        &self,
        method: &Method,
        url: &Url,
        headers: &HeaderMap,
        window: &RequestWindow,
        sink: &mut dyn Sink,
    ) -> Result<HttpOutcome, FailedAttempt> {
        let mut headers = headers.clone();
        let offset = sink.resume_at();
        if let (1.., Ok(range)) = (offset, HeaderValue::try_from(format!("bytes={offset}-"))) {
            headers.insert(header::RANGE, range);
        }
        let Some((mut response, last_url)) = self.follow(method, url, &headers, window).await?
        else {
            return Ok(HttpOutcome::Absent(HeaderMap::new()));
        };
        let (status, length) = (response.status(), response.content_length());
        let headers = std::mem::take(response.headers_mut());
        let continues = || {
            header_text(&headers, header::CONTENT_RANGE)
                .is_some_and(|range| range.starts_with(&format!("bytes {offset}-")))
        };
        match status.as_u16() {
            200 | 203 => sink.restart(length)?,
            206 if continues() => {}
            304 => return Ok(HttpOutcome::Unchanged(headers)),
            404 | 410 => {
                drain(response).await;
                return Ok(HttpOutcome::Absent(headers));
            }
            401 | 403 => {
                let credential = self.credentials.for_url(&last_url)?;
                return Err(refused(&last_url, url, status, credential.as_ref()).into());
            }
            206 | 416 if offset > 0 => {
                sink.restart(None)?;
                let mut failure = FailedAttempt::status(url, status, &headers);
                failure.class = RetryClass::Transient;
                return Err(failure);
            }
            _ => return Err(FailedAttempt::status(url, status, &headers)),
        }
        let broke_off = |cause| FailedAttempt::transport(url, cause, self.timeout);
        while let Some(chunk) = response.chunk().await.map_err(broke_off)? {
            if !sink.accept(&chunk)? {
                break;
            }
        }
        Ok(HttpOutcome::Found(headers))
    }

    /// Follows redirects to a final answer; `None` if the URL turns out to be a folder.
    async fn follow(
        &self,
        method: &Method,
        url: &Url,
        headers: &HeaderMap,
        window: &RequestWindow,
    ) -> Result<Option<(Response, Url)>, FailedAttempt> {
        let (mut current, mut method) = (url.clone(), method.clone());
        for hop in 0..=REDIRECTS {
            let request = self.authorized(self.client()?, method.clone(), &current)?;
            // GitHub's API returns a file's bytes only for its own media type.
            let request = request
                .header(header::ACCEPT, "application/vnd.github.raw, */*")
                .headers(headers.clone());
            let sent = Instant::now();
            let response = tokio::select! {
                biased;
                sent = request.send() => {
                    sent.map_err(|cause| FailedAttempt::transport(url, cause, self.timeout))?
                }
                () = window.withdrawn() => return Err(FailedAttempt::crowded(url)),
            };
            let status = response.status();
            let shown = without_query(&current, hop);
            self.progress.debug(format_args!("{method} {shown} {}", status.as_u16()));
            if hop == 0 && status != StatusCode::TOO_MANY_REQUESTS {
                window.answered(sent, keeps_alive(&response));
            }
            if method == Method::HEAD && matches!(status.as_u16(), 405 | 501) {
                method = Method::GET;
                continue;
            }
            if !matches!(status.as_u16(), 301..=303 | 307 | 308) {
                return Ok(Some((response, current)));
            }
            let next = redirect_target(&current, &response)
                .map_err(|why| network_error(url, why).hint("tell whoever runs that server"))?;
            drain(response).await;
            if next.path().strip_suffix('/') == Some(current.path()) {
                return Ok(None);
            }
            current = next;
        }
        Err(network_error(url, format!("it redirects more than {REDIRECTS} times"))
            .hint("a sign-in may be looping; check the URL and the credentials")
            .into())
    }

    /// A request that carries the credential for `url`, if there is one.
    pub(crate) fn authorized(
        &self,
        client: &reqwest::Client,
        method: Method,
        url: &Url,
    ) -> Result<RequestBuilder> {
        let mut url = url.clone();
        let secret = self.credentials.for_url(&url)?.map(|credential| credential.secret);
        if let Some(Secret::Query(secret)) = &secret {
            let public = url.query().map(|public| format!("{public}&")).unwrap_or_default();
            url.set_query(Some(&(public + secret)));
        }
        let request = client.request(method, url);
        Ok(match secret {
            Some(Secret::Bearer(token)) => request.bearer_auth(token),
            Some(Secret::Basic { user, password }) => request.basic_auth(user, Some(password)),
            Some(Secret::Query(_)) | None => request,
        })
    }
}

pub(crate) fn finish_client(builder: reqwest::ClientBuilder) -> Result<reqwest::Client> {
    builder.build().map_err(|cause| {
        Error::new(ErrorKind::Network, "could not set up HTTP")
            .caused_by(cause.without_url())
            .hint("check the proxy variables")
    })
}

pub(crate) fn header_text(headers: &HeaderMap, name: header::HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

fn keeps_alive(response: &Response) -> bool {
    let closes = header_text(response.headers(), header::CONNECTION)
        .is_some_and(|value| value.eq_ignore_ascii_case("close"));
    response.version() > Version::HTTP_10 && !closes
}

fn redirect_target(current: &Url, response: &Response) -> Result<Url, &'static str> {
    let location = response.headers().get(header::LOCATION);
    let location = location.map(|value| String::from_utf8_lossy(value.as_bytes()));
    let mut next = location
        .and_then(|location| current.join(&location).ok())
        .ok_or("it redirects, but not to a valid URL")?;
    let _ = (next.set_username(""), next.set_password(None));
    match (current.scheme(), next.scheme()) {
        (_, "https") | ("http", "http") => Ok(next),
        (_, "http") => Err("it redirects from https to http, which Kerpin never follows"),
        _ => Err("it redirects to something that is not a web URL"),
    }
}

/// The query of a redirect's target is often a signature.
fn without_query(url: &Url, hop: usize) -> &str {
    if hop == 0 { url.as_str() } else { &url[..url::Position::AfterPath] }
}

/// Reads a short unwanted body, so that its connection can be used again.
async fn drain(mut response: Response) {
    if response.content_length().is_some_and(|length| length <= 16 << 10) {
        while let Ok(Some(_)) = response.chunk().await {}
    }
}

fn refused(asked: &Url, url: &Url, status: StatusCode, sent: Option<&Credential>) -> Error {
    let mut error = Error::new(ErrorKind::Unauthorized, format!("`{url}` answered {status}"));
    if asked != url {
        error = error.detail(format!("after a redirect to `{}`", without_query(asked, 1)));
    }
    error.hint(credentials::advice(asked, sent))
}
