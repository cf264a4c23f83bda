//! Handles the routes with which a command or a CI job signs in, and gets a short-lived token.

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use kerpin_core::internal::index::SignInMethod;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::refusal::{HandlerResult, Refusal};
use super::server::{Server, SharedServer};
use crate::oidc::{Grant, Oidc, SignInError, SignedIn};
use crate::tokens::Usage;

pub(super) const CALLBACK_ROUTE: &str = "/v1/oidc/callback";
const MAX_BODY_SIZE: usize = 64 << 10;

#[derive(Deserialize)]
struct JobRequest {
    token: String,
    /// sysand does not send this field, and expects a token for one upload.
    #[serde(default)]
    reusable: bool,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum PersonRequest {
    Code { code: String, verifier: String },
    Device { device_code: String },
}

pub(super) fn redirect_uri(base_url: &str) -> String {
    format!("{}{CALLBACK_ROUTE}", base_url.trim_end_matches('/'))
}

/// Returns the server's sign-in service, if the server offers `method`.
pub(super) fn oidc_for(server: &Server, method: SignInMethod) -> HandlerResult<&Oidc> {
    Ok(server
        .options
        .oidc
        .as_ref()
        .filter(|it| it.offers(method))
        .ok_or(SignInError::NotOffered(method))?)
}

pub(super) fn log_sign_in(signed_in: &SignedIn) {
    let session = &signed_in.session;
    tracing::info!(
        "{:.3} signed in {} with the session {}",
        jiff::Timestamp::now(),
        session.actor,
        session.prefix
    );
}

/// Parses a JSON body. The error does not quote the body, which may contain a secret.
async fn parse<T: DeserializeOwned>(body: Body, fields: &str) -> HandlerResult<T> {
    let bytes = to_bytes(body, MAX_BODY_SIZE).await.unwrap_or_default();
    serde_json::from_slice(&bytes).map_err(|_| {
        Refusal::bad_request(format!(
            "the request body must be a JSON object of at most {MAX_BODY_SIZE} bytes, with {fields}"
        ))
    })
}

fn token_response(signed_in: SignedIn) -> HandlerResult {
    log_sign_in(&signed_in);
    let SignedIn { secret, session } = signed_in;
    let mut body = json!({"token": secret, "expires_at": session.expires_at});
    if session.lacks_second_factor {
        body["warnings"] =
            json!(["some of your rights on this index need a sign-in with a second factor"]);
    }
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(body)).into_response())
}

pub(super) async fn job(State(server): State<SharedServer>, body: Body) -> HandlerResult {
    let request = parse(body, "`token`").await;
    let oidc = oidc_for(&server, SignInMethod::Ci)?;
    let JobRequest { token, reusable } = request?;
    let usage = if reusable { Usage::Api } else { Usage::OneUpload };
    token_response(oidc.sign_in_job(token.trim(), usage).await?)
}

pub(super) async fn device(State(server): State<SharedServer>) -> HandlerResult {
    let started = oidc_for(&server, SignInMethod::People)?.device_authorization().await?;
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(started)).into_response())
}

pub(super) async fn person(
    State(server): State<SharedServer>,
    headers: HeaderMap,
    body: Body,
) -> HandlerResult {
    let request = parse(body, "`code` and `verifier`, or with `device_code`").await;
    let oidc = oidc_for(&server, SignInMethod::People)?;
    let (request, redirect_uri) = (request?, &redirect_uri(&server.url(&headers)));
    let grant = match &request {
        PersonRequest::Code { code, verifier } => Grant::Code { code, verifier, redirect_uri },
        PersonRequest::Device { device_code } => Grant::Device { device_code },
    };
    match oidc.sign_in_person(grant, Usage::Api).await {
        Err(SignInError::Pending { must_slow_down }) => {
            Ok((StatusCode::ACCEPTED, Json(json!({"slow_down": must_slow_down}))).into_response())
        }
        outcome => token_response(outcome?),
    }
}
