//! Classifies failed requests, builds their errors, and decides when to retry them.

use std::time::{Duration, Instant};

use h2::Reason;
use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use url::Url;

use super::headers::retry_after;
use super::tls::{tls_advice, tls_description};
use crate::{Error, ErrorKind, Progress, Result};

const MAX_ATTEMPTS: u32 = 5;
const MAX_UPLOAD_ATTEMPTS: u32 = 4;
/// A rate limit shows that the server is working, so a rate-limited request gets more attempts.
const MAX_RATE_LIMITED_ATTEMPTS: u32 = 10;
/// The maximum `Retry-After` delay that Kerpin applies after a server error.
const MAX_SERVER_ERROR_DELAY: Duration = Duration::from_secs(10);
/// The maximum wait for a rate limit, or before retrying an upload. GitHub requires one minute.
const MAX_WAIT: Duration = Duration::from_secs(60);
/// No retry starts after this time, so that an unresponsive server is reported within 30 seconds.
const RETRY_DEADLINE: Duration = Duration::from_secs(15);
/// A longer delay causes a warning, so that the command does not seem to hang.
const DELAY_WARNING_THRESHOLD: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RetryClass {
    /// A retry would fail in the same way.
    Permanent,
    /// The server could not be reached.
    Unreachable,
    /// The server sent nothing before the timeout expired.
    TimedOut,
    /// The response was interrupted, or reported a temporary error.
    Transient,
    /// The server reported a rate limit.
    RateLimited,
    /// An HTTP/2 server did not process the request, often because it was closing the connection.
    Declined,
}

impl RetryClass {
    pub(crate) fn of_response(status: StatusCode, headers: &HeaderMap) -> Self {
        match status.as_u16() {
            429 => Self::RateLimited,
            403 if retry_after(headers).is_some() => Self::RateLimited,
            408 | 500..=599 => Self::Transient,
            _ => Self::Permanent,
        }
    }
}

/// Why a request got no response, or only part of a body.
pub(crate) enum TransportError {
    /// The server sent nothing before the timeout expired.
    TimedOut,
    /// The request got no connection in time, although the server was responding to other requests.
    ConnectionBusy,
    Failed(reqwest::Error),
}

impl From<reqwest::Error> for TransportError {
    fn from(cause: reqwest::Error) -> Self {
        if cause.is_timeout() { Self::TimedOut } else { Self::Failed(cause) }
    }
}

pub(crate) struct FailedAttempt {
    pub(crate) error: Error,
    pub(crate) class: RetryClass,
    retry_after: Option<Duration>,
}

impl From<Error> for FailedAttempt {
    fn from(error: Error) -> Self {
        Self::new(error, RetryClass::Permanent)
    }
}

pub(crate) fn network_error(url: &Url, why: impl std::fmt::Display) -> Error {
    fetch_failed(url).detail(why)
}

fn fetch_failed(url: &Url) -> Error {
    Error::new(ErrorKind::Network, format!("could not fetch `{url}`"))
}

pub(super) fn refused(url: &Url, status: StatusCode) -> Error {
    Error::new(ErrorKind::Unauthorized, format!("`{url}` returned {status}"))
}

/// Returns `error` and its chain of sources.
pub(super) fn causes(
    error: &reqwest::Error,
) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error as &dyn std::error::Error), |cause| (*cause).source())
}

