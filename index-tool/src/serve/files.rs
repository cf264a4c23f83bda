//! The index's files, with validators, ranges and compression.

use std::collections::HashMap;
use std::io::{Seek, SeekFrom, Write};
use std::ops::{Bound, Range};
use std::sync::{Arc, Mutex, OnceLock};

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use headers::{ContentLength, ContentRange, ETag, HeaderMapExt, IfNoneMatch, IfRange};
use kerpin_core::internal::fs::{IoContext, Text, is_absent, read_limited};
use kerpin_core::internal::index::{ARCHIVE_FILE, VERSIONS_FILE, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Digest, Error, Status};
use semver::Version;
use tokio::io::AsyncReadExt;

use super::Server;
use super::refusal::{HandlerResult, Refusal};
use super::routes::ProjectKey;
use crate::catalog::FileStamp;

/// Past this, the listings held in memory are dropped and read again as they are asked for.
const HELD_BYTES: u64 = 128 << 20;
/// Smaller JSON gains nothing from compression.
const COMPRESSIBLE: usize = 256;

/// A JSON file, ready to send.
pub(super) struct Json {
    bytes: Bytes,
    tag: Option<ETag>,
    gzipped: OnceLock<(Bytes, Option<ETag>)>,
    parsed: OnceLock<Result<VersionList, Error>>,
}

/// The listings that were asked for, each good while its file's stamp stays.
#[derive(Default)]
pub(super) struct Listings(Mutex<CachedListings>);

#[derive(Default)]
struct CachedListings {
    files: HashMap<String, (FileStamp, Arc<Json>)>,
    bytes: u64,
}

fn tag(text: &str) -> Option<ETag> {
    format!("\"{text}\"").parse().ok()
}

impl Json {
    fn new(bytes: Vec<u8>) -> Self {
        Self {
            tag: tag(&Digest::of(&bytes).hex()[..32]),
            bytes: bytes.into(),
            gzipped: OnceLock::new(),
            parsed: OnceLock::new(),
        }
    }

    /// It as a `versions.json`, newest first.
    pub(super) fn versions(&self) -> Result<&VersionList, Error> {
        let parse = || {
            let mut list = VersionList::parse(&Text::decode(&self.bytes, VERSIONS_FILE)?)?;
            list.sort();
            Ok(list)
        };
        self.parsed.get_or_init(parse).as_ref().map_err(Clone::clone)
    }

    fn gzipped(&self) -> &(Bytes, Option<ETag>) {
        self.gzipped.get_or_init(|| {
            let mut encoder =
                flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
            let bytes =
                encoder.write_all(&self.bytes).and_then(|()| encoder.finish()).unwrap_or_default();
            (bytes.into(), tag(&format!("{}-gzip", &Digest::of(&self.bytes).hex()[..32])))
        })
    }
}

impl Server {
    /// Opens a regular file of the index. A link is not one, wherever it leads.
    fn open(&self, name: &str) -> HandlerResult<Option<(std::fs::File, FileStamp)>> {
        let path = self.options.store.root().join(name);
        let open = || {
            let file = path
                .symlink_metadata()?
                .is_file()
                .then(|| std::fs::File::open(&path))
                .transpose()?;
            file.map(|file| Ok((FileStamp::new(&file.metadata()?), file))).transpose()
        };
        match open() {
            Ok(opened) => Ok(opened.map(|(stamp, file)| (file, stamp))),
            Err(cause) if is_absent(&cause) => Ok(None),
            Err(cause) => Err(self.failed(&Error::io("read", &path, &cause))),
        }
    }

    fn read_json(&self, name: &str) -> HandlerResult<Option<(FileStamp, Json)>> {
        let read = |(file, stamp)| {
            read_limited(file, limits::LISTING, name.as_ref())
                .map(|bytes| (stamp, Json::new(bytes)))
        };
        self.open(name)?.map(read).transpose().map_err(|error| self.failed(&error))
    }

    /// A listing as it is on disk now, at the cost of one `stat` while it has not changed.
    pub(super) fn listing(&self, name: &str) -> HandlerResult<Option<Arc<Json>>> {
        let now = self
            .options
            .store
            .root()
            .join(name)
            .symlink_metadata()
            .ok()
            .as_ref()
            .map(FileStamp::new);
        if let Some((_, json)) =
            guard(&self.listings.0).files.get(name).filter(|(stamp, _)| Some(*stamp) == now)
        {
            return Ok(Some(json.clone()));
        }
        let Some((stamp, json)) = self.read_json(name)? else { return Ok(None) };
        let (json, mut held) = (Arc::new(json), guard(&self.listings.0));
        if held.bytes > HELD_BYTES {
            *held = CachedListings::default();
        }
        held.bytes += stamp.size;
        held.bytes -= held
            .files
            .insert(name.to_owned(), (stamp, json.clone()))
            .map_or(0, |(old, _)| old.size);
        Ok(Some(json))
    }

    pub(super) fn versions(&self, key: &ProjectKey) -> HandlerResult<Option<Arc<Json>>> {
        self.listing(&format!("{}/{VERSIONS_FILE}", key.folder()))
    }
}

