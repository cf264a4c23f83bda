//! Small files by location, through the cache.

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

/// Reads from URLs and paths alike. Absence is `None`; every other failure is an error.
pub struct Client {
    pub(crate) http: Http,
    pub(crate) cache: Cache,
    pub(crate) offline: bool,
    pub(crate) progress: Arc<dyn Progress>,
    /// Bounds the archives that a resolution has open, however many it asks for.
    pub(super) open_archives: Semaphore,
    /// The projects of one repository cost one fetch, and so one try of its password.
    pub(super) git_fetches: SharedFetches,
    has_second_hand_answer: AtomicBool,
}

impl Client {
    /// Makes no request yet.
    pub fn new(settings: &NetworkSettings, progress: Arc<dyn Progress>) -> Arc<Self> {
        Arc::new(Self {
            http: Http::new(settings, progress.clone()),
            cache: Cache::new(&settings.cache, progress.clone()),
            offline: settings.offline,
            progress,
            open_archives: Semaphore::new(crate::fs::open_at_once(1024)),
            git_fetches: SharedFetches::default(),
            has_second_hand_answer: AtomicBool::new(false),
        })
    }

    /// Whether any answer so far might be outdated, and could be confirmed.
    pub(crate) fn may_be_outdated(&self) -> bool {
        self.has_second_hand_answer.load(Ordering::Relaxed)
    }

    /// Notes an answer from the cache or a catalog, either of which may lag behind the listings.
    pub(crate) fn note_second_hand(&self) {
        self.has_second_hand_answer.store(!self.offline, Ordering::Relaxed);
    }

    /// A listing, which may change and is therefore cached only for a while.
    pub(crate) async fn listing(
        &self,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<Text>> {
        let bytes = match location {
            Location::Path(path) => read_bytes(path, limits::LISTING)?,
            Location::Url(url) => {
                let ask = |headers| self.page(url, headers, limits::LISTING);
                self.revalidating(url, "GET", freshness, ask).await?
            }
        };
        bytes.map(|bytes| Text::decode(&bytes, location)).transpose()
    }

    /// A manifest. It bypasses the cache: the caller keeps what it learns, once that is checked.
    pub(crate) async fn manifest(&self, location: &Location) -> Result<Option<Text>> {
        let bytes = self.bytes(location, limits::MANIFEST).await?;
        if let (Some(bytes), Location::Url(url)) = (&bytes, location) {
            self.refuse_html(url, bytes)?;
        }
        bytes.map(|bytes| Text::decode(&bytes, location)).transpose()
    }

    pub(crate) async fn bytes(&self, location: &Location, limit: Limit) -> Result<Option<Vec<u8>>> {
        let url = match location {
            Location::Path(path) => return read_bytes(path, limit),
            Location::Url(url) => url,
        };
        let mut body = BodyBuffer::new(url, limit);
        let answer =
            fetch(self.online(url)?, Method::GET, url, RequestHeaders::default(), &mut body)
                .await?;
        Ok(matches!(answer, HttpOutcome::Found(_)).then(|| body.into_bytes()))
    }

    /// Whether a file exists, without downloading it.
    pub(crate) async fn exists(&self, location: &Location, freshness: Freshness) -> Result<bool> {
        self.probe(Method::HEAD, location, freshness).await
    }

    /// Like [`Self::exists`], for a service that answers only GET.
    pub(crate) async fn serves(&self, location: &Location, freshness: Freshness) -> Result<bool> {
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
        let ask = |headers| async {
            Ok((fetch(&self.http, method, url, headers, &mut IgnoredBody).await?, Vec::new()))
        };
        Ok(self.revalidating(url, "EXISTS", freshness, ask).await?.is_some())
    }

    async fn page(
        &self,
        url: &Url,
        headers: RequestHeaders,
        limit: Limit,
    ) -> Result<(HttpOutcome, Vec<u8>)> {
        let mut body = BodyBuffer::new(url, limit);
        let answer = fetch(&self.http, Method::GET, url, headers, &mut body).await?;
        let body = body.into_bytes();
        self.refuse_html(url, &body)?;
        Ok((answer, body))
    }

    pub(crate) fn refuse_html(&self, url: &Url, start: &[u8]) -> Result<()> {
        if !is_html(start) {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Unauthorized, format!("could not fetch `{url}`"))
            .detail(HTML_DETAIL)
            .hint("check the URL")
            .hint(advice::hint_for_refusal(&self.http.credentials, url)))
    }

