//! A secret, the URLs that may see it, and where it came from.

use std::fmt;
use std::path::PathBuf;

use globset::GlobMatcher;
use url::Url;

use crate::digest::Digest;

#[derive(Clone)]
pub(crate) enum Secret {
    Basic {
        user: String,
        password: String,
    },
    Bearer(String),
    /// Parameters that were written into an index URL.
    Query(String),
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("***")
    }
}

#[derive(Debug, Clone)]
pub(super) enum UrlScope {
    Glob(GlobMatcher),
    Prefix(String),
    Host(String),
}

impl UrlScope {
    pub(super) fn covers(&self, url: &Url) -> bool {
        match self {
            Self::Glob(glob) => glob.is_match(url.as_str()),
            Self::Prefix(prefix) => url.as_str().starts_with(prefix),
            Self::Host(host) => url.host_str().is_some_and(|own| own.eq_ignore_ascii_case(host)),
        }
    }
}

/// Where the user would go to change a credential.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum CredentialSource {
    /// The `SYSAND_CRED_*` variable that holds the pattern.
    Variable(String),
    IndexUrl,
    Login,
    Netrc(PathBuf),
    TrustedPublishing,
}

impl fmt::Display for CredentialSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(name) => write!(f, "`{name}`"),
            Self::IndexUrl => f.write_str("the index URL"),
            Self::Login => f.write_str("`kerpin auth login`"),
            Self::Netrc(path) => write!(f, "`{}`", path.display()),
            Self::TrustedPublishing => f.write_str("trusted publishing"),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Credential {
    pub(super) scope: UrlScope,
    pub(crate) secret: Secret,
    pub(crate) source: CredentialSource,
}

impl Credential {
    pub(crate) fn under(prefix: String, secret: Secret, source: CredentialSource) -> Self {
        Self { scope: UrlScope::Prefix(prefix), secret, source }
    }

    pub(crate) fn is_bearer(&self) -> bool {
        matches!(self.secret, Secret::Bearer(_))
    }

    /// `text` without the secret, for a server that echoes what it was sent.
    pub(crate) fn hidden_in(&self, text: &str) -> String {
        let (Secret::Basic { password: secret, .. }
        | Secret::Bearer(secret)
        | Secret::Query(secret)) = &self.secret;
        without_secret(text, secret)
    }

    /// Tells it from another. A password could be guessed from its digest, so only its user counts.
    pub(super) fn fingerprint(&self) -> String {
        let (Secret::Basic { user: text, .. } | Secret::Bearer(text) | Secret::Query(text)) =
            &self.secret;
        Digest::of(text).hex().chars().take(4).collect()
    }

    /// The glob, the prefix written as one, or the host.
    pub(crate) fn pattern(&self) -> String {
        match &self.scope {
            UrlScope::Glob(glob) => glob.glob().glob().to_owned(),
            UrlScope::Prefix(prefix) => format!("{prefix}**"),
            UrlScope::Host(host) => host.clone(),
        }
    }
}

/// A very short secret is left, since starring it would garble ordinary words.
pub(crate) fn without_secret(text: &str, secret: &str) -> String {
    if secret.len() < 6 { text.to_owned() } else { text.replace(secret, "***") }
}
