//! Who is asking, and whether they may.

use axum::http::{HeaderMap, StatusCode};
use headers::authorization::{Basic, Bearer};
use headers::{Authorization, HeaderMapExt};
use kerpin_core::Iri;

use super::refusal::{HandlerResult, Refusal};
use super::server::Server;
use crate::tokens::ApiToken;

fn unauthorized(why: impl Into<String>) -> Refusal {
    Refusal(StatusCode::UNAUTHORIZED, why.into())
}

fn bearer(headers: &HeaderMap) -> Option<String> {
    headers.typed_get::<Authorization<Bearer>>().map(|sent| sent.token().to_owned())
}

impl Server {
    /// Passes everyone, unless the server is private.
    pub(super) fn admit_reader(&self, headers: &HeaderMap) -> HandlerResult<()> {
        if !self.options.is_private {
            return Ok(());
        }
        let basic = || {
            headers.typed_get::<Authorization<Basic>>().map(|sent| {
                if sent.password().is_empty() { sent.username() } else { sent.password() }
                    .to_owned()
            })
        };
        self.token(bearer(headers).or_else(basic)).map(drop)
    }

    /// Only a bearer token counts here: a browser attaches basic credentials to any site's request.
    pub(super) fn caller(&self, headers: &HeaderMap) -> HandlerResult<ApiToken> {
        self.token(bearer(headers))
    }

    fn token(&self, secret: Option<String>) -> HandlerResult<ApiToken> {
        let Some(file) = &self.options.tokens else {
            let why = "this index is read-only; its server runs without `--tokens`";
            return Err(Refusal(StatusCode::FORBIDDEN, why.to_owned()));
        };
        let secret = secret.ok_or_else(|| unauthorized("this needs a token"))?;
        match file.find(&secret).map_err(|error| self.failed(&error))? {
            Some(token) if token.is_expired() => Err(unauthorized("the token has expired")),
            Some(token) => Ok(token),
            None => Err(unauthorized("the token is unknown, or was revoked")),
        }
    }
}

pub(super) fn admit_publisher(token: &ApiToken, iri: &Iri) -> HandlerResult<()> {
    let why = match token.rights.names() {
        _ if token.rights.cover(iri) => return Ok(()),
        None => "the token is read-only".to_owned(),
        Some(own) => format!("the token is for {own}, not for {}", iri.short()),
    };
    Err(Refusal(StatusCode::FORBIDDEN, why))
}
