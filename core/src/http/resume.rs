//! Going on with a body that broke off, only while it is the same body (RFC 9110, 13.1.5 and 14).

use reqwest::header::{self, HeaderMap, HeaderValue};

use super::headers::{header_text, settled_date};

/// What proves that a later range belongs to the body whose start is held.
pub(super) struct Validator(HeaderValue);

impl Validator {
    /// `None` if the answer has nothing that `If-Range` may carry. A weak tag rules out the date too.
    pub(super) fn of(headers: &HeaderMap) -> Option<Self> {
        let text = match header_text(headers, header::ETAG) {
            Some(tag) => Some(tag).filter(|tag| tag.starts_with('"')),
            None => settled_date(headers),
        };
        text?.parse().ok().map(Self)
    }

    pub(super) fn ask_for_rest(&self, offset: u64, request: &mut HeaderMap) {
        if let Ok(range) = HeaderValue::try_from(format!("bytes={offset}-")) {
            request.insert(header::RANGE, range);
            request.insert(header::IF_RANGE, self.0.clone());
        }
    }

    /// Whether a partial answer agrees with it. Some servers take ranges and ignore `If-Range`.
    pub(super) fn is_met_by(&self, headers: &HeaderMap) -> bool {
        let is_tag = self.0.as_bytes().starts_with(b"\"");
        headers
            .get(if is_tag { header::ETAG } else { header::LAST_MODIFIED })
            .is_none_or(|now| *now == self.0)
    }
}

/// The `Content-Range` of a partial answer.
pub(super) struct ContentRange {
    pub(super) first: u64,
    /// The size of the whole.
    pub(super) total: u64,
}

impl ContentRange {
    pub(super) fn of(headers: &HeaderMap) -> Option<Self> {
        let range = header_text(headers, header::CONTENT_RANGE)?.strip_prefix("bytes ")?;
        let (first, _) = range.split_once('-')?;
        let (_, total) = range.split_once('/')?;
        Some(Self { first: first.parse().ok()?, total: total.parse().ok()? })
    }
}
