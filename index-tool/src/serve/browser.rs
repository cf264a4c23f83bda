//! Handles a browser's part of a sign-in, both for the website and for `kerpin auth login`.
//!
//! The server stores nothing until the sign-in succeeds, so any server of an index can finish a
//! sign-in that another server started. The `state` in the provider's redirect must equal the
//! `state` in the browser's cookie, which another site can neither read nor set.

use std::num::NonZeroU16;

use axum::extract::{Query, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri, header};
use axum::response::{AppendHeaders, Html, IntoResponse, Redirect, Response};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use kerpin_core::internal::auth::{pkce_challenge, random_secret};
use kerpin_core::internal::index::SignInMethod;
use serde::{Deserialize, Serialize};
use serde_json::json;
use url::{Url, form_urlencoded};

use super::cookies::Cookie;
use super::refusal::{HandlerResult, Refusal};
use super::server::{Server, SharedServer};
use super::sign_in::{log_sign_in, oidc_for, redirect_uri};
use crate::access::{Caller, Proof};
use crate::audit_log::ActorKind;
use crate::oidc::{Grant, provider_error};
use crate::pages::{self, Frame, POLICY, SignInOffer, relative_root};
use crate::tokens::Usage;

/// How long a person has to sign in at the provider.
const LOGIN_SECONDS: i64 = 600;
/// The limit on each value that the login cookie stores. A browser drops a cookie above 4 KB.
const MAX_PARAMETER_LENGTH: usize = 1000;

#[derive(Deserialize)]
struct LoginQuery {
    next: Option<String>,
    port: Option<NonZeroU16>,
    challenge: Option<String>,
    state: Option<String>,
}

#[derive(Default, Deserialize)]
struct CallbackQuery {
    state: Option<String>,
    code: Option<String>,
    error: Option<String>,
    error_description: Option<String>,
}

/// The contents of the login cookie.
#[derive(Serialize, Deserialize)]
struct Login {
    state: String,
    client: Client,
}

/// Who gets the result of a sign-in.
#[derive(Serialize, Deserialize)]
enum Client {
    Website {
        next: String,
        verifier: String,
    },
    /// A command that listens on the person's own computer. Only that command has the verifier.
    Command {
        port: NonZeroU16,
        state: String,
    },
}

pub(super) fn page_response(status: StatusCode, html: String) -> Response {
    let policy = format!("{}; frame-ancestors 'none'", *POLICY);
    (status, [(header::CONTENT_SECURITY_POLICY, policy)], Html(html)).into_response()
}

/// Returns the name to show beside the sign-out button, if the caller signed in to the website.
fn signed_in_person(caller: &Caller, headers: &HeaderMap) -> Option<String> {
    let has_cookie = caller.proof == Proof::Browser && !headers.contains_key(header::AUTHORIZATION);
    let person = caller.actor.as_ref().filter(|it| has_cookie && it.kind == ActorKind::Person)?;
    Some(person.name().to_owned())
}

/// Returns the frame of the page at `uri`, for a visitor who may be known.
pub(super) fn frame(server: &Server, uri: &Uri, visitor: Option<(&Caller, &HeaderMap)>) -> Frame {
    let relative = || relative_root(uri.path().get(1..).unwrap_or_default());
    Frame {
        // A proxy may send the front page for the public path without its trailing slash, and a
        // relative link would then leave that path.
        root: server.public_path().filter(|path| *path != "/").map_or_else(relative, str::to_owned),
        is_static: false,
        contact: None,
        person: visitor.and_then(|(caller, headers)| signed_in_person(caller, headers)),
    }
}

/// Returns the URL of the page `next`, or `base_url` if `next` would leave the index.
fn page_url(base_url: &str, next: &str) -> String {
    let Ok(base) = Url::parse(base_url) else { return base_url.to_owned() };
    let inside = base.join(next).ok().filter(|url| url.as_str().starts_with(base.as_str()));
    inside.unwrap_or(base).into()
}

