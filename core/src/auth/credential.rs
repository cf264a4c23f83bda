//! Defines a credential: a secret, the URLs that may receive it, and where it was configured.

use std::fmt;
use std::path::PathBuf;

use globset::{GlobBuilder, GlobMatcher};
use url::Url;

use crate::digest::Digest;
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) enum Secret {
    Basic {
        user: String,
        password: String,
    },
    Bearer(String),
    /// Secret query parameters from an index URL.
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
    /// Parses a glob `pattern`. Error messages refer to the pattern as `name`.
    pub(super) fn glob(name: &str, pattern: &str) -> Result<Self> {
        // The error omits the pattern, because users sometimes put the token in its place.
        let glob = GlobBuilder::new(pattern.trim()).literal_separator(true).build();
        let glob = glob.map_err(|cause| {
            Error::input(format!("`{name}` is not a URL pattern"))
                .detail(cause.kind())
                .hint("write a pattern such as `https://index.example/**`")
        })?;
        Ok(Self::Glob(glob.compile_matcher()))
    }

    pub(super) fn covers(&self, url: &Url) -> bool {
        match self {
            Self::Glob(glob) => glob.is_match(url.as_str()),
            Self::Prefix(prefix) => url.as_str().starts_with(prefix),
            Self::Host(host) => {
                url.host_str().is_some_and(|url_host| url_host.eq_ignore_ascii_case(host))
            }
        }
    }
}

/// Where a credential was configured. Messages name the source, so that the user can change it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum CredentialSource {
    /// The `SYSAND_CRED_*` environment variable that contains the URL pattern.
    Variable(String),
    Settings,
    IndexUrl,
    /// The stored login for the index at this URL.
    Login(String),
    /// The token that `auth login` is checking for the index at this URL.
    NewLogin(String),
    Netrc(PathBuf),
    TrustedPublishing,
}

impl fmt::Display for CredentialSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(name) => write!(f, "`{name}`"),
            Self::Settings => f.write_str("`NetworkSettings::credentials`"),
            Self::IndexUrl => f.write_str("the index URL"),
            Self::Login(_) | Self::NewLogin(_) => f.write_str("`kerpin auth login`"),
            Self::Netrc(path) => write!(f, "`{}`", path.display()),
            Self::TrustedPublishing => f.write_str("trusted publishing"),
        }
    }
}

/// A token or password, and the URLs that it is sent to.
///
/// The URLs are given as a pattern, as in the `SYSAND_CRED_*` environment variables: `*` matches
/// within one segment of a URL, and `**` matches across segments. `Debug` does not show the secret.
#[derive(Clone)]
pub struct Credential {
    pub(super) scope: UrlScope,
    pub(crate) secret: Secret,
    pub(crate) source: CredentialSource,
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The pattern is hidden too, because the caller may have swapped it with the secret.
        f.write_str("Credential(***)")
    }
}

impl Credential {
    /// Creates a credential that sends a bearer `token` to the URLs that match `pattern`, such as
    /// `https://index.example/**`.
    pub fn bearer(pattern: &str, token: &str) -> Result<Self> {
        if token.trim().is_empty() {
            return Err(Error::input("the token is empty").hint("pass a token, or no credential"));
        }
        Self::from_settings(pattern, Secret::Bearer(token.trim().to_owned()))
    }

    /// Creates a credential that sends `user` and `password` to the URLs that match `pattern`, with
    /// HTTP basic authentication.
    pub fn basic(pattern: &str, user: &str, password: &str) -> Result<Self> {
        let secret = Secret::Basic { user: user.to_owned(), password: password.to_owned() };
        Self::from_settings(pattern, secret)
    }

    fn from_settings(pattern: &str, secret: Secret) -> Result<Self> {
        let scope = UrlScope::glob("pattern", pattern)?;
        Ok(Self { scope, secret, source: CredentialSource::Settings })
    }

    pub(crate) fn under(prefix: String, secret: Secret, source: CredentialSource) -> Self {
        Self { scope: UrlScope::Prefix(prefix), secret, source }
    }

    pub(crate) fn is_bearer(&self) -> bool {
        matches!(self.secret, Secret::Bearer(_))
    }

    /// Replaces the secret in `text` with `***`. Some servers echo the secret in their responses.
    pub(crate) fn redact_secret(&self, text: &str) -> String {
        let secret = match &self.secret {
            // Some servers take a token as the user name, with no password.
            Secret::Basic { user, password } if password.is_empty() => user,
            Secret::Basic { password, .. } => password,
            Secret::Bearer(token) | Secret::Query(token) => token,
        };
        without_secret(text, secret)
    }

    /// Returns a short digest that distinguishes this credential from others. Basic authentication
    /// uses only the user name, because a password could be guessed from its digest.
    pub(super) fn fingerprint(&self) -> String {
        let (Secret::Basic { user: text, .. } | Secret::Bearer(text) | Secret::Query(text)) =
            &self.secret;
        Digest::of(text).hex().chars().take(4).collect()
    }

    /// Returns the scope as text: a glob, a prefix followed by `**`, or a host name.
    pub(crate) fn pattern(&self) -> String {
        match &self.scope {
            UrlScope::Glob(glob) => glob.glob().glob().to_owned(),
            UrlScope::Prefix(prefix) => format!("{prefix}**"),
            UrlScope::Host(host) => host.clone(),
        }
    }
}

/// Replaces `secret` in `text` with `***`. A very short secret is not replaced, because it could
/// also match parts of ordinary words.
pub(crate) fn without_secret(text: &str, secret: &str) -> String {
    if secret.len() < 6 { text.to_owned() } else { text.replace(secret, "***") }
}
