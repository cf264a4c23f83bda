//! Sends the requests that another crate has built, with the same certificates, proxies and error
//! messages as every other request.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use reqwest::{Request, Response, StatusCode};

use super::connection::Http;
use super::pool::build_client;
use super::retry::{FailedAttempt, Retries, RetryClass};
use super::tls::certificates_in;
use crate::tasks::guard;
use crate::{Error, NetworkSettings, Progress, Result};

/// How long requests are retried during an outage. A change takes many requests, so giving up
/// early would leave it incomplete.
const OUTAGE_LIMIT: Duration = Duration::from_secs(30);
/// A longer outage causes a warning, so that the command does not seem to hang.
const OUTAGE_WARNING_THRESHOLD: Duration = Duration::from_secs(5);
/// The environment variable in which AWS's tools expect further trusted certificates.
const CA_BUNDLE: &str = "AWS_CA_BUNDLE";

/// The connections to one service, such as an object store or an identity provider.
pub struct Transport {
    http: Http,
    client: reqwest::Client,
    availability: Mutex<Availability>,
}

#[derive(Clone, Copy)]
enum Availability {
    /// The server has never responded, so its address may be wrong.
    Unknown,
    Up,
    Down {
        since: Instant,
        is_reported: bool,
    },
}

impl Transport {
    /// Creates a transport, without sending any request.
    pub fn new(settings: &NetworkSettings, progress: Arc<dyn Progress>) -> Result<Self> {
        let mut http = Http::new(settings, progress);
        if let Some(path) = std::env::var_os(CA_BUNDLE).filter(|path| !path.is_empty()) {
            http.extra_roots = certificates_in(path.as_ref(), CA_BUNDLE).map_err(|why| {
                Error::input(why).hint(format!("set `{CA_BUNDLE}` to the path of a PEM file"))
            })?;
        }
        // The read timeout is long, because it also runs while an archive is being uploaded.
        // Decompression is off, because an object's size comes from `Content-Length`.
        let builder = http.http1_builder()?.read_timeout(settings.timeout.saturating_mul(10));
        let client = build_client(builder.no_gzip())?;
        Ok(Self { http, client, availability: Mutex::new(Availability::Unknown) })
    }

    /// Sends the request that `build` returns, and calls `build` again for each retry.
    ///
    /// Returns the last response, whatever its status is. Fails only if there is no response.
    pub async fn send(&self, mut build: impl FnMut() -> Request) -> Result<Response> {
        let (mut retries, started) = (Retries::of_read(), Instant::now());
        loop {
            let request = build();
            // The query may contain a signature or a token.
            let mut url = request.url().clone();
            url.set_query(None);
            let sending = self.client.execute(request);
            let (failure, response) =
                match self.http.send(sending, &url, &url, self.http.timeout).await {
                    Ok(response) if !is_temporary_failure(&response) => {
                        *guard(&self.availability) = Availability::Up;
                        return Ok(response);
                    }
                    Ok(response) => {
                        let (status, headers) = (response.status(), response.headers());
                        (FailedAttempt::status(&url, status, headers), Some(response))
                    }
                    Err(failure) => (failure, None),
                };
            if failure.class != RetryClass::Permanent {
                let outage = self.record_failure(&url, response.is_some());
                retries.deadline = outage.map(|since| since.min(started) + OUTAGE_LIMIT);
            }
            if let Err(error) = retries.wait(failure, &*self.http.progress).await {
                return response.ok_or(error);
            }
        }
    }

    /// Returns the start of the outage, or `None` if the server has never responded.
    ///
    /// All requests share that time. So during a long outage, later requests fail quickly.
    fn record_failure(&self, url: &url::Url, has_responded: bool) -> Option<Instant> {
        let mut availability = guard(&self.availability);
        let (since, was_reported) = match *availability {
            Availability::Unknown if !has_responded => return None,
            Availability::Unknown | Availability::Up => (Instant::now(), false),
            Availability::Down { since, is_reported } => (since, is_reported),
        };
        let is_reported = since.elapsed() > OUTAGE_WARNING_THRESHOLD;
        if is_reported && !was_reported {
            let (server, seconds) = (url.origin().ascii_serialization(), OUTAGE_LIMIT.as_secs());
            let message = format!("`{server}` is busy or down; retrying for up to {seconds} s");
            self.http.progress.warning(&message);
        }
        *availability = Availability::Down { since, is_reported };
        Some(since)
    }
}

/// Whether `response` has a status that [`Transport::send`] retries.
pub fn is_temporary_failure(response: &Response) -> bool {
    // An object store returns 501 for a feature that it does not have.
    response.status() != StatusCode::NOT_IMPLEMENTED
        && RetryClass::of_response(response.status(), response.headers()) != RetryClass::Permanent
}
