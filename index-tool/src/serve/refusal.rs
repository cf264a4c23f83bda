//! Every failure is answered as `{"error": "…"}`.

use axum::Json;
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

    /// For an error about what the client sent.
    pub(super) fn invalid(error: Error) -> Self {
        Self::bad_request([&[error.one_line()], error.hints()].concat().join("; "))
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response =
            (self.0, [(header::CACHE_CONTROL, "no-cache")], Json(json!({"error": self.1})))
                .into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            // The second makes a browser ask; the token goes in as the password.
            for challenge in ["Bearer realm=\"index\"", "Basic realm=\"index\", charset=\"UTF-8\""]
            {
                response
                    .headers_mut()
                    .append(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
            }
        }
        response
    }
}
