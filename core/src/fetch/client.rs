//! Reads small files from URLs or paths, and caches the responses.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use reqwest::Method;
use reqwest::header::{CACHE_CONTROL, HeaderValue};
use tokio::sync::Semaphore;
use url::Url;

use super::git::remote::SharedFetches;
use crate::auth::advice;
use crate::cache::{Cache, CacheStamp, Freshness};
use crate::fs::{Text, is_file, read_bytes};
use crate::http::{
    BodyBuffer, HTML_DETAIL, Http, HttpOutcome, IgnoredBody, RequestHeaders, fetch, is_html,
    network_error,
};
use crate::limits::{self, Limit};
use crate::model::{GitUrl, Location};
use crate::settings::NetworkSettings;
use crate::{Error, ErrorKind, Progress, Result};

/// Reads files from URLs and local paths. A missing file is `None`, and any other failure is an
/// error.
pub struct Client {
    pub(crate) http: Http,
    pub(crate) cache: Cache,
    pub(crate) offline: bool,
    pub(crate) progress: Arc<dyn Progress>,
    /// Limits the number of archives that a resolution has open at the same time.
    pub(super) open_archives: Semaphore,
    /// Projects in the same repository share one fetch, so its password is sent only once.
    pub(super) git_fetches: SharedFetches,
    has_possibly_stale_data: AtomicBool,
}

impl Client {
    /// Creates a client. No request is sent yet.
    pub fn new(settings: &NetworkSettings, progress: Arc<dyn Progress>) -> Arc<Self> {
        Arc::new(Self {
            http: Http::new(settings, progress.clone()),
            cache: Cache::new(&settings.cache, progress.clone()),
            offline: settings.offline,
            progress,
            open_archives: Semaphore::new(crate::fs::max_open_files(1024)),
            git_fetches: SharedFetches::default(),
            has_possibly_stale_data: AtomicBool::new(false),
        })
    }

    /// Whether any data returned so far may be stale, and could be revalidated.
    pub(crate) fn may_be_stale(&self) -> bool {
        self.has_possibly_stale_data.load(Ordering::Relaxed)
    }

    /// Records that data came from the cache or a catalog. Either can be stale.
    pub(crate) fn mark_possibly_stale(&self) {
        self.has_possibly_stale_data.store(!self.offline, Ordering::Relaxed);
    }

