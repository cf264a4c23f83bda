//! Resumes an interrupted download, provided that the file has not changed (RFC 9110, sections
//! 13.1.5 and 14).

use reqwest::header::{self, HeaderMap, HeaderValue};

use super::headers::{header_text, reliable_last_modified};

/// An ETag or date that shows whether a later range belongs to the partly downloaded file.
pub(super) struct Validator(HeaderValue);

impl Validator {
    /// Returns `None` if the response has no validator that `If-Range` allows. If the response has
    /// a weak ETag, its date is not allowed either.
    pub(super) fn of(headers: &HeaderMap) -> Option<Self> {
        let text = match header_text(headers, header::ETAG) {
            Some(tag) => Some(tag).filter(|tag| tag.starts_with('"')),
            None => reliable_last_modified(headers),
        };
        text?.parse().ok().map(Self)
    }

    pub(super) fn request_remaining(&self, offset: u64, request: &mut HeaderMap) {
        if let Ok(range) = HeaderValue::try_from(format!("bytes={offset}-")) {
            request.insert(header::RANGE, range);
            request.insert(header::IF_RANGE, self.0.clone());
        }
    }

    /// Whether a partial response matches this validator. Some servers support ranges but ignore
    /// `If-Range`.
    pub(super) fn matches(&self, headers: &HeaderMap) -> bool {
        let is_etag = self.0.as_bytes().starts_with(b"\"");
        headers
            .get(if is_etag { header::ETAG } else { header::LAST_MODIFIED })
            .is_none_or(|current| *current == self.0)
    }
}

/// The `Content-Range` header of a partial response.
pub(super) struct ContentRange {
    pub(super) first: u64,
    /// The size of the whole file.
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