/// Shows a refusal as a page, and keeps every response of a sign-in out of caches.
fn for_browser(server: &Server, base_url: &str, uri: &Uri, outcome: HandlerResult) -> Response {
    let mut response = match outcome {
        Ok(response) => response,
        Err(refusal) if !server.offers(SignInMethod::People) => refusal.into_response(),
        Err(refusal) => {
            let offer =
                SignInOffer { index_url: base_url, next: Some(""), failure: Some(&refusal.1) };
            let mut response =
                page_response(refusal.0, pages::sign_in(&frame(server, uri, None), &offer));
            response.extensions_mut().insert(refusal);
            response
        }
    };
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub(super) async fn login(
    State(server): State<SharedServer>,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let base_url = server.url(&headers);
    for_browser(&server, &base_url, &uri, start(&server, &base_url, &uri).await)
}

async fn start(server: &Server, base_url: &str, uri: &Uri) -> HandlerResult {
    let oidc = oidc_for(server, SignInMethod::People)?;
    let invalid = || Refusal::bad_request("the sign-in link is incomplete; copy the whole link");
    let Query(query) = Query::<LoginQuery>::try_from_uri(uri).map_err(|_| invalid())?;
    let is_short = |text: &String| text.len() <= MAX_PARAMETER_LENGTH;
    let (client, challenge) =
        match (query.port, query.challenge.filter(is_short), query.state.filter(is_short)) {
            (Some(port), Some(challenge), Some(state)) => {
                (Client::Command { port, state }, challenge)
            }
            (None, None, None) => {
                let (next, verifier) =
                    (query.next.filter(is_short).unwrap_or_default(), random_secret::<32>()?);
                let challenge = pkce_challenge(&verifier);
                (Client::Website { next, verifier }, challenge)
            }
            _ => return Err(invalid()),
        };
    let login = Login { state: random_secret::<16>()?, client };
    let url = oidc.authorization_url(&redirect_uri(base_url), &login.state, &challenge).await?;
    let cookie = Cookie::Login.set(
        base_url,
        &URL_SAFE_NO_PAD.encode(json!(login).to_string()),
        LOGIN_SECONDS,
    );
    Ok(([cookie], Redirect::to(url.as_str())).into_response())
}

pub(super) async fn callback(
    State(server): State<SharedServer>,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let base_url = server.url(&headers);
    for_browser(&server, &base_url, &uri, finish(&server, &base_url, &uri, &headers).await)
}

async fn finish(server: &Server, base_url: &str, uri: &Uri, headers: &HeaderMap) -> HandlerResult {
    let oidc = oidc_for(server, SignInMethod::People)?;
    let Query(query) = Query::<CallbackQuery>::try_from_uri(uri).unwrap_or_default();
    let cookie =
        Cookie::Login.read(base_url, headers).and_then(|it| URL_SAFE_NO_PAD.decode(it).ok());
    let login = cookie.and_then(|bytes| serde_json::from_slice::<Login>(&bytes).ok());
    let Some(login) = login.filter(|login| query.state.as_ref() == Some(&login.state)) else {
        return Err(Refusal::bad_request(
            "this sign-in was not started in this browser, or took more than 10 minutes",
        ));
    };
    let mut cookies = vec![Cookie::Login.delete(base_url)];
    let location = match login.client {
        Client::Command { port, state } => {
            let mut fields = form_urlencoded::Serializer::new(String::new());
            // The command checks `iss`, so that it never sends this code to another index.
            fields.append_pair("state", &state).append_pair("iss", base_url);
            for (name, value) in [
                ("code", &query.code),
                ("error", &query.error),
                ("error_description", &query.error_description),
            ] {
                fields.extend_pairs(value.as_ref().map(|value| (name, value)));
            }
            format!("http://127.0.0.1:{port}/?{}", fields.finish())
        }
        Client::Website { next, verifier } => {
            let Some(code) = &query.code else {
                let error = query.error.as_deref().unwrap_or("no code");
                return Err(provider_error(error, query.error_description.as_deref()).into());
            };
            let grant =
                Grant::Code { code, verifier: &verifier, redirect_uri: &redirect_uri(base_url) };
            let signed_in = oidc.sign_in_person(grant, Usage::Browser).await?;
            log_sign_in(&signed_in);
            let seconds =
                signed_in.session.expires_at.as_second() - signed_in.session.created_at.as_second();
            cookies.push(Cookie::Session.set(base_url, &signed_in.secret, seconds));
            page_url(base_url, &next)
        }
    };
    Ok((AppendHeaders(cookies), Redirect::to(&location)).into_response())
}

/// Ends the browser's session. A form on another site cannot do this, because the browser sends
/// no cookie with such a form.
pub(super) async fn logout(
    State(server): State<SharedServer>,
    headers: HeaderMap,
) -> HandlerResult {
    let (sessions, base_url) =
        (oidc_for(&server, SignInMethod::People)?.sessions.clone(), server.url(&headers));
    let mut cookies = Vec::new();
    if let Some(secret) = Cookie::Session.read(&base_url, &headers) {
        sessions.end(&secret).await?;
        cookies.push(Cookie::Session.delete(&base_url));
    }
    Ok((AppendHeaders(cookies), Redirect::to(&base_url)).into_response())
}

#[cfg(test)]
mod tests {
    use super::page_url;

    #[test]
    fn the_page_after_a_sign_in_is_always_inside_the_index() {
        let base = "https://index.example/models/";
        assert_eq!(page_url(base, "acme/units/?q=a b"), format!("{base}acme/units/?q=a%20b"));
        for next in [
            "https://other.example/",
            "//other.example/",
            "\\\\other.example",
            "/\t/other.example",
            "javascript:alert(1)",
            "https://index.example/models/@other.example/../../",
            "https://index.example@other.example/models/",
            "../",
            "%2e%2e/",
            "/",
        ] {
            assert_eq!(page_url(base, next), base, "{next}");
        }
    }
}
