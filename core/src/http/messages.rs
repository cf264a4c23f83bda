//! Defines the request headers that callers pass to the HTTP client, and the results it returns.

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use url::{Position, Url};

use crate::digest::Digest;

#[derive(Default)]
pub(crate) struct RequestHeaders {
    pub(crate) always: HeaderMap,
    pub(crate) condition: Option<Condition>,
}

/// An `If-None-Match` or `If-Modified-Since` header. The header is valid only for the URL that
/// returned the validator, and a redirect may now lead to a different URL.
pub(crate) struct Condition {
    pub(crate) name: HeaderName,
    pub(crate) value: HeaderValue,
    pub(crate) target: Digest,
}

impl Condition {
    /// Returns a digest of `url`, because the URL itself may contain a signature. For an ETag, the
    /// query is ignored, since the ETag remains valid when the signature changes.
    pub(crate) fn target_of(url: &Url, is_etag: bool) -> Digest {
        Digest::of(if is_etag { &url[..Position::AfterPath] } else { url.as_str() })
    }
}

/// A response without its body.
pub(crate) struct ResponseHead {
    /// The URL that sent the response, after any redirects.
    pub(crate) url: Url,
    pub(crate) headers: HeaderMap,
    pub(crate) redirects: Vec<(StatusCode, HeaderMap)>,
}

pub(crate) enum HttpOutcome {
    /// The body was written to the sink.
    Found(ResponseHead),
    Unchanged(ResponseHead),
    Absent(ResponseHead),
}

impl ResponseHead {
    /// Creates the head for a URL that is a directory. The headers of its HTML page are irrelevant.
    pub(super) fn of_directory(url: Url) -> Self {
        Self { url, headers: HeaderMap::new(), redirects: Vec::new() }
    }
}
