//! What a caller adds to a request, and what it gets back.

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use url::{Position, Url};

use crate::digest::Digest;

#[derive(Default)]
pub(crate) struct RequestHeaders {
    pub(crate) always: HeaderMap,
    pub(crate) condition: Option<Condition>,
}

/// `If-None-Match` or `If-Modified-Since`. It means something only at the URL that gave the validator,
/// and a redirect may lead elsewhere by now.
pub(crate) struct Condition {
    pub(crate) name: HeaderName,
    pub(crate) value: HeaderValue,
    pub(crate) target: Digest,
}

impl Condition {
    /// Stands for `url`, which may hold a signature. A tag holds under a new signature too.
    pub(crate) fn target_of(url: &Url, is_tag: bool) -> Digest {
        Digest::of(if is_tag { &url[..Position::AfterPath] } else { url.as_str() })
    }
}

/// An answer without its body.
pub(crate) struct ResponseHead {
    /// Where it came from, after any redirects.
    pub(crate) url: Url,
    pub(crate) headers: HeaderMap,
    pub(crate) redirects: Vec<(StatusCode, HeaderMap)>,
}

pub(crate) enum HttpOutcome {
    /// The sink holds the body.
    Found(ResponseHead),
    Unchanged(ResponseHead),
    Absent(ResponseHead),
}

impl ResponseHead {
    /// For a URL that turned out to be a directory. What its page says of itself does not matter.
    pub(super) fn of_directory(url: Url) -> Self {
        Self { url, headers: HeaderMap::new(), redirects: Vec::new() }
    }
}
