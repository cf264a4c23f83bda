//! Finds out who sent a request, and applies the access rule that the request's route has.

use axum::http::{HeaderMap, StatusCode};
use headers::authorization::{Basic, Bearer};
use headers::{Authorization, HeaderMapExt};

use super::refusal::{HandlerResult, Refusal};
use super::server::Server;
use crate::access::{Action, Caller, Proof};
use crate::tokens::{ApiToken, TokenFile};

/// Who may call a route. Every route has one of these rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    Anyone,
    /// Any reader. The handler must show only the projects that the caller may read.
    Reader,
    /// Only a reader who may read every project.
    UnlimitedReader,
    /// Any bearer token. A handler that changes a project must also check that project.
    Token,
}

/// Returns the sender of a request, if `rule` admits that sender.
pub(super) fn admit(server: &Server, rule: Rule, headers: &HeaderMap) -> HandlerResult<Caller> {
    let is_private = server.options.is_private;
    let action = match rule {
        Rule::Anyone => return Ok(Caller::anonymous(is_private)),
        Rule::Reader => Action::ReadFiltered,
        Rule::UnlimitedReader => Action::ReadEverything,
        Rule::Token => Action::UseToken,
    };
    // A public server ignores the credentials of a reader, so that a stale token does no harm.
    let needs_credentials = is_private || rule == Rule::Token;
    let caller =
        if needs_credentials { identify(server, headers)? } else { Caller::anonymous(false) };
    caller.check(action)?;
    Ok(caller)
}

fn identify(server: &Server, headers: &HeaderMap) -> HandlerResult<Caller> {
    let file = token_file(server)?;
    let Some((secret, proof)) = secret_in(headers) else {
        return Ok(Caller::anonymous(server.options.is_private));
    };
    let token = find_token(file, &secret)?;
    Ok(Caller { proof, rights: token.rights(), actor: Some(token.actor()) })
}

/// Returns the token that a request has in its `Authorization` header.
pub(super) fn token_of(server: &Server, headers: &HeaderMap) -> HandlerResult<ApiToken> {
    let (secret, _) = secret_in(headers).unwrap_or((String::new(), Proof::None));
    find_token(token_file(server)?, &secret)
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

fn find_token(file: &TokenFile, secret: &str) -> HandlerResult<ApiToken> {
    match file.find(secret)? {
        Some(token) if token.is_expired() => Err(Refusal::unauthorized("the token has expired")),
        Some(token) => Ok(token),
        None => Err(Refusal::unauthorized("the token is unknown, or was revoked")),
    }
}
