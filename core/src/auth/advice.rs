//! What to tell a user whose request was refused, or met a 404 that may be a refusal.

use url::Url;

use super::credential::{Credential, CredentialSource};
use super::store::Credentials;
use super::variables::{BEARER, PASSWORD, PREFIX, USER};
use crate::model::shell_word;
use crate::redaction::redact;

/// How to give credentials for `url`, or to correct the ones that a read of it is sent with.
pub(crate) fn hint_for_refusal(credentials: &Credentials, url: &Url) -> String {
    if let Ok(Some(sent)) = credentials.for_url(url) {
        return hint_for_sent(&sent);
    }
    hint_for_unsent(credentials, url).unwrap_or_else(|| {
        if !credentials.from_settings.is_empty() {
            return format!(
                "no pattern in {} matches that URL; add a credential for `{}/**`",
                CredentialSource::Settings,
                shown_origin(url)
            );
        }
        format!(
            "set `{PREFIX}INDEX` to `{}/**`, with `{PREFIX}INDEX{BEARER}`, or \
             `{PREFIX}INDEX{USER}` and `{PREFIX}INDEX{PASSWORD}`; or run `kerpin auth login`",
            shown_origin(url)
        )
    })
}

/// The hint for a `url` that seems not to exist, if credentials are configured for it.
pub(crate) fn hint_for_404(credentials: &Credentials, url: &Url) -> Option<String> {
    let Some(sent) = credentials.for_url(url).ok()? else {
        return hint_for_unsent(credentials, url);
    };
    Some(format!(
        "GitHub and GitLab answer 404 to wrong credentials, even for a public file: {}, or try \
         without them",
        hint_for_sent(&sent)
    ))
}

/// Why `url` gets no credentials although some are configured for it.
pub(crate) fn hint_for_unsent(credentials: &Credentials, url: &Url) -> Option<String> {
    if let Some(slot) = credentials.slot_for(url).ok()?
        && let Some(fault) = slot.fault()
    {
        let index = &slot.login.index;
        return Some(format!(
            "the token for `{index}` was put in the system's keyring, which {fault}; unlock or start \
             it, or run `kerpin auth login {} --no-keyring`",
            shell_word(index)
        ));
    }
    let (_, name) =
        credentials.variables().ok()?.empty.iter().find(|(scope, _)| scope.covers(url))?;
    Some(format!(
        "`{name}` is empty, so no credentials were sent; CI gives no secrets to a fork's jobs"
    ))
}

/// How to correct a credential that was sent and refused.
pub(crate) fn hint_for_sent(sent: &Credential) -> String {
    let source = &sent.source;
    let CredentialSource::Variable(name) = source else {
        return format!(
            "the credentials from {source} were sent; check that they are still valid, and what \
             they may access"
        );
    };
    let variables = if sent.is_bearer() {
        format!("`{name}{BEARER}`")
    } else {
        format!("`{name}{USER}` and `{name}{PASSWORD}`")
    };
    format!("the credentials of {source} were sent; check {variables}, and what they may access")
}

/// The start of `url`, unless what passes for its port may be a password.
fn shown_origin(url: &Url) -> String {
    if redact(url.as_str()).contains("://***@") {
        return format!("{}://HOST", url.scheme());
    }
    url.origin().ascii_serialization()
}
