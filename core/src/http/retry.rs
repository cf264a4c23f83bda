//! What a failed request means: how to word it, and whether to try again.

use std::error::Error as _;
use std::time::{Duration, SystemTime};

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use url::Url;

use super::tls::is_certificate_error;
use crate::{Error, ErrorKind};

const ATTEMPTS: u32 = 5;
const UPLOAD_ATTEMPTS: u32 = 4;
/// A 429 comes from a live server that wants patience, so it gets more.
const ATTEMPTS_WHEN_LIMITED: u32 = 10;
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// No new attempt starts after this much waiting, so a dead server is reported in half a minute.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RetryClass {
    /// Another attempt would end the same way.
    Permanent,
    /// The server could not be reached, or fell silent.
    Unreachable,
    /// The answer broke off, or was a passing failure.
    Transient,
    /// The server asked for fewer requests.
    RateLimited,
    /// Kerpin withdrew it, having opened more connections than the server accepts.
    Withdrawn,
}

impl RetryClass {
    pub(crate) fn of_status(status: StatusCode) -> Self {
        match status.as_u16() {
            429 => Self::RateLimited,
            408 | 500..=599 => Self::Transient,
            _ => Self::Permanent,
        }
    }
}

/// Grows with the number of `attempts`, with jitter so that clients do not come back together.
fn backoff(attempts: u32) -> Duration {
    Duration::from_millis(50 << attempts.min(6)).mul_f32(0.5 + fastrand::f32() / 2.0)
}

/// How long to wait before sending an upload again, or `None` to give up. An upload is costly, so it
/// gets fewer attempts than a read, and further apart.
pub(crate) fn upload_pause(class: RetryClass, attempts: u32) -> Option<Duration> {
    (class != RetryClass::Permanent && attempts < UPLOAD_ATTEMPTS).then(|| backoff(attempts + 2))
}

pub(crate) struct FailedAttempt {
    pub(crate) error: Error,
    pub(crate) class: RetryClass,
    retry_after: Option<Duration>,
}

impl From<Error> for FailedAttempt {
    fn from(error: Error) -> Self {
        Self { error, class: RetryClass::Permanent, retry_after: None }
    }
}

pub(crate) fn network_error(url: &Url, why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Network, format!("could not fetch `{url}`")).detail(why)
}

impl FailedAttempt {
    pub(crate) fn transport(url: &Url, cause: reqwest::Error, timeout: Duration) -> Self {
        // reqwest would print the URL as sent, which may hold a token.
        let cause = cause.without_url();
        let deepest = std::iter::successors(cause.source(), |cause| (*cause).source()).last();
        let mut why = deepest.map_or_else(|| cause.to_string(), ToString::to_string);
        let (class, hint) = if cause.is_builder() {
            (RetryClass::Permanent, "check the URL, and that the credentials hold no line break")
        } else if cause.is_timeout() {
            why = format!("the server sent nothing for {} s", timeout.as_secs_f32());
            let hint =
                "check the network and any proxy (`HTTPS_PROXY`), or allow longer with `--timeout`";
            (RetryClass::Unreachable, hint)
        } else if deepest.is_some_and(is_certificate_error) {
            let hint = "if your company has its own certificate authority, add it to the system's \
                        store or name its PEM file in `SSL_CERT_FILE`";
            (RetryClass::Permanent, hint)
        } else {
            let hint = "check the URL, the network and any proxy (`HTTPS_PROXY`, `NO_PROXY`), then try again";
            (if cause.is_connect() { RetryClass::Unreachable } else { RetryClass::Transient }, hint)
        };
        Self {
            error: network_error(url, why).with_source(cause).hint(hint),
            class,
            retry_after: None,
        }
    }

    pub(crate) fn crowded(url: &Url) -> Self {
        let error = network_error(url, "the server seems to take few connections at a time");
        Self { error, class: RetryClass::Withdrawn, retry_after: None }
    }

    pub(crate) fn status(url: &Url, status: StatusCode, headers: &HeaderMap) -> Self {
        let class = RetryClass::of_status(status);
        let hint = match class {
            RetryClass::RateLimited => "try again later, or with a lower `--max-connections`",
            RetryClass::Transient => "try again later, or tell whoever runs that server",
            _ if status == 407 => "put the proxy's user name and password in `HTTPS_PROXY`",
            _ => "check the URL, or tell whoever runs that server",
        };
        let error = network_error(url, format!("the server answered {status}")).hint(hint);
        Self { error, class, retry_after: retry_after(headers) }
    }

    /// How long to wait before trying again, after so many `attempts` over so long; or `None`.
    pub(crate) fn pause(&self, attempts: u32, waited: Duration) -> Option<Duration> {
        let allowed = match self.class {
            RetryClass::Permanent => false,
            // Spread out, so that they do not come back as one burst.
            RetryClass::Withdrawn => return Some(Duration::from_millis(fastrand::u64(..100))),
            RetryClass::RateLimited => attempts < ATTEMPTS_WHEN_LIMITED && waited < PATIENCE * 4,
            RetryClass::Unreachable | RetryClass::Transient => {
                attempts < ATTEMPTS && waited < PATIENCE
            }
        };
        allowed.then(|| self.retry_after.unwrap_or_default().min(LONGEST_PAUSE) + backoff(attempts))
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until_date)
}
