//! What a failed request means: how to word it, and whether to try again.

use std::time::{Duration, Instant};

use h2::Reason;
use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use url::Url;

use super::headers::retry_after;
use super::tls::tls_advice;
use crate::{Error, ErrorKind, Progress, Result};

const ATTEMPTS: u32 = 5;
const UPLOAD_ATTEMPTS: u32 = 4;
/// A rate limit comes from a live server that wants patience, so it gets more.
const ATTEMPTS_WHEN_LIMITED: u32 = 10;
/// The most that is waited for a server that has failed, whatever it asks.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// The most that is waited for a rate limit to pass, or before an upload. GitHub asks for a minute.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// No new attempt starts after this much waiting, so a dead server is reported in half a minute.
const PATIENCE: Duration = Duration::from_secs(15);
/// A longer pause is announced, so that the command does not seem to hang.
const NOTICEABLE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RetryClass {
    /// Another attempt would end the same way.
    Permanent,
    /// The server could not be reached.
    Unreachable,
    /// The server sent nothing for a whole timeout.
    Silent,
    /// The answer broke off, or was a passing failure.
    Transient,
    /// The server asked for fewer requests.
    RateLimited,
    /// An HTTP/2 server did not start on the request, often because it was closing the connection.
    Declined,
}

impl RetryClass {
    pub(crate) fn of_answer(status: StatusCode, headers: &HeaderMap) -> Self {
        match status.as_u16() {
            429 => Self::RateLimited,
            403 if retry_after(headers).is_some() => Self::RateLimited,
            408 | 500..=599 => Self::Transient,
            _ => Self::Permanent,
        }
    }
}

/// Why a request got no response, or a body did not arrive whole.
pub(crate) enum TransportError {
    /// The server sent nothing for a whole timeout.
    Silent,
    /// The request got no connection in time, although the server was answering others.
    ConnectionBusy,
    Failed(reqwest::Error),
}

impl From<reqwest::Error> for TransportError {
    fn from(cause: reqwest::Error) -> Self {
        if cause.is_timeout() { Self::Silent } else { Self::Failed(cause) }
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
    Error::new(ErrorKind::Unauthorized, format!("`{url}` answered {status}"))
}

/// `error` and all that lies behind it.
pub(super) fn causes(
    error: &reqwest::Error,
) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error as &dyn std::error::Error), |cause| (*cause).source())
}

/// Whether an HTTP/2 server declined to start a request, or closed its connection in an orderly way.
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

    /// An answer that is a failure, in the words of `error`.
    pub(crate) fn answered(error: Error, status: StatusCode, headers: &HeaderMap) -> Self {
        Self {
            error,
            class: RetryClass::of_answer(status, headers),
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
            TransportError::Silent => {
                let why = format!("the server sent nothing for {} s", timeout.as_secs_f32());
                let hint = "check the network and any proxy (`HTTPS_PROXY`), or allow longer with `--timeout`";
                return Self::new(network_error(url, why).hint(hint), RetryClass::Silent);
            }
        };
        // reqwest would print the URL as sent, which may hold a token.
        let cause = cause.without_url();
        let deepest = causes(&cause).last();
        let why = deepest.map(ToString::to_string).unwrap_or_default();
        let (class, hint) = if cause.is_builder() {
            (
                RetryClass::Permanent,
                "check the URL, and that the credentials hold no line break".to_owned(),
            )
        } else if deepest.is_some_and(is_declined) {
            return Self::declined(url);
        } else if let Some(advice) = deepest.and_then(tls_advice) {
            (RetryClass::Permanent, advice)
        } else {
            let hint = "check the URL, the network and any proxy (`HTTPS_PROXY`, `NO_PROXY`), then try again";
            (
                if cause.is_connect() { RetryClass::Unreachable } else { RetryClass::Transient },
                hint.to_owned(),
            )
        };
        Self::new(fetch_failed(url).caused_by_in_words(cause, &why).hint(hint), class)
    }

    fn declined(url: &Url) -> Self {
        let error =
            network_error(url, "the server declined the request, or closed its HTTP/2 connection")
                .hint("try again later, or with a lower `--max-connections`");
        Self::new(error, RetryClass::Declined)
    }

    pub(super) fn status(url: &Url, status: StatusCode, headers: &HeaderMap) -> Self {
        let hint = match RetryClass::of_answer(status, headers) {
            RetryClass::RateLimited => {
                "this is a rate limit; try again later, or with a lower `--max-connections`"
            }
            RetryClass::Transient => "try again later, or contact the server's administrator",
            _ => "check the URL, or contact the server's administrator",
        };
        let error = network_error(url, format!("the server answered {status}")).hint(hint);
        Self::answered(error, status, headers)
    }

    pub(super) fn detail(self, line: String) -> Self {
        Self { error: self.error.detail(line), ..self }
    }
}

