//! What to tell a user whose request was refused, or met a 404 that may be a refusal.

use url::Url;

use super::credential::{Credential, CredentialSource};
use super::store::Credentials;
use super::variables::{BEARER, PASSWORD, PREFIX, USER};
use crate::model::shell_word;
use crate::redaction::redact;

impl Credentials {
    /// How to give credentials for `url`, or to correct the ones that a read of it is sent with.
    pub(crate) fn advice(&self, url: &Url) -> String {
        if let Ok(Some(sent)) = self.for_url(url) {
            return sent.advice();
        }
        self.why_none(url).unwrap_or_else(|| {
            format!(
                "set `{PREFIX}INDEX` to `{}/**`, with `{PREFIX}INDEX{BEARER}`, or \
                 `{PREFIX}INDEX{USER}` and `{PREFIX}INDEX{PASSWORD}`; or run `kerpin auth login`",
                shown_origin(url)
            )
        })
    }

    /// The hint for a `url` that seems not to exist, if credentials are configured for it.
    pub(crate) fn doubt_of_absence(&self, url: &Url) -> Option<String> {
        let Some(sent) = self.for_url(url).ok()? else { return self.why_none(url) };
        Some(format!(
            "GitHub and GitLab answer 404 to wrong credentials, even for a public file: {}, or try \
             without them",
            sent.advice()
        ))
    }

    /// Why `url` gets no credentials although some are configured for it.
    pub(crate) fn why_none(&self, url: &Url) -> Option<String> {
        if let Some(slot) = self.slot_for(url).ok()?
            && let Some(fault) = slot.fault()
        {
            let index = &slot.login.index;
            return Some(format!(
                "the token for `{index}` was put in the system's keyring, which {fault}; unlock or start \
                 it, or run `kerpin auth login {} --no-keyring`",
                shell_word(index)
            ));
        }
        let (_, name) = self.variables().ok()?.empty.iter().find(|(scope, _)| scope.covers(url))?;
        Some(format!(
            "`{name}` is empty, so no credentials were sent; CI gives no secrets to a fork's jobs"
        ))
    }
}

impl Credential {
    /// How to correct it.
    pub(crate) fn advice(&self) -> String {
        let source = &self.source;
        let CredentialSource::Variable(name) = source else {
            return format!(
                "the credentials from {source} were sent; check that they are still valid, and what \
                 they may access"
            );
        };
        let variables = if self.is_bearer() {
            format!("`{name}{BEARER}`")
        } else {
            format!("`{name}{USER}` and `{name}{PASSWORD}`")
        };
        format!(
            "the credentials of {source} were sent; check {variables}, and what they may access"
        )
    }
}

/// The start of `url`, unless what passes for its port may be a password.
fn shown_origin(url: &Url) -> String {
    if redact(url.as_str()).contains("://***@") {
        return format!("{}://HOST", url.scheme());
    }
    url.origin().ascii_serialization()
}
