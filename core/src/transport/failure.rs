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
pub(super) enum Nature {
    /// Another attempt would end the same way.
    Final,
    /// The server could not be reached, or fell silent.
    Silent,
    /// The answer broke off, or was a passing failure.
    Passing,
    /// The server asked for fewer requests.
    Limited,
    /// Kerpin withdrew it, having opened more connections than the server accepts.
    Crowded,
}

pub(super) struct Failure {
    pub(super) error: Error,
    pub(super) nature: Nature,
    retry_after: Option<Duration>,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, nature: Nature::Final, retry_after: None }
    }
}

pub(super) fn network(url: &Url, why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Network, format!("could not fetch `{url}`")).detail(why)
}

impl Failure {
    pub(super) fn transport(url: &Url, cause: reqwest::Error, timeout: Duration) -> Self {
        // reqwest would print the URL as sent, which may hold a token.
        let cause = cause.without_url();
        let nature =
            if cause.is_connect() || cause.is_timeout() { Nature::Silent } else { Nature::Passing };
        let deepest = std::iter::successors(cause.source(), |cause| (*cause).source()).last();
        let why = deepest.map_or_else(|| cause.to_string(), ToString::to_string);
        let (error, nature) = if cause.is_builder() {
            (
                network(url, why)
                    .hint("check the URL, and that the credentials hold no line break"),
                Nature::Final,
            )
        } else if cause.is_timeout() {
            let error =
                network(url, format!("the server sent nothing for {} s", timeout.as_secs_f32()));
            (
                error.hint(
                    "check the network and any proxy (`HTTPS_PROXY`), or allow longer with \
                     `--timeout`",
                ),
                nature,
            )
        } else if why.contains("certificate") {
            let hint = "if your company has its own certificate authority, add it to the system's \
                        store or name its PEM file in `SSL_CERT_FILE`";
            (network(url, why).hint(hint), Nature::Final)
        } else {
            (
                network(url, why).hint(
                    "check the URL, the network and any proxy (`HTTPS_PROXY`, `NO_PROXY`), then \
                     try again",
                ),
                nature,
            )
        };
        Self { error, nature, retry_after: None }
    }

    pub(super) fn crowded(url: &Url) -> Self {
        let error = network(url, "the server seems to take few connections at a time");
        Self { error, nature: Nature::Crowded, retry_after: None }
    }

    pub(super) fn status(url: &Url, status: StatusCode, headers: &HeaderMap) -> Self {
        let (nature, hint) = match status.as_u16() {
            429 => (Nature::Limited, "try again later, or with a lower `--max-connections`"),
            407 => (Nature::Final, "put the proxy's user name and password in `HTTPS_PROXY`"),
            408 | 500..=599 => {
                (Nature::Passing, "try again later, or tell whoever runs that server")
            }
            _ => (Nature::Final, "check the URL, or tell whoever runs that server"),
        };
        let error = network(url, format!("the server answered {status}")).hint(hint);
        Self { error, nature, retry_after: retry_after(headers) }
    }

    /// How long to wait before trying again, after so many `attempts` over so long; or `None`.
    pub(super) fn pause(&self, attempts: u32, waited: Duration) -> Option<Duration> {
        let allowed = match self.nature {
            Nature::Final => false,
            // Spread out, so that they do not come back as one burst.
            Nature::Crowded => return Some(Duration::from_millis(fastrand::u64(..100))),
            Nature::Limited => attempts < ATTEMPTS_WHEN_LIMITED && waited < PATIENCE * 4,
            Nature::Silent | Nature::Passing => attempts < ATTEMPTS && waited < PATIENCE,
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

/// Whether a body starts like a web page, which no file of an index does.
pub(super) fn is_html(body: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&body[..body.len().min(512)]).to_ascii_lowercase();
    let start = start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    start.starts_with('<')
        && ["<!doctype html", "<html", "<head", "<body", "<form", "<script"]
            .iter()
            .any(|tag| start.contains(tag))
}

pub(super) const HTML_DETAIL: &str = "the server answered with an HTML page, such as a sign-in \
                                      page, so this is not an index or not open to you";
