//! Reading the headers of an answer.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use reqwest::header::{self, AsHeaderName, HeaderMap};

pub(crate) fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

pub(crate) fn header_date(headers: &HeaderMap, name: header::HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(header_text(headers, name)?).ok()
}

/// When the answer was made, by the server's clock if it gives that.
pub(crate) fn served_at(headers: &HeaderMap) -> SystemTime {
    header_date(headers, header::DATE).unwrap_or_else(SystemTime::now)
}

/// `Last-Modified`, if it can stand for the contents. A date has whole seconds, so it cannot vouch for
/// a file that changed in the second in which it was served.
pub(crate) fn settled_date(headers: &HeaderMap) -> Option<&str> {
    let age =
        served_at(headers).duration_since(header_date(headers, header::LAST_MODIFIED)?).ok()?;
    header_text(headers, header::LAST_MODIFIED).filter(|_| age >= Duration::from_secs(2))
}

/// How long the server asks to be left alone: by `Retry-After`, or by GitHub's headers for a used-up quota.
pub(crate) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let until = |moment: SystemTime| moment.duration_since(served_at(headers)).unwrap_or_default();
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
    fn a_date_from_the_second_of_serving_is_not_trusted() {
        assert_eq!(settled_date(&headers(&[SERVED, ("last-modified", SERVED.1)])), None);
        let earlier = "Sun, 20 Dec 2026 06:00:00 GMT";
        assert_eq!(settled_date(&headers(&[SERVED, ("last-modified", earlier)])), Some(earlier));
    }

    #[test]
    fn a_wait_is_reckoned_by_the_servers_clock() {
        let wait = |pairs: &[_]| retry_after(&headers(pairs)).map(|wait| wait.as_secs());
        assert_eq!(wait(&[SERVED, ("retry-after", "Sun, 20 Dec 2026 06:00:09 GMT")]), Some(7));
        assert_eq!(wait(&[("retry-after", "3")]), Some(3));
        let reset = ("x-ratelimit-reset", "1797746412");
        assert_eq!(wait(&[SERVED, ("x-ratelimit-remaining", "0"), reset]), Some(10));
        assert_eq!(wait(&[SERVED, ("x-ratelimit-remaining", "9"), reset]), None);
    }
}