/// Whether an HTTP/2 server refused to start a request, or closed its connection gracefully.
fn is_declined(cause: &(dyn std::error::Error + 'static)) -> bool {
    let Some(error) = cause.downcast_ref::<h2::Error>().filter(|error| error.is_remote()) else {
        return false;
    };
    match error.reason() {
        Some(Reason::NO_ERROR) => error.is_go_away(),
        reason => reason == Some(Reason::REFUSED_STREAM),
    }
}

impl FailedAttempt {
    pub(super) fn new(error: Error, class: RetryClass) -> Self {
        Self { error, class, retry_after: None }
    }

    pub(super) fn unreachable(error: Error) -> Self {
        Self::new(error, RetryClass::Unreachable)
    }

    /// Creates the failure for an error response. The status and headers decide whether to retry.
    pub(crate) fn from_response(error: Error, status: StatusCode, headers: &HeaderMap) -> Self {
        Self {
            error,
            class: RetryClass::of_response(status, headers),
            retry_after: retry_after(headers),
        }
    }

    pub(crate) fn transport(
        url: &Url,
        error: impl Into<TransportError>,
        timeout: Duration,
    ) -> Self {
        let cause = match error.into() {
            TransportError::Failed(cause) => cause,
            TransportError::ConnectionBusy => return Self::declined(url),
            TransportError::TimedOut => {
                let why = format!("the server sent nothing for {} s", timeout.as_secs_f32());
                let hint =
                    "check the network and any proxy (`HTTPS_PROXY`), or increase `--timeout`";
                return Self::new(network_error(url, why).hint(hint), RetryClass::TimedOut);
            }
        };
        // reqwest's message includes the URL as it was sent, which may contain a token.
        let cause = cause.without_url();
        let root_cause = causes(&cause).last();
        let why = root_cause
            .map(|root| tls_description(root).unwrap_or_else(|| root.to_string()))
            .unwrap_or_default();
        let (class, hint) = if cause.is_builder() {
            (
                RetryClass::Permanent,
                "check the URL, and that the credentials do not contain a line break".to_owned(),
            )
        } else if root_cause.is_some_and(is_declined) {
            return Self::declined(url);
        } else if let Some(advice) = root_cause.and_then(tls_advice) {
            (RetryClass::Permanent, advice)
        } else {
            let hint = "check the URL, the network and any proxy (`HTTPS_PROXY`, `NO_PROXY`), then try again";
            (
                if cause.is_connect() { RetryClass::Unreachable } else { RetryClass::Transient },
                hint.to_owned(),
            )
        };
        Self::new(fetch_failed(url).caused_by_with_detail(cause, &why).hint(hint), class)
    }

    fn declined(url: &Url) -> Self {
        let error =
            network_error(url, "the server declined the request, or closed its HTTP/2 connection")
                .hint("try again later, or with a lower `--max-connections`");
        Self::new(error, RetryClass::Declined)
    }

    pub(super) fn status(url: &Url, status: StatusCode, headers: &HeaderMap) -> Self {
        let hint = match RetryClass::of_response(status, headers) {
            RetryClass::RateLimited => {
                "this is a rate limit; try again later, or with a lower `--max-connections`"
            }
            RetryClass::Transient => "try again later, or contact the server's administrator",
            _ => "check the URL, or contact the server's administrator",
        };
        let error = network_error(url, format!("the server returned {status}")).hint(hint);
        Self::from_response(error, status, headers)
    }

    pub(super) fn detail(self, line: String) -> Self {
        Self { error: self.error.detail(line), ..self }
    }
}

/// Counts the failed attempts of one request, and decides whether to retry the request.
pub(crate) struct Retries {
    is_upload: bool,
    attempts: u32,
    timeouts: u32,
    pub(super) since: Instant,
    /// Until this time, a temporary failure is retried regardless of the number of attempts.
    pub(super) deadline: Option<Instant>,
}

impl Retries {
    pub(crate) fn of_read() -> Self {
        Self { is_upload: false, attempts: 0, timeouts: 0, since: Instant::now(), deadline: None }
    }

    /// An upload is expensive, so it gets fewer attempts than a read, with longer delays.
    pub(crate) fn of_upload() -> Self {
        Self { is_upload: true, ..Self::of_read() }
    }

    /// Waits until the next attempt is due. Returns the final error if no retry is allowed.
    pub(crate) async fn wait(
        &mut self,
        failure: FailedAttempt,
        progress: &dyn Progress,
    ) -> Result<()> {
        let Some(delay) = self.delay(&failure) else {
            let mut error = failure.error;
            if let Some(requested) = failure.retry_after.filter(|requested| *requested > MAX_WAIT) {
                error = error
                    .detail(format!("the server requires a wait of {} s", requested.as_secs()));
            }
            if self.attempts > 1 {
                error = error.detail(format!("gave up after {} attempts", self.attempts));
            }
            return Err(error);
        };
        progress.debug(format_args!("{}; retrying in {delay:.1?}", failure.error.one_line()));
        if let Some(requested) = failure.retry_after.filter(|_| delay > DELAY_WARNING_THRESHOLD) {
            let seconds = requested.min(delay).as_secs();
            progress.warning(&format!("the server is busy; retrying in {seconds} s"));
        }
        tokio::time::sleep(delay).await;
        Ok(())
    }

    fn delay(&mut self, failure: &FailedAttempt) -> Option<Duration> {
        let requested = failure.retry_after.unwrap_or_default();
        self.attempts += 1;
        self.timeouts += u32::from(failure.class == RetryClass::TimedOut);
        let waited = self.since.elapsed();
        let is_allowed = match failure.class {
            RetryClass::Permanent => false,
            _ if self.deadline.is_some_and(|it| Instant::now() < it) && requested <= MAX_WAIT => {
                true
            }
            _ if self.is_upload => self.attempts < MAX_UPLOAD_ATTEMPTS && requested <= MAX_WAIT,
            RetryClass::TimedOut if self.timeouts == 1 => true,
            RetryClass::RateLimited => {
                self.attempts < MAX_RATE_LIMITED_ATTEMPTS
                    && requested <= MAX_WAIT
                    && waited < MAX_WAIT
            }
            RetryClass::TimedOut
            | RetryClass::Unreachable
            | RetryClass::Transient
            | RetryClass::Declined => {
                self.attempts == 1 || (self.attempts < MAX_ATTEMPTS && waited < RETRY_DEADLINE)
            }
        };
        is_allowed.then(|| match failure.class {
            _ if self.is_upload => requested + backoff(self.attempts + 2),
            RetryClass::RateLimited => requested + backoff(self.attempts),
            _ => requested.min(MAX_SERVER_ERROR_DELAY) + backoff(self.attempts),
        })
    }
}

/// Returns an exponential backoff delay. The jitter prevents clients from retrying simultaneously.
fn backoff(attempts: u32) -> Duration {
    Duration::from_millis(50 << attempts.min(6)).mul_f32(0.5 + fastrand::f32() / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(class: RetryClass, seconds: u64) -> FailedAttempt {
        FailedAttempt {
            error: Error::input(""),
            class,
            retry_after: Some(Duration::from_secs(seconds)),
        }
    }

    #[test]
    fn the_first_timeout_is_retried_regardless_of_earlier_failures() {
        let mut retries = Retries::of_read();
        assert!(retries.delay(&failure(RetryClass::Transient, 0)).is_some());
        retries.since -= RETRY_DEADLINE * 2;
        assert!(retries.delay(&failure(RetryClass::TimedOut, 0)).is_some());
        assert!(retries.delay(&failure(RetryClass::TimedOut, 0)).is_none());
    }

    #[test]
    fn a_rate_limit_delay_is_applied_in_full_or_the_request_fails() {
        for mut retries in [Retries::of_read(), Retries::of_upload()] {
            assert!(retries.delay(&failure(RetryClass::RateLimited, 60)).unwrap() >= MAX_WAIT);
            assert!(retries.delay(&failure(RetryClass::RateLimited, u64::MAX)).is_none());
        }
    }
}
