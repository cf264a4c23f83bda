//! Following redirects, with the credentials and conditions that belong to each URL on the way.

use std::time::Instant;

use reqwest::header::{self, HeaderMap};
use reqwest::{Method, Response, StatusCode, Version};
use url::Url;

use super::authorize::{Read, send_read};
use super::connection::Http;
use super::headers::header_text;
use super::limit::{ConnectionUse, RequestLimit};
use super::messages::{Condition, RequestHeaders, ResponseHead};
use super::pool::Incoming;
use super::retry::{FailedAttempt, RetryClass, network_error};

const REDIRECTS: usize = 10;

/// The answer at the end of the redirects.
pub(super) struct LastAnswer {
    pub(super) head: ResponseHead,
    /// Its headers have moved into `head`.
    pub(super) response: Incoming,
    /// Whether a redirect added a last slash, as it does for a directory and, on some servers, for any URL.
    pub(super) gained_slash: bool,
}

pub(super) async fn follow(
    http: &Http,
    method: &Method,
    url: &Url,
    headers: &RequestHeaders,
    limit: &RequestLimit,
) -> Result<LastAnswer, FailedAttempt> {
    let mut current = url.clone();
    let mut redirects = Vec::new();
    let mut gained_slash = false;
    while redirects.len() <= REDIRECTS {
        let read =
            Read { method, url: &current, named: url, headers: headers_for(&current, headers) };
        let sent = Instant::now();
        let mut response = send_read(http, &read).await?;
        let status = response.status();
        let shown = if redirects.is_empty() { current.as_str() } else { without_query(&current) };
        http.progress.debug(format_args!("{method} {shown} {}", status.as_u16()));
        let is_limited =
            RetryClass::of_answer(status, response.headers()) == RetryClass::RateLimited;
        if redirects.is_empty() && !is_limited {
            limit.on_response(sent.elapsed(), connection_use(&response));
        }
        let headers = std::mem::take(response.response.headers_mut());
        if !matches!(status.as_u16(), 301..=303 | 307 | 308) {
            // A sign-in page on the way may have gained a slash of its own.
            let name = url.path().rsplit('/').next().unwrap_or_default();
            gained_slash &= current.path().contains(&format!("/{name}/"));
            let head = ResponseHead { url: current, headers, redirects };
            return Ok(LastAnswer { head, response, gained_slash });
        }
        let next = redirect_target(&current, &headers)
            .map_err(|why| network_error(url, why).hint("contact the server's administrator"))?;
        response.drain().await;
        gained_slash |= next.path().strip_suffix('/') == Some(current.path());
        redirects.push((status, headers));
        current = next;
    }
    Err(network_error(url, format!("it redirects more than {REDIRECTS} times"))
        .hint("a sign-in may be looping; check the URL and the credentials")
        .into())
}

impl LastAnswer {
    pub(super) fn status(&self) -> StatusCode {
        self.response.status()
    }
}

fn headers_for(url: &Url, given: &RequestHeaders) -> HeaderMap {
    let mut headers = given.always.clone();
    if let Some(Condition { name, value, target }) = &given.condition
        && *target == Condition::target_of(url, name == header::IF_NONE_MATCH)
        && !headers.contains_key(header::RANGE)
    {
        headers.insert(name, value.clone());
    }
    headers
}

fn connection_use(response: &Response) -> ConnectionUse {
    let closes = header_text(response.headers(), header::CONNECTION)
        .is_some_and(|value| value.eq_ignore_ascii_case("close"));
    match response.version() {
        Version::HTTP_2 => ConnectionUse::Multiplexed,
        Version::HTTP_11 if !closes => ConnectionUse::KeptAlive,
        _ => ConnectionUse::Closed,
    }
}

fn redirect_target(current: &Url, headers: &HeaderMap) -> Result<Url, &'static str> {
    let location = headers.get(header::LOCATION);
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
pub(super) fn without_query(url: &Url) -> &str {
    &url[..url::Position::AfterPath]
}
