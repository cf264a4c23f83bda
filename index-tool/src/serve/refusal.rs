//! Every failure is answered as `{"error": "…"}`.

use axum::Json;
use axum::extract::multipart::MultipartError;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use kerpin_core::Error;
use serde_json::json;

#[derive(Debug, Clone)]
pub(super) struct Refusal(pub(super) StatusCode, pub(super) String);

pub(super) type HandlerResult<T = Response> = Result<T, Refusal>;

impl Refusal {
    pub(super) fn bad_request(why: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, why.into())
    }

    pub(super) fn not_found(why: impl Into<String>) -> Self {
        Self(StatusCode::NOT_FOUND, why.into())
    }

    pub(super) fn bad_signature(error: Error) -> Self {
        Self::bad_request(format!("`signature` is refused: {}", error.one_line()))
    }

    /// For an error about what the client sent.
    pub(super) fn invalid(error: Error) -> Self {
        Self::bad_request([&[error.one_line()], error.hints()].concat().join("; "))
    }
}

/// A failure of the server itself. The cause goes only to the log, because it names local paths.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        tracing::error!("{}", error.one_line());
        if error.is_unreachable() {
            let why = "the server cannot reach its storage; its log says why";
            return Self(StatusCode::SERVICE_UNAVAILABLE, why.to_owned());
        }
        Self(StatusCode::INTERNAL_SERVER_ERROR, "the server failed; its log says why".to_owned())
    }
}

impl From<MultipartError> for Refusal {
    fn from(cause: MultipartError) -> Self {
        Self::bad_request(cause.body_text())
    }
}

/// Gives the usual shape to a failure that the framework or a file made. A page stays a page.
pub(super) fn in_json(response: Response) -> Response {
    let status = response.status();
    let is_error = status.is_client_error() || status.is_server_error();
    let kind = response.headers().get(header::CONTENT_TYPE);
    let is_page = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
    if !is_error || is_page || response.extensions().get::<Refusal>().is_some() {
        return response;
    }
    let why = match status {
        StatusCode::METHOD_NOT_ALLOWED => "this path does not take that method",
        StatusCode::PAYLOAD_TOO_LARGE => "the body is too large for this path",
        StatusCode::RANGE_NOT_SATISFIABLE => "that range is beyond the end of the file",
        _ => status.canonical_reason().unwrap_or("the request failed"),
    };
    let mut shaped = Refusal(status, why.to_owned()).into_response();
    for name in [header::ALLOW, header::CONTENT_RANGE] {
        if let Some(value) = response.headers().get(&name) {
            shaped.headers_mut().insert(name, value.clone());
        }
    }
    shaped
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = Json(json!({"error": self.1}));
        let mut response = (self.0, [(header::CACHE_CONTROL, "no-cache")], body).into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            // The second makes a browser ask; the token goes in as the password.
            let challenges = ["Bearer realm=\"index\"", "Basic realm=\"index\", charset=\"UTF-8\""];
            for challenge in challenges.map(HeaderValue::from_static) {
                response.headers_mut().append(header::WWW_AUTHENTICATE, challenge);
            }
        }
        response.extensions_mut().insert(self);
        response
    }
}
