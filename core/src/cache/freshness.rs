//! How long an answer may be reused, and how to ask whether it still holds.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use reqwest::header::{self, HeaderMap};
use serde::{Deserialize, Serialize};

use crate::http::header_text;

const LONGEST_LIFE: u64 = 300;

/// How new an answer has to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// One from the last five minutes will do.
    Recent,
    /// The server has to confirm it.
    Confirmed,
}

/// What is kept beside a cached answer.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CacheStamp {
    pub(crate) found: bool,
    /// Some servers answer 404 to anonymous requests, so gaining credentials outdates an answer.
    with_credentials: bool,
    stored: u64,
    life: u64,
    etag: Option<String>,
    modified: Option<String>,
}

impl CacheStamp {
    /// `None` if the server forbids storing the answer.
    pub(crate) fn new(
        found: bool,
        with_credentials: bool,
        headers: &HeaderMap,
        earlier: Option<Self>,
    ) -> Option<Self> {
        let (etag, modified) =
            earlier.map(|stamp| (stamp.etag, stamp.modified)).unwrap_or_default();
        Some(Self {
            found,
            with_credentials,
            stored: now(),
            life: life(headers)?,
            etag: header_text(headers, header::ETAG).map(str::to_owned).or(etag),
            modified: settled_date(headers).or(modified),
        })
    }

    pub(crate) fn is_fresh(&self, with_credentials: bool) -> bool {
        self.with_credentials == with_credentials
            && now().checked_sub(self.stored).is_some_and(|age| age < self.life)
    }

    pub(crate) fn add_conditions(&self, headers: &mut HeaderMap) {
        let condition = match (&self.etag, &self.modified) {
            _ if !self.found => None,
            (Some(etag), _) => Some((header::IF_NONE_MATCH, etag)),
            (None, modified) => modified.as_ref().map(|date| (header::IF_MODIFIED_SINCE, date)),
        };
        headers.extend(condition.and_then(|(name, value)| Some((name, value.parse().ok()?))));
    }
}

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

fn date(headers: &HeaderMap, name: header::HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(header_text(headers, name)?).ok()
}

/// A date has whole seconds, so it cannot vouch for a file that changed in the second it was served.
fn settled_date(headers: &HeaderMap) -> Option<String> {
    let served = date(headers, header::DATE).unwrap_or_else(SystemTime::now);
    let age = served.duration_since(date(headers, header::LAST_MODIFIED)?).ok()?;
    let text = header_text(headers, header::LAST_MODIFIED)?;
    (age >= Duration::from_secs(2)).then(|| text.to_owned())
}

fn life(headers: &HeaderMap) -> Option<u64> {
    let until_expiry = || {
        let served = date(headers, header::DATE).unwrap_or_else(SystemTime::now);
        date(headers, header::EXPIRES)?.duration_since(served).ok()
    };
    let mut life = if headers.contains_key(header::EXPIRES) {
        until_expiry().unwrap_or_default().as_secs()
    } else {
        u64::MAX
    };
    let mut must_ask = false;
    let values =
        headers.get_all(header::CACHE_CONTROL).iter().filter_map(|value| value.to_str().ok());
    for directive in values
        .flat_map(|value| value.split(','))
        .map(|directive| directive.trim().to_ascii_lowercase())
    {
        match directive.split_once('=').unwrap_or((&directive, "")) {
            ("no-store", _) => return None,
            ("no-cache", _) => must_ask = true,
            ("max-age", seconds) => life = seconds.trim_matches('"').parse().unwrap_or(0),
            _ => {}
        }
    }
    let age = header_text(headers, header::AGE).and_then(|age| age.parse().ok()).unwrap_or(0);
    Some(if must_ask { 0 } else { life.saturating_sub(age).min(LONGEST_LIFE) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
        pairs
            .iter()
            .map(|(name, value)| (header::HeaderName::from_static(name), value.parse().unwrap()))
            .collect()
    }

    #[test]
    fn a_server_can_shorten_the_five_minutes_but_not_lengthen_them() {
        assert_eq!(life(&headers(&[])), Some(300));
        assert_eq!(life(&headers(&[("cache-control", "public, max-age=86400")])), Some(300));
        assert_eq!(life(&headers(&[("cache-control", "max-age=60"), ("age", "45")])), Some(15));
        assert_eq!(life(&headers(&[("cache-control", "No-Cache, max-age=60")])), Some(0));
        assert_eq!(life(&headers(&[("expires", "0")])), Some(0));
        assert_eq!(life(&headers(&[("cache-control", "no-store")])), None);
    }

    #[test]
    fn an_answer_expires() {
        let mut stamp = CacheStamp::new(true, false, &headers(&[]), None).unwrap();
        assert!(stamp.is_fresh(false) && !stamp.is_fresh(true));
        stamp.stored -= 300;
        assert!(!stamp.is_fresh(false));
    }

    #[test]
    fn a_date_from_the_second_of_serving_is_not_trusted() {
        let modified = ("last-modified", "Sun, 20 Dec 2026 06:00:00 GMT");
        assert_eq!(settled_date(&headers(&[modified, ("date", modified.1)])), None);
        assert!(
            settled_date(&headers(&[modified, ("date", "Sun, 20 Dec 2026 06:00:02 GMT")]))
                .is_some()
        );
    }
}
