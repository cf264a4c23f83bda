//! What stands around every route, so that none can forget it.

use std::time::Instant;

use axum::extract::{ConnectInfo, MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::connections::Peer;
use super::refusal::{Refusal, in_json};
use super::routes::kind_of;
use super::server::SharedServer;
use super::slow_body::SlowBody;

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
        Ok(()) => {
            let (request, body) = SlowBody::watch(request, server.options.client_timeout);
            let response = next.run(request).await;
            if body.timed_out() {
                Refusal(StatusCode::REQUEST_TIMEOUT, "the body came too slowly".to_owned())
                    .into_response()
            } else {
                in_json(response)
            }
        }
        Err(refusal) => refusal.into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static(
        if server.options.is_private { "private, no-cache" } else { "no-cache" },
    ));
    response
}
