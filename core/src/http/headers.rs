//! Parses response headers.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use reqwest::header::{self, AsHeaderName, HeaderMap};

pub(crate) fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

pub(crate) fn header_date(headers: &HeaderMap, name: header::HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(header_text(headers, name)?).ok()
}

/// Returns the time in the response's `Date` header, or the current time if there is none.
pub(crate) fn served_at(headers: &HeaderMap) -> SystemTime {
    header_date(headers, header::DATE).unwrap_or_else(SystemTime::now)
}

/// Returns `Last-Modified`, if the date reliably identifies the contents. HTTP dates have whole
/// seconds, so a file that was served just after a change could change again with the same date.
pub(crate) fn reliable_last_modified(headers: &HeaderMap) -> Option<&str> {
    let age =
        served_at(headers).duration_since(header_date(headers, header::LAST_MODIFIED)?).ok()?;
    header_text(headers, header::LAST_MODIFIED).filter(|_| age >= Duration::from_secs(2))
}

/// Returns how long the server requires clients to wait, from `Retry-After` or from GitHub's rate
/// limit headers.
pub(crate) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let until = |time: SystemTime| time.duration_since(served_at(headers)).unwrap_or_default();
    if let Some(value) = header_text(headers, header::RETRY_AFTER) {
        let seconds = value.trim().parse().ok().map(Duration::from_secs);
        let date = || header_date(headers, header::RETRY_AFTER).map(until);
        return Some(seconds.or_else(date).unwrap_or_default());
    }
    if header_text(headers, "x-ratelimit-remaining") != Some("0") {
        return None;
    }
    let reset = Duration::from_secs(header_text(headers, "x-ratelimit-reset")?.parse().ok()?);
    UNIX_EPOCH.checked_add(reset).map(until)
}

#[cfg(test)]
pub(crate) fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
    pairs
        .iter()
        .map(|(name, value)| (header::HeaderName::from_static(name), value.parse().unwrap()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SERVED: (&str, &str) = ("date", "Sun, 20 Dec 2026 06:00:02 GMT");

    #[test]
    fn a_last_modified_date_equal_to_the_response_date_is_not_trusted() {
        assert_eq!(reliable_last_modified(&headers(&[SERVED, ("last-modified", SERVED.1)])), None);
        let earlier = "Sun, 20 Dec 2026 06:00:00 GMT";
        assert_eq!(
            reliable_last_modified(&headers(&[SERVED, ("last-modified", earlier)])),
            Some(earlier)
        );
    }

    #[test]
    fn the_retry_delay_is_computed_with_the_servers_clock() {
        let wait = |pairs: &[_]| retry_after(&headers(pairs)).map(|wait| wait.as_secs());
        assert_eq!(wait(&[SERVED, ("retry-after", "Sun, 20 Dec 2026 06:00:09 GMT")]), Some(7));
        assert_eq!(wait(&[("retry-after", "3")]), Some(3));
        let reset = ("x-ratelimit-reset", "1797746412");
        assert_eq!(wait(&[SERVED, ("x-ratelimit-remaining", "0"), reset]), Some(10));
        assert_eq!(wait(&[SERVED, ("x-ratelimit-remaining", "9"), reset]), None);
    }
}