/// The failures of one request so far, which decide whether it gets another attempt.
pub(crate) struct Retries {
    is_upload: bool,
    attempts: u32,
    silences: u32,
    pub(super) since: Instant,
}

impl Retries {
    pub(crate) fn of_read() -> Self {
        Self { is_upload: false, attempts: 0, silences: 0, since: Instant::now() }
    }

    /// An upload is costly, so it gets fewer attempts than a read, and further apart.
    pub(crate) fn of_upload() -> Self {
        Self { is_upload: true, ..Self::of_read() }
    }

    /// Waits until it is time for another attempt, or gives the error to end with.
    pub(crate) async fn wait(
        &mut self,
        failure: FailedAttempt,
        progress: &dyn Progress,
    ) -> Result<()> {
        let Some(pause) = self.pause(&failure) else {
            let mut error = failure.error;
            if let Some(asked) = failure.retry_after.filter(|asked| *asked > LONGEST_WAIT) {
                error = error.detail(format!("it asks to be left alone for {} s", asked.as_secs()));
            }
            if self.attempts > 1 {
                error = error.detail(format!("gave up after {} attempts", self.attempts));
            }
            return Err(error);
        };
        progress.debug(format_args!("{}; trying again in {pause:.1?}", failure.error.one_line()));
        if let Some(asked) = failure.retry_after.filter(|_| pause > NOTICEABLE) {
            let seconds = asked.min(pause).as_secs();
            progress
                .warning(&format!("the server is busy, so Kerpin waits {seconds} s as it asks"));
        }
        tokio::time::sleep(pause).await;
        Ok(())
    }

    fn pause(&mut self, failure: &FailedAttempt) -> Option<Duration> {
        let asked = failure.retry_after.unwrap_or_default();
        self.attempts += 1;
        self.silences += u32::from(failure.class == RetryClass::Silent);
        let waited = self.since.elapsed();
        let is_allowed = match failure.class {
            RetryClass::Permanent => false,
            _ if self.is_upload => self.attempts < UPLOAD_ATTEMPTS && asked <= LONGEST_WAIT,
            RetryClass::Silent if self.silences == 1 => true,
            RetryClass::RateLimited => {
                self.attempts < ATTEMPTS_WHEN_LIMITED
                    && asked <= LONGEST_WAIT
                    && waited < LONGEST_WAIT
            }
            RetryClass::Silent
            | RetryClass::Unreachable
            | RetryClass::Transient
            | RetryClass::Declined => {
                self.attempts == 1 || (self.attempts < ATTEMPTS && waited < PATIENCE)
            }
        };
        is_allowed.then(|| match failure.class {
            _ if self.is_upload => asked + backoff(self.attempts + 2),
            RetryClass::RateLimited => asked + backoff(self.attempts),
            _ => asked.min(LONGEST_PAUSE) + backoff(self.attempts),
        })
    }
}

/// Grows with the number of `attempts`, with jitter so that clients do not come back together.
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
    fn the_first_silence_gets_one_more_attempt_whatever_came_before() {
        let mut retries = Retries::of_read();
        assert!(retries.pause(&failure(RetryClass::Transient, 0)).is_some());
        retries.since -= PATIENCE * 2;
        assert!(retries.pause(&failure(RetryClass::Silent, 0)).is_some());
        assert!(retries.pause(&failure(RetryClass::Silent, 0)).is_none());
    }

    #[test]
    fn a_rate_limit_is_waited_out_in_full_or_not_at_all() {
        for mut retries in [Retries::of_read(), Retries::of_upload()] {
            assert!(retries.pause(&failure(RetryClass::RateLimited, 60)).unwrap() >= LONGEST_WAIT);
            assert!(retries.pause(&failure(RetryClass::RateLimited, u64::MAX)).is_none());
        }
    }
}