    /// Reads a file that may change, such as a version list. It is cached only for a short time.
    pub(crate) async fn listing(
        &self,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<Text>> {
        let bytes = match location {
            Location::Path(path) => read_bytes(path, limits::LISTING)?,
            Location::Url(url) => {
                let request = |headers| self.get_index_file(url, headers, limits::LISTING);
                self.get_or_revalidate(url, "GET", freshness, request).await?
            }
        };
        bytes.map(|bytes| Text::decode(&bytes, location)).transpose()
    }

    /// Reads a manifest, bypassing the cache. The caller caches the result after verifying it.
    pub(crate) async fn manifest(&self, location: &Location) -> Result<Option<Text>> {
        let bytes = self.bytes(location, limits::MANIFEST).await?;
        if let (Some(bytes), Location::Url(url)) = (&bytes, location) {
            self.reject_html(url, bytes)?;
        }
        bytes.map(|bytes| Text::decode(&bytes, location)).transpose()
    }

    pub(crate) async fn bytes(&self, location: &Location, limit: Limit) -> Result<Option<Vec<u8>>> {
        let url = match location {
            Location::Path(path) => return read_bytes(path, limit),
            Location::Url(url) => url,
        };
        let mut body = BodyBuffer::new(url, limit);
        let outcome =
            fetch(self.online(url)?, Method::GET, url, RequestHeaders::default(), &mut body)
                .await?;
        Ok(matches!(outcome, HttpOutcome::Found(_)).then(|| body.into_bytes()))
    }

    /// Whether a file exists, without downloading it.
    pub(crate) async fn exists(&self, location: &Location, freshness: Freshness) -> Result<bool> {
        self.probe(Method::HEAD, location, freshness).await
    }

    /// Like [`Self::exists`], for a server that supports only GET.
    pub(crate) async fn exists_with_get(
        &self,
        location: &Location,
        freshness: Freshness,
    ) -> Result<bool> {
        self.probe(Method::GET, location, freshness).await
    }

    async fn probe(
        &self,
        method: Method,
        location: &Location,
        freshness: Freshness,
    ) -> Result<bool> {
        let url = match location {
            Location::Path(path) => return is_file(path),
            Location::Url(url) => url,
        };
        let request = |headers| async {
            Ok((fetch(&self.http, method, url, headers, &mut IgnoredBody).await?, Vec::new()))
        };
        Ok(self.get_or_revalidate(url, "EXISTS", freshness, request).await?.is_some())
    }

    async fn get_index_file(
        &self,
        url: &Url,
        headers: RequestHeaders,
        limit: Limit,
    ) -> Result<(HttpOutcome, Vec<u8>)> {
        let mut body = BodyBuffer::new(url, limit);
        let outcome = fetch(&self.http, Method::GET, url, headers, &mut body).await?;
        let body = body.into_bytes();
        self.reject_html(url, &body)?;
        Ok((outcome, body))
    }

    pub(crate) fn reject_html(&self, url: &Url, start: &[u8]) -> Result<()> {
        if !is_html(start) {
            return Ok(());
        }
        let error = Error::new(ErrorKind::Unauthorized, format!("could not fetch `{url}`"))
            .detail(HTML_DETAIL)
            .hint("check the URL");
        Err(advice::add_refusal_hints(error, &self.http.credentials, url))
    }

    /// Adds a hint to a "not found" `error`, if credentials may have caused a 404 at `location`.
    pub(crate) fn add_auth_hint_for_404(&self, error: Error, location: Option<&Location>) -> Error {
        match location {
            Some(Location::Url(url)) => advice::hint_for_404(&self.http.credentials, url)
                .into_iter()
                .fold(error, Error::hint),
            _ => error,
        }
    }

    /// Removes the cached copy of an index file that is known to have changed.
    pub(crate) fn invalidate_listing(&self, location: &Location) {
        self.cache.remove_record(&format!("GET {location}"));
    }

    pub(crate) fn is_offline_for(&self, url: &GitUrl) -> bool {
        self.offline && !url.as_str().starts_with("file:")
    }

    pub(crate) fn online(&self, url: &Url) -> Result<&Http> {
        if self.offline { Err(not_cached(url)) } else { Ok(&self.http) }
    }

    /// Returns the cached record for `url` if it is fresh. Otherwise, calls `request` to revalidate
    /// or replace the record.
    pub(crate) async fn get_or_revalidate<F>(
        &self,
        url: &Url,
        purpose: &str,
        freshness: Freshness,
        request: impl FnOnce(RequestHeaders) -> F,
    ) -> Result<Option<Vec<u8>>>
    where
        F: Future<Output = Result<(HttpOutcome, Vec<u8>)>>,
    {
        let key = format!("{purpose} {url}");
        let cache_identity = || self.http.credentials.cache_identity(url);
        let mut headers = RequestHeaders::default();
        let cached = match self.cache.get_record(&key).and_then(split_record) {
            Some((stamp, body)) if self.offline => return Ok(stamp.found.then_some(body)),
            Some((stamp, body))
                if freshness == Freshness::Recent
                    && stamp.is_fresh(cache_identity()?.as_deref()) =>
            {
                self.mark_possibly_stale();
                return Ok(stamp.found.then_some(body));
            }
            cached => cached,
        };
        self.online(url)?;
        if let Some((stamp, _)) = &cached {
            headers.condition = stamp.condition(cache_identity()?.as_deref());
        }
        if freshness == Freshness::Revalidated {
            // This header makes a CDN revalidate its own copy too.
            headers.always.insert(CACHE_CONTROL, HeaderValue::from_static("max-age=0"));
        }
        let is_conditional = headers.condition.is_some();
        let (head, body, revalidated) = match (Box::pin(request(headers)).await?, cached) {
            ((HttpOutcome::Found(head), body), _) => (head, Some(body), None),
            ((HttpOutcome::Absent(head), _), _) => (head, None, None),
            ((HttpOutcome::Unchanged(head), _), Some((stamp, body))) if is_conditional => {
                (head, Some(body), Some(stamp))
            }
            _ => {
                return Err(network_error(
                    url,
                    "the server returned 304 for a request that was not conditional",
                )
                .hint("contact the server's administrator"));
            }
        };
        match CacheStamp::new(body.is_some(), cache_identity()?, &head, revalidated)
            .and_then(|stamp| serde_json::to_vec(&stamp).ok())
        {
            Some(stamp) => self
                .cache
                .put_record(&key, [body.as_deref().unwrap_or_default(), b"\n", &stamp].concat()),
            None => self.cache.remove_record(&key),
        }
        Ok(body)
    }
}

fn split_record(mut record: Vec<u8>) -> Option<(CacheStamp, Vec<u8>)> {
    let end = record.iter().rposition(|byte| *byte == b'\n')?;
    let stamp = serde_json::from_slice(&record.split_off(end)).ok()?;
    Some((stamp, record))
}

pub(crate) fn not_cached(what: &dyn std::fmt::Display) -> Error {
    Error::offline(format!("`{what}` is not in the cache"))
}
