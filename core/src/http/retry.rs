//! What a failed request means: how to word it, and whether to try again.

use std::error::Error as _;
use std::time::{Duration, SystemTime};

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use url::Url;

use crate::{Error, ErrorKind};

const ATTEMPTS: u32 = 5;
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
        let class = if cause.is_connect() || cause.is_timeout() {
            RetryClass::Unreachable
        } else {
            RetryClass::Transient
        };
        let deepest = std::iter::successors(cause.source(), |cause| (*cause).source()).last();
        let why = deepest.map_or_else(|| cause.to_string(), ToString::to_string);
        let (error, class) = if cause.is_builder() {
            (
                network_error(url, why)
                    .hint("check the URL, and that the credentials hold no line break"),
                RetryClass::Permanent,
            )
        } else if cause.is_timeout() {
            let error = network_error(
                url,
                format!("the server sent nothing for {} s", timeout.as_secs_f32()),
            );
            (
                error.hint(
                    "check the network and any proxy (`HTTPS_PROXY`), or allow longer with \
                     `--timeout`",
                ),
                class,
            )
        } else if why.contains("certificate") {
            let hint = "if your company has its own certificate authority, add it to the system's \
                        store or name its PEM file in `SSL_CERT_FILE`";
            (network_error(url, why).hint(hint), RetryClass::Permanent)
        } else {
            (
                network_error(url, why).hint(
                    "check the URL, the network and any proxy (`HTTPS_PROXY`, `NO_PROXY`), then \
                     try again",
                ),
                class,
            )
        };
        Self { error, class, retry_after: None }
    }

    pub(crate) fn crowded(url: &Url) -> Self {
        let error = network_error(url, "the server seems to take few connections at a time");
        Self { error, class: RetryClass::Withdrawn, retry_after: None }
    }

    pub(crate) fn status(url: &Url, status: StatusCode, headers: &HeaderMap) -> Self {
        let (class, hint) = match status.as_u16() {
            429 => {
                (RetryClass::RateLimited, "try again later, or with a lower `--max-connections`")
            }
            407 => {
                (RetryClass::Permanent, "put the proxy's user name and password in `HTTPS_PROXY`")
            }
            408 | 500..=599 => {
                (RetryClass::Transient, "try again later, or tell whoever runs that server")
            }
            _ => (RetryClass::Permanent, "check the URL, or tell whoever runs that server"),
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
        let backoff =
            Duration::from_millis(50 << attempts.min(6)).mul_f32(0.5 + fastrand::f32() / 2.0);
        allowed.then(|| self.retry_after.unwrap_or_default().min(LONGEST_PAUSE) + backoff)
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until_date)
}
