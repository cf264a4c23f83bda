//! Finds out who sent a request, and applies the access rule that the request's route has.

use axum::http::{HeaderMap, StatusCode};
use headers::authorization::{Basic, Bearer};
use headers::{Authorization, HeaderMapExt};
use kerpin_core::internal::tasks::blocking;

use super::cookies::Cookie;
use super::refusal::{HandlerResult, Refusal};
use super::server::Server;
use crate::access::{Action, Caller, Proof, TokenDetails};
use crate::oidc::Oidc;
use crate::tokens::{Session, TokenFile, Usage};

const USED_UP: &str = "the token was valid for one upload, and has been used";

/// Who may call a route. Every route has one of these rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    Anyone,
    /// Any reader. If the server offers sign-in, also a caller who has yet to find out how to sign in.
    Settings,
    /// Any reader. The handler must show only the projects that the caller may read.
    Reader,
    /// Only a reader who may read every project.
    UnlimitedReader,
    /// Any bearer token. A handler that changes a project must also check that project.
    Token,
}

/// Returns the sender of a request, if `rule` admits that sender.
pub(super) async fn admit(
    server: &Server,
    rule: Rule,
    headers: &HeaderMap,
) -> HandlerResult<Caller> {
    let is_private = server.options.is_private;
    let action = match rule {
        Rule::Anyone => return Ok(Caller::anonymous(is_private)),
        Rule::Settings if server.options.oidc.is_some() && secret_in(headers).is_none() => {
            return Ok(Caller::anonymous(is_private));
        }
        Rule::Settings | Rule::Reader => Action::ReadFiltered,
        Rule::UnlimitedReader => Action::ReadEverything,
        Rule::Token => Action::UseToken,
    };
    // A public server ignores the credentials of a reader, so that a stale token does no harm.
    let needs_credentials = is_private || rule == Rule::Token;
    let caller =
        if needs_credentials { identify(server, headers).await? } else { Caller::anonymous(false) };
    caller.check(action)?;
    Ok(caller)
}

async fn identify(server: &Server, headers: &HeaderMap) -> HandlerResult<Caller> {
    let (file, oidc) = (token_file(server)?, server.options.oidc.as_ref());
    let Some((secret, proof)) = secret_in(headers) else {
        if let Some(oidc) = oidc
            && let Some(secret) = Cookie::Session.read(&server.url(headers), headers)
        {
            let session =
                oidc.sessions.find(&secret).await?.filter(|it| it.usage == Usage::Browser);
            let session = session.ok_or_else(|| Refusal::unauthorized("your session has ended"))?;
            return signed_in(oidc, session, Proof::Browser);
        }
        return Ok(Caller::anonymous(server.options.is_private));
    };
    if let Some(oidc) = oidc
        && let Some(session) = oidc.sessions.find(&secret).await?
    {
        return signed_in(oidc, session, proof);
    }
    match file.find(&secret)? {
        Some(token) if token.is_expired() => Err(Refusal::unauthorized("the token has expired")),
        Some(token) => Ok(Caller {
            proof,
            rights: token.rights(),
            actor: Some(token.actor()),
            token: Some(token.details()),
        }),
        // An expired session is soon deleted, and then looks like any unknown token.
        None if oidc.is_some() => {
            Err(Refusal::unauthorized("the token is unknown, has expired, or was revoked"))
        }
        None => Err(Refusal::unauthorized("the token is unknown, or was revoked")),
    }
}

/// Returns the caller who has `session`, and has sent its secret with `proof`.
fn signed_in(oidc: &Oidc, session: Session, proof: Proof) -> HandlerResult<Caller> {
    if session.is_expired() {
        return Err(Refusal::unauthorized("the session has expired; sign in again"));
    }
    if session.used_by.is_some() {
        return Err(Refusal::unauthorized(USED_UP));
    }
    let rights = oidc.rights_of(&session);
    let rights = rights
        .ok_or_else(|| Refusal::unauthorized("the index's rules have changed; sign in again"))?;
    let proof = match (session.usage, proof) {
        (Usage::Api, proof) => proof,
        (Usage::OneUpload, Proof::Bearer) => Proof::OneUpload,
        (Usage::OneUpload | Usage::Browser, _) => Proof::Browser,
    };
    let token = TokenDetails {
        name: session.actor.name().to_owned(),
        prefix: session.prefix,
        expires_at: Some(session.expires_at),
        lacks_second_factor: session.lacks_second_factor,
    };
    Ok(Caller { proof, rights, actor: Some(session.actor), token: Some(token) })
}

/// Uses up the caller's token, if that token is valid for one upload. Of several uploads with the
/// same token, only one passes, even if they reach different servers.
pub(super) async fn use_up_token(
    server: &Server,
    caller: &Caller,
    headers: &HeaderMap,
) -> HandlerResult<()> {
    let (Proof::OneUpload, Some(oidc), Some((secret, _))) =
        (caller.proof, &server.options.oidc, secret_in(headers))
    else {
        return Ok(());
    };
    let sessions = oidc.sessions.clone();
    let is_first = blocking(move || sessions.use_up(&secret)).await?;
    if is_first { Ok(()) } else { Err(Refusal::unauthorized(USED_UP)) }
}

fn token_file(server: &Server) -> HandlerResult<&TokenFile> {
    let message = "this index is read-only, because its server runs without `--tokens`";
    server.options.tokens.as_ref().ok_or_else(|| Refusal(StatusCode::FORBIDDEN, message.to_owned()))
}

fn secret_in(headers: &HeaderMap) -> Option<(String, Proof)> {
    if let Some(credentials) = headers.typed_get::<Authorization<Bearer>>() {
        return Some((credentials.token().to_owned(), Proof::Bearer));
    }
    let credentials = headers.typed_get::<Authorization<Basic>>()?;
    let (user, password) = (credentials.username(), credentials.password());
    Some((if password.is_empty() { user } else { password }.to_owned(), Proof::Browser))
}
