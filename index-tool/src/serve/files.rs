//! Serves the index's files, with ETags, range requests and compression.

use std::ops::{Bound, Range};

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use headers::{ContentLength, ContentRange, ETag, HeaderMapExt, IfNoneMatch, IfRange};
use kerpin_core::internal::index::{ARCHIVE_FILE, ProjectDirectory};
use semver::Version;

use super::listings::{Json, etag, read_json};
use super::read_through::{fetch_signature, listed_archive};
use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use crate::backend::Links;

/// The minimum size of a JSON file to compress. Smaller files gain nothing from compression.
const MIN_COMPRESSED_SIZE: usize = 256;

pub(super) fn json(file: &Json, request: &HeaderMap) -> HandlerResult {
    let is_gzip = |coding: &str| {
        coding.trim().strip_prefix("gzip").is_some_and(|rest| {
            rest.split_once("q=").is_none_or(|(_, weight)| weight.trim().parse() != Ok(0.0))
        })
    };
    let accepted = request.get(header::ACCEPT_ENCODING).and_then(|value| value.to_str().ok());
    let compress = accepted.is_some_and(|codings| codings.split(',').any(is_gzip))
        && file.bytes.len() >= MIN_COMPRESSED_SIZE
        && !request.contains_key(header::RANGE);
    let (bytes, etag) =
        if compress { (&file.gzipped().0, &file.gzipped().1) } else { (&file.bytes, &file.etag) };
    let mut response = from_memory(bytes, etag.as_ref(), "application/json", request)?;
    let headers = response.headers_mut();
    headers.insert(header::VARY, HeaderValue::from_static("Accept-Encoding"));
    headers.extend(compress.then(|| (header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))));
    Ok(response)
}

pub(super) fn from_memory(
    bytes: &Bytes,
    etag: Option<&ETag>,
    content_type: &'static str,
    request: &HeaderMap,
) -> HandlerResult {
    respond(request, etag, content_type, bytes.len() as u64, |range| {
        Ok(bytes.slice(range.start as usize..range.end as usize).into())
    })
}

pub(super) async fn version_file(
    server: &SharedServer,
    key: &ProjectDirectory,
    version: &Version,
    name: &str,
    request: &HeaderMap,
) -> HandlerResult {
    // Only listed releases are served. An unlisted version directory may still be replaced, and
    // clients would cache its files for a year.
    let archive = listed_archive(server, key, version).await?;
    let not_found = || Refusal::not_found("this release is listed, but the file is missing");
    let path = key.release_file(version, name);
    let index = &server.index;
    let mut response = if name == ARCHIVE_FILE {
        let stamp = index.backend.stamp(&path, Links::Refuse)?.ok_or_else(not_found)?;
        let etag = etag(&archive.digest.hex());
        let mut response =
            respond(request, etag.as_ref(), "application/zip", stamp.size, |range| {
                Ok(Body::from_stream(index.backend.stream(&path, range)?.ok_or_else(not_found)?))
            })?;
        let disposition = format!("attachment; filename=\"{}\"", archive.download_name);
        if let Ok(value) = HeaderValue::try_from(disposition) {
            response.headers_mut().insert(header::CONTENT_DISPOSITION, value);
        }
        response
    } else {
        json(&read_json(index, &path)?.ok_or_else(not_found)?.1, request)?
    };
    let cache_control = if server.options.is_private {
        "private, max-age=31536000, immutable"
    } else {
        "public, max-age=31536000, immutable"
    };
    if !response.status().is_client_error() {
        response
            .headers_mut()
            .insert(header::CACHE_CONTROL, HeaderValue::from_static(cache_control));
    }
    Ok(response)
}

/// Serves a signature file. A missing file triggers a refresh from any upstream index, because a
/// signature can be added at any time.
pub(super) async fn signature(
    server: &SharedServer,
    key: &ProjectDirectory,
    version: &Version,
    name: &str,
) -> HandlerResult {
    let not_found = || Refusal::not_found("this index has no such signature");
    listed_archive(server, key, version).await?;
    let path = key.release_file(version, name);
    let read = || read_json(&server.index, &path);
    let mut file = read()?;
    if file.is_none() {
        let fetched = fetch_signature(server, key, &path).await;
        file = read()?;
        if file.is_none() {
            fetched?;
        }
    }
    let (_, file) = file.ok_or_else(not_found)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], file.bytes).into_response())
}

/// Builds the response for a body of `length` bytes, handling conditional and range requests.
fn respond(
    request: &HeaderMap,
    etag: Option<&ETag>,
    content_type: &'static str,
    length: u64,
    body: impl FnOnce(Range<u64>) -> HandlerResult<Body>,
) -> HandlerResult {
    let condition = request.typed_get::<IfNoneMatch>();
    let is_current =
        condition.zip(etag).is_some_and(|(condition, etag)| !condition.precondition_passes(etag));
    let mut response = Response::default();
    match requested_range(request, etag, length) {
        _ if is_current => *response.status_mut() = StatusCode::NOT_MODIFIED,
        Some(range) if range.is_empty() => {
            *response.status_mut() = StatusCode::RANGE_NOT_SATISFIABLE;
            response.headers_mut().typed_insert(ContentRange::unsatisfied_bytes(length));
        }
        range => {
            let sent = range.clone().unwrap_or(0..length);
            response.headers_mut().typed_insert(ContentLength(sent.end - sent.start));
            *response.body_mut() = body(sent)?;
            if let Some(part) = range.and_then(|range| ContentRange::bytes(range, length).ok()) {
                *response.status_mut() = StatusCode::PARTIAL_CONTENT;
                response.headers_mut().typed_insert(part);
            }
        }
    }
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    if let Some(etag) = etag {
        headers.typed_insert(etag.clone());
    }
    Ok(response)
}

/// Returns the byte range that the request specifies.
///
/// Returns `None` for a request with several ranges, which gets the whole file, as HTTP allows.
fn requested_range(request: &HeaderMap, etag: Option<&ETag>, length: u64) -> Option<Range<u64>> {
    if request.typed_get::<IfRange>().is_some_and(|condition| condition.is_modified(etag, None)) {
        return None;
    }
    let requested = request.typed_get::<headers::Range>()?;
    match requested.satisfiable_ranges(length).take(2).collect::<Vec<_>>()[..] {
        [(Bound::Included(start), Bound::Included(last))] => {
            Some(start..last.saturating_add(1).min(length))
        }
        [(Bound::Included(start), Bound::Unbounded)] => Some(start..length),
        _ => None,
    }
}
