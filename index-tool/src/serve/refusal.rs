//! Turns every failure into a JSON response of the form `{"error": "…"}`.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use kerpin_core::Error;
use kerpin_core::internal::index::SignInMethod;
use serde_json::json;

use crate::access::Denial;
use crate::faults::with_hints;
use crate::oidc::SignInError;
use crate::tree_index::Refused;

/// These are also the responses for a project that the caller may not read.
pub(super) const NO_SUCH_PROJECT: &str = "this index has no such project";
pub(super) const NO_SUCH_RELEASE: &str = "this index has no such release";
pub(super) const NOTHING_HERE: &str = "there is nothing at this path";

pub(super) const BEARER_CHALLENGE: &str = "Bearer realm=\"index\"";

/// An error response, with its status and message.
#[derive(Debug, Clone)]
pub(super) struct Refusal(pub(super) StatusCode, pub(super) String);

pub(super) type HandlerResult<T = Response> = Result<T, Refusal>;

impl Refusal {
    pub(super) fn bad_request(message: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, message.into())
    }

    pub(super) fn unauthorized(message: impl Into<String>) -> Self {
        Self(StatusCode::UNAUTHORIZED, message.into())
    }

    pub(super) fn not_found(message: impl Into<String>) -> Self {
        Self(StatusCode::NOT_FOUND, message.into())
    }

    pub(super) fn bad_signature(error: Error) -> Self {
        Self::bad_request(format!("`signature` is invalid: {}", error.one_line()))
    }

    /// Returns a 400 response for an error in the client's input.
    pub(super) fn invalid(error: Error) -> Self {
        Self::bad_request(with_hints(&error))
    }
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::NeedsToken => Self::unauthorized("this request needs a token"),
            Denial::Hidden => Self::not_found(NO_SUCH_PROJECT),
            Denial::Forbidden(message) => Self(StatusCode::FORBIDDEN, message),
        }
    }
}

impl From<SignInError> for Refusal {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::NotOffered(SignInMethod::Ci) => {
                Self::not_found("this index does not support trusted publishing")
            }
            SignInError::NotOffered(SignInMethod::People) => {
                Self::not_found("this index has no sign-in for people")
            }
            SignInError::Malformed(message) => Self::bad_request(message),
            SignInError::Refused(message) => Self(StatusCode::FORBIDDEN, message),
            SignInError::Pending { .. } => Self::bad_request("the sign-in is not complete"),
            SignInError::Busy => Self(
                StatusCode::TOO_MANY_REQUESTS,
                "the server has too many sign-ins; try again later".to_owned(),
            ),
            SignInError::Provider(error) => {
                tracing::error!("{}", error.one_line());
                let message = "the server cannot use the identity provider now; see the server's log for details";
                Self(StatusCode::SERVICE_UNAVAILABLE, message.to_owned())
            }
            SignInError::Storage(error) => error.into(),
        }
    }
}

impl From<Refused> for Refusal {
    fn from(refused: Refused) -> Self {
        match refused {
            // The hints are omitted, because they may contain the index's local path.
            Refused::NoRelease(error) => Self::not_found(error.one_line()),
            Refused::WrongStatus(error) => Self(StatusCode::CONFLICT, with_hints(&error)),
            Refused::OverLimit(error) => Self::invalid(error),
        }
    }
}

/// Converts a failure of the server itself. The cause is logged but not sent to the client, because
/// the cause may contain local paths.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        tracing::error!("{}", error.one_line());
        if error.is_unreachable() {
            let message = "the server cannot reach its storage; see the server's log for details";
            return Self(StatusCode::SERVICE_UNAVAILABLE, message.to_owned());
        }
        Self(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal error; see the server's log for details".to_owned(),
        )
    }
}

impl From<multer::Error> for Refusal {
    fn from(cause: multer::Error) -> Self {
        let detail = std::error::Error::source(&cause).unwrap_or(&cause);
        Self::bad_request(format!("the body is not valid `multipart/form-data`: {detail}"))
    }
}

/// Converts an error response from axum or from a file handler to the JSON format.
///
/// Successful responses and HTML pages are returned unchanged.
pub(super) fn to_json_error(response: Response) -> Response {
    let status = response.status();
    let is_error = status.is_client_error() || status.is_server_error();
    let content_type = response.headers().get(header::CONTENT_TYPE);
    let is_page =
        content_type.is_some_and(|content_type| content_type.as_bytes().starts_with(b"text/html"));
    if !is_error || is_page || response.extensions().get::<Refusal>().is_some() {
        return response;
    }
    let message = match status {
        StatusCode::METHOD_NOT_ALLOWED => "this path does not support that method",
        StatusCode::PAYLOAD_TOO_LARGE => "the request body is too large for this path",
        StatusCode::RANGE_NOT_SATISFIABLE => "the requested range is beyond the end of the file",
        _ => status.canonical_reason().unwrap_or("the request failed"),
    };
    let mut converted = Refusal(status, message.to_owned()).into_response();
    for name in [header::ALLOW, header::CONTENT_RANGE] {
        if let Some(value) = response.headers().get(&name) {
            converted.headers_mut().insert(name, value.clone());
        }
    }
    converted
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = Json(json!({"error": self.1}));
        let mut response = (self.0, body).into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            // The `Basic` challenge makes a browser prompt for a password, which is the token.
            let challenges = [BEARER_CHALLENGE, "Basic realm=\"index\", charset=\"UTF-8\""];
            for challenge in challenges.map(HeaderValue::from_static) {
                response.headers_mut().append(header::WWW_AUTHENTICATE, challenge);
            }
        }
        response.extensions_mut().insert(self);
        response
    }
}
