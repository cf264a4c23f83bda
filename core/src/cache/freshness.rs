//! Decides how long a cached response stays fresh, and how to revalidate it (RFC 9111).

use std::time::{SystemTime, UNIX_EPOCH};

use reqwest::header::{self, HeaderMap};
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::http::headers::{header_date, header_text, reliable_last_modified, served_at};
use crate::http::{Condition, ResponseHead};

const MAX_LIFETIME_SECONDS: u64 = 300;

/// Whether a cached response may be used without revalidation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// Use the cached response while it is fresh, which is at most five minutes.
    Recent,
    /// Always revalidate the cached response with the server.
    Revalidated,
}

/// The metadata of a cached response.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CacheStamp {
    pub(crate) found: bool,
    /// Identifies the credentials that were sent. Other credentials may get a different response.
    reader: Option<String>,
    stored: u64,
    /// The number of seconds after `stored` for which the response is fresh.
    life: u64,
    /// The full lifetime that the server specified. It applies again after a 304 response that
    /// specifies no lifetime.
    lifetime: Option<u64>,
    etag: Option<String>,
    modified: Option<String>,
    /// The digest of the URL that returned `etag` or `modified`.
    target: Option<Digest>,
}

impl CacheStamp {
    /// Returns `None` if the server forbids storing the response. For a 304 response, `revalidated`
    /// is the previous stamp.
    pub(crate) fn new(
        found: bool,
        reader: Option<String>,
        head: &ResponseHead,
        revalidated: Option<Self>,
    ) -> Option<Self> {
        let headers = &head.headers;
        let lifetime = match Lifetime::of(headers) {
            Lifetime::NoStore => return None,
            Lifetime::Seconds(seconds) => Some(seconds),
            Lifetime::Unspecified => revalidated.as_ref().and_then(|stamp| stamp.lifetime),
        };
        let mut life = lifetime.map_or(MAX_LIFETIME_SECONDS, |seconds| remaining(seconds, headers));
        for (status, headers) in &head.redirects {
            life = life.min(match Lifetime::of(headers) {
                Lifetime::Seconds(seconds) => remaining(seconds, headers),
                Lifetime::Unspecified if matches!(status.as_u16(), 301 | 308) => {
                    MAX_LIFETIME_SECONDS
                }
                // The redirect must be requested again, but its target can still be revalidated.
                Lifetime::Unspecified | Lifetime::NoStore => 0,
            });
        }
        let (etag, modified) = match revalidated {
            Some(stamp) => (stamp.etag, stamp.modified),
            None => (
                header_text(headers, header::ETAG).map(str::to_owned),
                reliable_last_modified(headers).map(str::to_owned),
            ),
        };
        let target = Some(Condition::target_of(&head.url, etag.is_some()));
        Some(Self { found, reader, stored: now(), life, lifetime, etag, modified, target })
    }

    pub(crate) fn is_fresh(&self, reader: Option<&str>) -> bool {
        self.reader.as_deref() == reader
            && now().checked_sub(self.stored).is_some_and(|age| age < self.life)
    }

    /// Returns the conditional header that revalidates the response. A date is used only with the
    /// same credentials, because responses for different users can have the same date.
    pub(crate) fn condition(&self, reader: Option<&str>) -> Option<Condition> {
        let (name, value) = match (&self.etag, &self.modified) {
            _ if !self.found => return None,
            (Some(etag), _) => (header::IF_NONE_MATCH, etag),
            (None, Some(date)) if self.reader.as_deref() == reader => {
                (header::IF_MODIFIED_SINCE, date)
            }
            (None, _) => return None,
        };
        Some(Condition { name, value: value.parse().ok()?, target: self.target? })
    }
}

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// The freshness lifetime that a server specifies for a response.
#[derive(Debug, PartialEq, Eq)]
enum Lifetime {
    NoStore,
    Seconds(u64),
    Unspecified,
}