    /// Adds to an `error` about nothing being at `location` that credentials may be the cause.
    pub(crate) fn doubt_absence(&self, error: Error, location: Option<&Location>) -> Error {
        match location {
            Some(Location::Url(url)) => advice::hint_for_404(&self.http.credentials, url)
                .into_iter()
                .fold(error, Error::hint),
            _ => error,
        }
    }

    /// Drops what the cache has of a listing that is known to have changed.
    pub(crate) fn forget_listing(&self, location: &Location) {
        self.cache.forget(&format!("GET {location}"));
    }

    pub(crate) fn is_offline_for(&self, url: &GitUrl) -> bool {
        self.offline && !url.as_str().starts_with("file:")
    }

    pub(crate) fn online(&self, url: &Url) -> Result<&Http> {
        if self.offline { Err(not_cached(url)) } else { Ok(&self.http) }
    }

    /// The cached record about `url` while it is fresh, else what `ask` learns from the server.
    pub(crate) async fn revalidating<F>(
        &self,
        url: &Url,
        purpose: &str,
        freshness: Freshness,
        ask: impl FnOnce(RequestHeaders) -> F,
    ) -> Result<Option<Vec<u8>>>
    where
        F: Future<Output = Result<(HttpOutcome, Vec<u8>)>>,
    {
        let key = format!("{purpose} {url}");
        let reader = || self.http.credentials.reader(url);
        let mut headers = RequestHeaders::default();
        let cached = match self.cache.recall(&key).and_then(split_record) {
            Some((stamp, body)) if self.offline => return Ok(stamp.found.then_some(body)),
            Some((stamp, body))
                if freshness == Freshness::Recent && stamp.is_fresh(reader()?.as_deref()) =>
            {
                self.note_second_hand();
                return Ok(stamp.found.then_some(body));
            }
            cached => cached,
        };
        self.online(url)?;
        if let Some((stamp, _)) = &cached {
            headers.condition = stamp.condition(reader()?.as_deref());
        }
        if freshness == Freshness::Confirmed {
            // Makes a CDN on the way confirm its own copy, too.
            headers.always.insert(CACHE_CONTROL, HeaderValue::from_static("max-age=0"));
        }
        let is_conditional = headers.condition.is_some();
        let (head, body, confirmed) = match (Box::pin(ask(headers)).await?, cached) {
            ((HttpOutcome::Found(head), body), _) => (head, Some(body), None),
            ((HttpOutcome::Absent(head), _), _) => (head, None, None),
            ((HttpOutcome::Unchanged(head), _), Some((stamp, body))) if is_conditional => {
                (head, Some(body), Some(stamp))
            }
            _ => {
                return Err(network_error(
                    url,
                    "the server answered 304 to a request with no condition",
                )
                .hint("contact the server's administrator"));
            }
        };
        match CacheStamp::new(body.is_some(), reader()?, &head, confirmed)
            .and_then(|stamp| serde_json::to_vec(&stamp).ok())
        {
            Some(stamp) => self
                .cache
                .remember(&key, [body.as_deref().unwrap_or_default(), b"\n", &stamp].concat()),
            None => self.cache.forget(&key),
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
    Error::new(ErrorKind::Offline, format!("`{what}` is not in the cache"))
        .hint("run the command once without `--offline`")
}
