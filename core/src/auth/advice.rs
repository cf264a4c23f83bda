//! Builds the hints for a request that the server rejected. This includes 404 responses, which
//! some servers send in place of 401 or 403.

use url::Url;

use super::credential::{Credential, CredentialSource};
use super::keyring::KeyringError;
use super::store::Credentials;
use super::variables::{BEARER, PASSWORD, PREFIX, USER};
use crate::Error;
use crate::model::shell_word;
use crate::redaction::redact;

const LOGIN_STEP: &str = "run `kerpin auth login INDEX_URL`";

/// Adds hints on how to configure credentials for reading `url`, or fix those that were sent.
pub(crate) fn add_refusal_hints(error: Error, credentials: &Credentials, url: &Url) -> Error {
    if let Ok(Some(sent)) = credentials.for_url(url) {
        return error.hint(hint_for_sent(&sent));
    }
    if let Some(hint) = hint_for_unsent(credentials, url) {
        return error.hint(hint);
    }
    if !credentials.from_settings.is_empty() {
        return error.hint(format!(
            "no pattern in {} matches that URL; add a credential for `{}/**`",
            CredentialSource::Settings,
            shown_origin(url)
        ));
    }
    error
        .hint(format!("to log in to an index, {LOGIN_STEP}"))
        .hint(format!("to use environment variables instead, {}", token_variables_step(url)))
        .hint(hint_for_password())
}

/// Adapts the hints of a refusal to an index that lets people sign in, and so takes no password.
pub(crate) fn with_sign_in_hint(error: Error, index: &str) -> Error {
    let with_index = |command: &str| command.replace("INDEX_URL", &shell_word(index));
    error.without_hint(&hint_for_password()).map_suggested_commands(with_index)
}

/// Returns the hint on how to send a password. A password allows reading, but not API requests.
pub(crate) fn hint_for_password() -> String {
    format!(
        "to use a password, set `{PREFIX}INDEX{USER}` and `{PREFIX}INDEX{PASSWORD}` in place of \
         the token"
    )
}

/// Describes how to configure a token for `url` in environment variables.
pub(crate) fn token_variables_step(url: &Url) -> String {
    let origin = shown_origin(url);
    format!("set `{PREFIX}INDEX` to `{origin}/**` and `{PREFIX}INDEX{BEARER}` to a token")
}

/// Returns the hint for an API request to `url` that was rejected. The API accepts only a token.
pub(crate) fn hint_for_api_refusal(sent: Option<&Credential>, url: &Url) -> String {
    match sent {
        Some(sent) if sent.is_bearer() => hint_for_sent(sent),
        Some(Credential { source: source @ CredentialSource::Settings, .. }) => {
            format!("this request needs a token; add a token to {source}")
        }
        _ => format!("this request needs a token; {LOGIN_STEP}, or {}", token_variables_step(url)),
    }
}

/// Returns the hint for a 404 response from `url`, if credentials are configured for that URL.
pub(crate) fn hint_for_404(credentials: &Credentials, url: &Url) -> Option<String> {
    let Some(sent) = credentials.for_url(url).ok()? else {
        return hint_for_unsent(credentials, url);
    };
    if let CredentialSource::NewLogin(index) = &sent.source {
        let step = hint_for_new_token(index);
        return Some(format!("some servers return 404 for a wrong token; {step}"));
    }
    Some(format!(
        "GitHub and GitLab return 404 for wrong credentials, even for a public file: {}, or try \
         without credentials",
        hint_for_sent(&sent)
    ))
}

/// Explains why no credentials were sent to `url`, although some are configured for that URL.
pub(crate) fn hint_for_unsent(credentials: &Credentials, url: &Url) -> Option<String> {
    if let Some(slot) = credentials.slot_for(url).ok()?
        && let Some(error) = slot.error()
    {
        let index = &slot.login.index;
        let login = format!("kerpin auth login {}", shell_word(index));
        let step = match error {
            KeyringError::NoEntry => format!("run `{login}`"),
            _ => format!("unlock or start the keyring, or run `{login} --no-keyring`"),
        };
        return Some(format!(
            "the token for `{index}` was stored in the system's keyring, which {error}; {step}"
        ));
    }
    let (_, name) =
        credentials.variables().ok()?.empty.iter().find(|(scope, _)| scope.covers(url))?;
    Some(format!(
        "no credentials were sent, because `{name}` is empty; set it to the secret (CI does not \
         pass secrets to the jobs of a fork)"
    ))
}

/// Returns a hint on how to fix a credential that the server rejected.
pub(crate) fn hint_for_sent(sent: &Credential) -> String {
    let source = &sent.source;
    if let CredentialSource::NewLogin(index) = source {
        return hint_for_new_token(index);
    }
    if let CredentialSource::Login(index) = source {
        return format!(
            "the credentials from {source} were sent; if they have expired or lack the required \
             access, run `kerpin auth login {}` again",
            shell_word(index)
        );
    }
    let CredentialSource::Variable(name) = source else {
        return format!(
            "the credentials from {source} were sent; check that they are still valid and have the \
             required access"
        );
    };
    let variables = if sent.is_bearer() {
        format!("`{name}{BEARER}`")
    } else {
        format!("`{name}{USER}` and `{name}{PASSWORD}`")
    };
    format!(
        "the credentials from {source} were sent; check {variables}, and the access that they grant"
    )
}

/// Returns the hint for a token that `auth login` could not verify with `index`.
pub(crate) fn hint_for_new_token(index: &str) -> String {
    format!(
        "check that the token is complete and belongs to this index, then run `kerpin auth login \
         {}` again (add `--token-stdin` to pipe the token in)",
        shell_word(index)
    )
}

/// Returns the origin of `url`, or a placeholder if the apparent port may be part of a password.
fn shown_origin(url: &Url) -> String {
    if redact(url.as_str()).contains("://***@") {
        return format!("{}://HOST", url.scheme());
    }
    url.origin().ascii_serialization()
}
