//! The index's files, with validators, ranges and compression.

use std::ops::{Bound, Range};
use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use headers::{ContentLength, ContentRange, ETag, HeaderMapExt, IfNoneMatch, IfRange};
use kerpin_core::internal::index::{ARCHIVE_FILE, ProjectFolder};
use semver::Version;

use super::listings::{Json, read_json, tag};
use super::refusal::{HandlerResult, Refusal};
use super::server::Server;
use crate::backend::Links;

/// Smaller JSON gains nothing from compression.
const COMPRESSIBLE: usize = 256;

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

/// The catalog, which is compressed already.
pub(super) fn catalog(file: &Json, request: &HeaderMap) -> Response {
    let mut response = respond(request, file.tag.as_ref(), file.bytes.len() as u64, |range| {
        file.bytes.slice(range.start as usize..range.end as usize).into()
    });
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/gzip"));
    response
}

pub(super) async fn version_file(
    server: &Arc<Server>,
    key: &ProjectFolder,
    version: &Version,
    name: &str,
    request: &HeaderMap,
) -> HandlerResult {
    // An unlisted folder may yet be replaced, so it must not get into anyone's cache for a year.
    let absent = || Refusal::not_found("this index has no such release");
    let digest = server.listed_digest(key, version).await?.ok_or_else(absent)?;
    let path = key.release_file(version, name);
    let index = &server.options.index;
    let failed = |error| server.failed(&error);
    let mut response = if name == ARCHIVE_FILE {
        let stamp =
            index.backend.stamp(&path, Links::Refuse).map_err(failed)?.ok_or_else(absent)?;
        let mut failure = None;
        let mut response = respond(request, tag(&digest.hex()).as_ref(), stamp.size, |range| {
            let body = index
                .backend
                .stream(&path, range)
                .map_err(failed)
                .and_then(|body| body.ok_or_else(absent));
            body.map(Body::from_stream)
                .map_err(|refusal| failure = Some(refusal))
                .unwrap_or_default()
        });
        failure.map_or(Ok(()), Err)?;
        response
            .headers_mut()
            .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/zip"));
        response
    } else {
        listing(&read_json(index, &path).map_err(failed)?.ok_or_else(absent)?.1, request)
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

/// A signature may be added at any time, here or upstream.
pub(super) async fn signature(
    server: &Arc<Server>,
    key: &ProjectFolder,
    version: &Version,
    name: &str,
) -> HandlerResult {
    let absent = || Refusal::not_found("this index has no such signature");
    server.listed_digest(key, version).await?.ok_or_else(absent)?;
    let path = key.release_file(version, name);
    let read = || read_json(&server.options.index, &path).map_err(|error| server.failed(&error));
    let mut file = read()?;
    if file.is_none() && server.refresh_briefly(key).await {
        file = read()?;
    }
    let (_, file) = file.ok_or_else(absent)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], file.bytes).into_response())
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
    if let Some(tag) = tag {
        response.headers_mut().typed_insert(tag.clone());
    }
    response
}

/// The one range asked for. Several get the whole, as HTTP allows.
fn wanted_range(request: &HeaderMap, tag: Option<&ETag>, length: u64) -> Option<Range<u64>> {
    if request.typed_get::<IfRange>().is_some_and(|condition| condition.is_modified(tag, None)) {
        return None;
    }
    let asked = request.typed_get::<headers::Range>()?;
    match asked.satisfiable_ranges(length).take(2).collect::<Vec<_>>()[..] {
        [(Bound::Included(start), Bound::Included(last))] => {
            Some(start..last.saturating_add(1).min(length))
        }
        [(Bound::Included(start), Bound::Unbounded)] => Some(start..length),
        _ => None,
    }
}
