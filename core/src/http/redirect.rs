//! Follows redirects, and selects the credentials and conditional headers for each URL separately.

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

const MAX_REDIRECTS: usize = 10;

/// The response after all redirects have been followed.
pub(super) struct FinalResponse {
    pub(super) head: ResponseHead,
    /// The response's headers have been moved into `head`.
    pub(super) response: Incoming,
    /// Whether a redirect added a trailing slash. Servers do this for directories, and some servers
    /// do it for every URL.
    pub(super) has_added_slash: bool,
}

pub(super) async fn follow(
    http: &Http,
    method: &Method,
    url: &Url,
    headers: &RequestHeaders,
    limit: &RequestLimit,
) -> Result<FinalResponse, FailedAttempt> {
    let mut current = url.clone();
    let mut redirects = Vec::new();
    let mut has_added_slash = false;
    while redirects.len() <= MAX_REDIRECTS {
        let read = Read {
            method,
            url: &current,
            original_url: url,
            headers: headers_for(&current, headers),
        };
        let sent = Instant::now();
        let mut response = send_read(http, &read).await?;
        let status = response.status();
        let shown = if redirects.is_empty() { current.as_str() } else { without_query(&current) };
        http.progress.debug(format_args!("{method} {shown} {}", status.as_u16()));
        let is_limited =
            RetryClass::of_response(status, response.headers()) == RetryClass::RateLimited;
        if redirects.is_empty() && !is_limited {
            limit.on_response(sent.elapsed(), connection_use(&response));
        }
        let headers = std::mem::take(response.response.headers_mut());
        if !matches!(status.as_u16(), 301..=303 | 307 | 308) {
            // Ignore a slash that was added to a different path, such as a sign-in page.
            let name = url.path().rsplit('/').next().unwrap_or_default();
            has_added_slash &= current.path().contains(&format!("/{name}/"));
            let head = ResponseHead { url: current, headers, redirects };
            return Ok(FinalResponse { head, response, has_added_slash });
        }
        let next = redirect_target(&current, &headers)
            .map_err(|why| network_error(url, why).hint("contact the server's administrator"))?;
        response.drain().await;
        has_added_slash |= next.path().strip_suffix('/') == Some(current.path());
        redirects.push((status, headers));
        current = next;
    }
    Err(network_error(url, format!("the server redirected more than {MAX_REDIRECTS} times"))
        .hint("check the URL and the credentials, since a sign-in page can cause a redirect loop")
        .into())
}

impl FinalResponse {
    pub(super) fn status(&self) -> StatusCode {
        self.response.status()
    }
}

fn headers_for(url: &Url, requested: &RequestHeaders) -> HeaderMap {
    let mut headers = requested.always.clone();
    if let Some(Condition { name, value, target }) = &requested.condition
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
        .ok_or("the server redirected to an invalid URL")?;
    let _ = (next.set_username(""), next.set_password(None));
    match (current.scheme(), next.scheme()) {
        (_, "https") | ("http", "http") => Ok(next),
        (_, "http") => Err("the server redirected from https to http, which Kerpin does not allow"),
        _ => Err("the server redirected to a URL that is not http or https"),
    }
}

/// Returns `url` without its query. The query of a redirect target often contains a signature.
pub(super) fn without_query(url: &Url) -> &str {
    &url[..url::Position::AfterPath]
}
