//! What stands around every route, so that none can forget it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use axum::extract::{ConnectInfo, MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};

use super::connections::Peer;
use super::refusal::{Refusal, in_json};
use super::resource::kind_of;
use super::server::SharedServer;

/// Each byte buys a body this much time, so one of less than 1,000 bytes a second runs out.
const TIME_A_BYTE: Duration = Duration::from_millis(1);

/// Logs and counts. The query and the headers are left out, since a client may put a secret in either.
pub(super) async fn observe(
    State(server): State<SharedServer>,
    ConnectInfo(peer): ConnectInfo<Peer>,
    request: Request,
    next: Next,
) -> Response {
    let (started, _busy) = (Instant::now(), peer.activity.begin());
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let mut response = next.run(request).await;
    // hyper drops the header from an HTTP/2 answer.
    if peer.is_in_a_crowd() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    let (status, elapsed) = (response.status(), started.elapsed());
    let route = route.as_ref().map_or_else(|| kind_of(uri.path()), MatchedPath::as_str);
    server.metrics.count_request(route, status, elapsed);
    tracing::info!(
        "{:.3} {} {method} {} {} {}ms",
        jiff::Timestamp::now(),
        peer.address.ip(),
        uri.path(),
        status.as_u16(),
        elapsed.as_millis()
    );
    response
}

pub(super) async fn guard(
    State(server): State<SharedServer>,
    request: Request,
    next: Next,
) -> Response {
    // An upload checks its own token, since it has to read the body even to refuse it.
    let is_exempt = matches!(request.uri().path(), "/health" | "/v1/upload");
    let admission = if is_exempt { Ok(()) } else { server.admit_reader(request.headers()) };
    let mut response = match admission {
        Ok(()) => in_json(run_unless_slow(request, next, server.options.client_timeout).await),
        Err(refusal) => refusal.into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    let caching = if server.options.is_private { "private, no-cache" } else { "no-cache" };
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static(caching));
    response
}

/// Runs a request, and refuses it if its body stalls or falls `timeout` behind.
async fn run_unless_slow(request: Request, next: Next, timeout: Duration) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let timed_out = Arc::new(AtomicBool::new(false));
    let (head, body) = request.into_parts();
    let start = Some((body.into_data_stream(), timeout, timed_out.clone()));
    let pieces = stream::unfold(start, move |state| async move {
        let (mut pieces, credit, timed_out) = state?;
        let started = Instant::now();
        let Ok(piece) = tokio::time::timeout(credit, pieces.next()).await else {
            timed_out.store(true, Ordering::Relaxed);
            return Some((Err(axum::Error::new(io::Error::from(io::ErrorKind::TimedOut))), None));
        };
        let piece = piece?;
        let length = piece.as_ref().map_or(0, |it| u32::try_from(it.len()).unwrap_or(u32::MAX));
        let credit = credit.saturating_sub(started.elapsed()) + TIME_A_BYTE * length;
        Some((piece, Some((pieces, credit.min(timeout), timed_out))))
    });
    let response = next.run(Request::from_parts(head, Body::from_stream(pieces.fuse()))).await;
    if timed_out.load(Ordering::Relaxed) {
        let why = "the body came too slowly".to_owned();
        return Refusal(StatusCode::REQUEST_TIMEOUT, why).into_response();
    }
    response
}