pub(super) fn listing(json: &Json, request: &HeaderMap) -> Response {
    let is_gzip = |coding: &str| {
        coding.trim().strip_prefix("gzip").is_some_and(|rest| {
            rest.split_once("q=").is_none_or(|(_, weight)| weight.trim().parse() != Ok(0.0))
        })
    };
    let takes_gzip = request
        .get(header::ACCEPT_ENCODING)
        .and_then(|value| value.to_str().ok())
        .is_some_and(|value| value.split(',').any(is_gzip));
    let compress =
        takes_gzip && json.bytes.len() >= COMPRESSIBLE && !request.contains_key(header::RANGE);
    let (bytes, tag) =
        if compress { (&json.gzipped().0, &json.gzipped().1) } else { (&json.bytes, &json.tag) };
    let mut response = respond(request, tag.as_ref(), bytes.len() as u64, |range| {
        bytes.slice(range.start as usize..range.end as usize).into()
    });
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(header::VARY, HeaderValue::from_static("Accept-Encoding"));
    headers.extend(compress.then(|| (header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))));
    response
}

pub(super) async fn version_file(
    server: &Arc<Server>,
    key: &ProjectKey,
    version: &Version,
    name: &str,
    request: &HeaderMap,
) -> HandlerResult {
    // An unlisted folder may yet be replaced, so it must not get into anyone's cache for a year.
    let digest_in = |listing: Option<Arc<Json>>| {
        let entry = listing.as_ref()?.versions().ok()?.find(version)?;
        (entry.release.status != Status::Removed).then_some(entry.archive.digest)
    };
    let digest = match digest_in(server.versions(key)?) {
        Some(digest) => Some(digest),
        None => digest_in(server.read_through(key, request).await?),
    };
    let absent = || Refusal::not_found("this index has no such release");
    let (digest, path) = (digest.ok_or_else(absent)?, format!("{}/{version}/{name}", key.folder()));
    let mut response = if name == ARCHIVE_FILE {
        let (file, stamp) = server.open(&path)?.ok_or_else(absent)?;
        let mut response = respond(request, tag(&digest.hex()).as_ref(), stamp.size, |range| {
            stream(file, range, &path).unwrap_or_default()
        });
        response
            .headers_mut()
            .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/zip"));
        response
    } else {
        listing(&server.read_json(&path)?.ok_or_else(absent)?.1, request)
    };
    let lifetime = if server.options.is_private {
        "private, max-age=31536000, immutable"
    } else {
        "public, max-age=31536000, immutable"
    };
    if !response.status().is_client_error() {
        response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static(lifetime));
    }
    Ok(response)
}

fn stream(mut file: std::fs::File, range: Range<u64>, name: &str) -> kerpin_core::Result<Body> {
    file.seek(SeekFrom::Start(range.start)).at("read", name.as_ref())?;
    let part = tokio::fs::File::from_std(file).take(range.end - range.start);
    Ok(Body::from_stream(tokio_util::io::ReaderStream::with_capacity(part, 128 << 10)))
}

/// Answers a conditional or partial request for something of `length` bytes.
fn respond(
    request: &HeaderMap,
    tag: Option<&ETag>,
    length: u64,
    body: impl FnOnce(Range<u64>) -> Body,
) -> Response {
    let is_current = request
        .typed_get::<IfNoneMatch>()
        .zip(tag)
        .is_some_and(|(known, tag)| !known.precondition_passes(tag));
    let mut response = match wanted_range(request, tag, length) {
        _ if is_current => StatusCode::NOT_MODIFIED.into_response(),
        Some(range) if range.is_empty() => {
            let mut response = StatusCode::RANGE_NOT_SATISFIABLE.into_response();
            response.headers_mut().typed_insert(ContentRange::unsatisfied_bytes(length));
            response
        }
        range => {
            let sent = range.clone().unwrap_or(0..length);
            let mut response = Response::new(body(sent.clone()));
            response.headers_mut().typed_insert(ContentLength(sent.end - sent.start));
            if let Some(part) = range.and_then(|range| ContentRange::bytes(range, length).ok()) {
                *response.status_mut() = StatusCode::PARTIAL_CONTENT;
                response.headers_mut().typed_insert(part);
            }
            response
        }
    };
    response.headers_mut().insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    tag.into_iter().for_each(|tag| response.headers_mut().typed_insert(tag.clone()));
    response
}

/// The one range asked for. Several get the whole, as HTTP allows.
fn wanted_range(request: &HeaderMap, tag: Option<&ETag>, length: u64) -> Option<Range<u64>> {
    let asked = request.typed_get::<headers::Range>().filter(|_| {
        !request.typed_get::<IfRange>().is_some_and(|condition| condition.is_modified(tag, None))
    })?;
    match asked.satisfiable_ranges(length).take(2).collect::<Vec<_>>()[..] {
        [(Bound::Included(start), Bound::Included(last))] => {
            Some(start..last.saturating_add(1).min(length))
        }
        [(Bound::Included(start), Bound::Unbounded)] => Some(start..length),
        _ => None,
    }
}
