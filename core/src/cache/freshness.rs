//! How long an answer may be reused, and how to ask whether it still holds (RFC 9111).

use std::time::{SystemTime, UNIX_EPOCH};

use reqwest::header::{self, HeaderMap};
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::http::headers::{header_date, header_text, served_at, settled_date};
use crate::http::{Condition, ResponseHead};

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
    /// Stands for the credentials that were sent. With others, a server may answer otherwise.
    reader: Option<String>,
    stored: u64,
    /// The seconds from `stored` for which it is fresh.
    life: u64,
    /// What the server gave it in all, which holds again after a 304 that gives nothing.
    lifetime: Option<u64>,
    etag: Option<String>,
    modified: Option<String>,
    /// Stands for the URL that `etag` or `modified` is from.
    target: Option<Digest>,
}

impl CacheStamp {
    /// `None` if the server forbids storing the answer. `confirmed` is the stamp that a 304 renews.
    pub(crate) fn new(
        found: bool,
        reader: Option<String>,
        head: &ResponseHead,
        confirmed: Option<Self>,
    ) -> Option<Self> {
        let headers = &head.headers;
        let lifetime = match Lifetime::of(headers) {
            Lifetime::NoStore => return None,
            Lifetime::Seconds(seconds) => Some(seconds),
            Lifetime::Unsaid => confirmed.as_ref().and_then(|stamp| stamp.lifetime),
        };
        let mut life = lifetime.map_or(LONGEST_LIFE, |seconds| remaining(seconds, headers));
        for (status, headers) in &head.redirects {
            life = life.min(match Lifetime::of(headers) {
                Lifetime::Seconds(seconds) => remaining(seconds, headers),
                Lifetime::Unsaid if matches!(status.as_u16(), 301 | 308) => LONGEST_LIFE,
                // The redirect has to be asked for again, but what it led to can be confirmed.
                Lifetime::Unsaid | Lifetime::NoStore => 0,
            });
        }
        let (etag, modified) = match confirmed {
            Some(stamp) => (stamp.etag, stamp.modified),
            None => (
                header_text(headers, header::ETAG).map(str::to_owned),
                settled_date(headers).map(str::to_owned),
            ),
        };
        let target = Some(Condition::target_of(&head.url, etag.is_some()));
        Some(Self { found, reader, stored: now(), life, lifetime, etag, modified, target })
    }

    pub(crate) fn is_fresh(&self, reader: Option<&str>) -> bool {
        self.reader.as_deref() == reader
            && now().checked_sub(self.stored).is_some_and(|age| age < self.life)
    }

    /// How to ask whether the answer still holds. A date would hold for any reader's answer alike.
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

/// For how long a server says that its answer holds.
#[derive(Debug, PartialEq, Eq)]
enum Lifetime {
    NoStore,
    Seconds(u64),
    Unsaid,
}

impl Lifetime {
    /// Of several statements the strictest counts, and a malformed one means stale.
    fn of(headers: &HeaderMap) -> Self {
        let mut shortest = None::<u64>;
        for directive in members(headers, header::CACHE_CONTROL) {
            let seconds = match directive.split_once('=').unwrap_or((&directive, "")) {
                ("no-store", _) => return Self::NoStore,
                ("no-cache", _) => 0,
                ("max-age", seconds) => delta_seconds(seconds.trim_matches('"')).unwrap_or(0),
                _ => continue,
            };
            shortest = Some(shortest.map_or(seconds, |other| other.min(seconds)));
        }
        if members(headers, header::VARY).any(|name| name == "*") {
            return Self::Seconds(0);
        }
        if shortest.is_none() && headers.contains_key(header::EXPIRES) {
            let expiry = header_date(headers, header::EXPIRES).unwrap_or(UNIX_EPOCH);
            shortest =
                Some(expiry.duration_since(served_at(headers)).unwrap_or_default().as_secs());
        }
        shortest.map_or(Self::Unsaid, Self::Seconds)
    }
}

/// What is left of a `lifetime`, after the time that the answer has spent in caches on the way.
fn remaining(lifetime: u64, headers: &HeaderMap) -> u64 {
    let stated = members(headers, header::AGE).next().and_then(|age| delta_seconds(&age));
    let apparent = served_at(headers).elapsed().unwrap_or_default().as_secs();
    lifetime.saturating_sub(stated.unwrap_or(0).max(apparent)).min(LONGEST_LIFE)
}

/// The lower-case items of a header that is a list.
fn members(headers: &HeaderMap, name: header::HeaderName) -> impl Iterator<Item = String> {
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
    fn a_server_can_shorten_the_five_minutes_but_not_lengthen_them() {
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
    fn an_answer_expires_and_holds_for_one_reader() {
        let mut stamp = stamp(&head(&[])).unwrap();
        assert!(stamp.is_fresh(None) && !stamp.is_fresh(Some("other")));
        stamp.stored -= 300;
        assert!(!stamp.is_fresh(None));
    }

    #[test]
    fn a_304_keeps_the_lifetime_that_it_does_not_repeat() {
        let first = stamp(&head(&[("cache-control", "no-cache")]));
        assert_eq!(CacheStamp::new(true, None, &head(&[]), first).unwrap().life, 0);
    }

    #[test]
    fn a_temporary_redirect_is_not_reused_unless_it_says_so() {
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