impl Lifetime {
    /// Parses the caching headers. The strictest directive wins, and a malformed value means stale.
    fn of(headers: &HeaderMap) -> Self {
        let mut shortest = None::<u64>;
        for directive in list_items(headers, header::CACHE_CONTROL) {
            let seconds = match directive.split_once('=').unwrap_or((&directive, "")) {
                ("no-store", _) => return Self::NoStore,
                ("no-cache", _) => 0,
                ("max-age", seconds) => delta_seconds(seconds.trim_matches('"')).unwrap_or(0),
                _ => continue,
            };
            shortest = Some(shortest.map_or(seconds, |other| other.min(seconds)));
        }
        if list_items(headers, header::VARY).any(|name| name == "*") {
            return Self::Seconds(0);
        }
        if shortest.is_none() && headers.contains_key(header::EXPIRES) {
            let expiry = header_date(headers, header::EXPIRES).unwrap_or(UNIX_EPOCH);
            shortest =
                Some(expiry.duration_since(served_at(headers)).unwrap_or_default().as_secs());
        }
        shortest.map_or(Self::Unspecified, Self::Seconds)
    }
}

/// Returns `lifetime` minus the time that the response has spent in intermediate caches.
fn remaining(lifetime: u64, headers: &HeaderMap) -> u64 {
    let stated = list_items(headers, header::AGE).next().and_then(|age| delta_seconds(&age));
    let apparent = served_at(headers).elapsed().unwrap_or_default().as_secs();
    lifetime.saturating_sub(stated.unwrap_or(0).max(apparent)).min(MAX_LIFETIME_SECONDS)
}

/// Returns the items of a comma-separated header, in lower case.
fn list_items(headers: &HeaderMap, name: header::HeaderName) -> impl Iterator<Item = String> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(|item| item.trim().to_ascii_lowercase())
}

fn delta_seconds(text: &str) -> Option<u64> {
    let is_number = !text.is_empty() && text.bytes().all(|digit| digit.is_ascii_digit());
    is_number.then(|| text.parse().unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use reqwest::StatusCode;

    use super::*;
    use crate::http::headers::headers;

    fn head(pairs: &[(&'static str, &str)]) -> ResponseHead {
        ResponseHead {
            url: "http://host/".parse().unwrap(),
            headers: headers(pairs),
            redirects: Vec::new(),
        }
    }

    fn stamp(head: &ResponseHead) -> Option<CacheStamp> {
        CacheStamp::new(true, None, head, None)
    }

    #[test]
    fn a_server_can_shorten_the_five_minute_lifetime_but_not_extend_it() {
        let control = |value| ("cache-control", value);
        for (pairs, life) in [
            (&[][..], Some(300)),
            (&[control("public, max-age=99999999999999999999999")], Some(300)),
            (&[control("max-age=60"), ("age", "45, 2")], Some(15)),
            (&[control("max-age=60"), ("date", "Mon, 01 Jan 2001 00:00:00 GMT")], Some(0)),
            (&[control("max-age=0"), control("max-age=60")], Some(0)),
            (&[control("No-Cache, max-age=60")], Some(0)),
            (&[control("max-age=60"), ("expires", "0")], Some(60)),
            (&[("expires", "0")], Some(0)),
            (&[("vary", "Accept, *")], Some(0)),
            (&[control("no-store")], None),
        ] {
            assert_eq!(stamp(&head(pairs)).map(|stamp| stamp.life), life, "{pairs:?}");
        }
    }

    #[test]
    fn a_response_expires_and_is_fresh_only_for_the_same_credentials() {
        let mut stamp = stamp(&head(&[])).unwrap();
        assert!(stamp.is_fresh(None) && !stamp.is_fresh(Some("other")));
        stamp.stored -= 300;
        assert!(!stamp.is_fresh(None));
    }

    #[test]
    fn a_304_without_a_lifetime_keeps_the_previous_lifetime() {
        let first = stamp(&head(&[("cache-control", "no-cache")]));
        assert_eq!(CacheStamp::new(true, None, &head(&[]), first).unwrap().life, 0);
    }

    #[test]
    fn a_temporary_redirect_is_reused_only_if_it_specifies_a_lifetime() {
        let life = |status, pairs: &[_]| {
            let redirects = vec![(StatusCode::from_u16(status).unwrap(), headers(pairs))];
            stamp(&ResponseHead { redirects, ..head(&[]) }).unwrap().life
        };
        let brief = [("cache-control", "max-age=9")];
        assert_eq!(
            [life(302, &[]), life(302, &brief), life(301, &[]), life(301, &brief)],
            [0, 9, 300, 9]
        );
    }
}
