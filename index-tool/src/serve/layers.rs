//! Defines the middleware that wraps every route: logging, metrics, authorization and timeouts.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use axum::extract::{ConnectInfo, MatchedPath, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use kerpin_core::internal::model::{redact_urls, shortened};

use super::callers::{Rule, admit};
use super::connections::Peer;
use super::refusal::{Refusal, to_json_error};
use super::resource::{Resource, kind_of, parse};
use super::server::SharedServer;
use super::sign_in::CALLBACK_ROUTE;
use super::upload_body::drain;
use super::website::{PageRequest, as_error_page, is_browser};
use crate::audit_log::Actor;
use crate::tokens::without_tokens;

/// The method, path and access rule of each route.
pub(super) type Rules = Vec<(Method, &'static str, Rule)>;

/// The extra time that a request body gets for each byte received. A body that is slower than
/// 1,000 bytes per second eventually times out.
const TIME_PER_BYTE: Duration = Duration::from_millis(1);
const MAX_LOGGED_REASON_LENGTH: usize = 1000;

/// Logs a request and records its metrics. A refused write or sign-in gets a second line, with the
/// reason.
///
/// The log omits the query string and the headers, because either may contain a secret.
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
    // This only affects HTTP/1, because hyper removes the header from an HTTP/2 response.
    if peer.is_server_busy() {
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
    if (method == Method::POST || route == CALLBACK_ROUTE)
        && let Some(Refusal(_, reason)) = response.extensions().get()
    {
        let actor = response.extensions().get::<Actor>();
        tracing::info!(
            "{:.3} {} refused {method} {}{}: {}",
            jiff::Timestamp::now(),
            peer.address.ip(),
            uri.path(),
            actor.map(|actor| format!(" by {actor}")).unwrap_or_default(),
            shortened(&redact_urls(&without_tokens(reason)), MAX_LOGGED_REASON_LENGTH)
        );
    }
    response
}

/// Applies the access rule of a request's route, enforces the body timeout, and adds the default
/// response headers. The handler gets the [`Caller`](crate::access::Caller) as an extension.
pub(super) async fn guard(
    State((server, rules)): State<(SharedServer, Arc<Rules>)>,
    mut request: Request,
    next: Next,
) -> Response {
    let route = request.extensions().get::<MatchedPath>().map(MatchedPath::as_str);
    let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
    let listed = rules.iter().find(|(it, path, _)| it == method && Some(*path) == route);
    let rule = match listed {
        Some((_, _, rule)) => *rule,
        None if matches!(parse(request.uri().path()), Resource::Config) => Rule::Settings,
        // Any other request is for a file or a page, or gets an error.
        None => Rule::Reader,
    };
    let admitted = admit(&server, rule, request.headers()).await;
    let visit = is_browser(request.headers())
        .then(|| PageRequest { uri: request.uri().clone(), headers: request.headers().clone() });
    let visitor = visit.as_ref().and_then(|_| admitted.as_ref().ok().cloned());
    let mut response = match admitted {
        Ok(caller) => {
            let (actor, timeout) = (caller.actor.clone(), server.options.client_timeout);
            request.extensions_mut().insert(caller);
            let mut response = to_json_error(run_with_body_timeout(request, next, timeout).await);
            if let Some(actor) = actor {
                response.extensions_mut().insert(actor);
            }
            response
        }
        Err(refusal) => {
            drain(request.into_body().into_data_stream()).await;
            refusal.into_response()
        }
    };
    if let Some(visit) = visit {
        response = as_error_page(&server, visitor.as_ref(), visit, response).await;
    }
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    let caching = if server.options.is_private { "private, no-cache" } else { "no-cache" };
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static(caching));
    if server.options.is_private {
        // Even a browser's own cache must not show one caller's response to the next caller.
        headers.append(header::VARY, HeaderValue::from_static("Authorization, Cookie"));
    }
    response
}

/// Runs a request, and responds with 408 if its body stalls for `timeout` or falls `timeout`
/// behind the minimum rate.
async fn run_with_body_timeout(request: Request, next: Next, timeout: Duration) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let timed_out = Arc::new(AtomicBool::new(false));
    let (head, body) = request.into_parts();
    let start = Some((body.into_data_stream(), timeout, timed_out.clone()));
    let chunks = stream::unfold(start, move |state| async move {
        let (mut chunks, time_left, timed_out) = state?;
        let started = Instant::now();
        let Ok(chunk) = tokio::time::timeout(time_left, chunks.next()).await else {
            timed_out.store(true, Ordering::Relaxed);
            return Some((Err(axum::Error::new(io::Error::from(io::ErrorKind::TimedOut))), None));
        };
        let chunk = chunk?;
        let length =
            chunk.as_ref().map_or(0, |bytes| u32::try_from(bytes.len()).unwrap_or(u32::MAX));
        let time_left = time_left.saturating_sub(started.elapsed()) + TIME_PER_BYTE * length;
        Some((chunk, Some((chunks, time_left.min(timeout), timed_out))))
    });
    let response = next.run(Request::from_parts(head, Body::from_stream(chunks.fuse()))).await;
    if timed_out.load(Ordering::Relaxed) {
        let message = "the request body was sent too slowly".to_owned();
        return Refusal(StatusCode::REQUEST_TIMEOUT, message).into_response();
    }
    response
}
