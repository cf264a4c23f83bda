//! Which secret goes to which URL.

use std::collections::BTreeMap;
use std::fmt;

use globset::{GlobBuilder, GlobMatcher};
use url::Url;

use crate::digest::Digest;
use crate::model::redact;
use crate::{Error, Result};

const PREFIX: &str = "SYSAND_CRED_";
const BEARER: &str = "_BEARER_TOKEN";
const USER: &str = "_BASIC_USER";
const PASSWORD: &str = "_BASIC_PASS";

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
enum UrlScope {
    Glob(GlobMatcher),
    Prefix(String),
}

/// A secret, and the URLs that may see it.
#[derive(Debug, Clone)]
pub(crate) struct Credential {
    scope: UrlScope,
    pub(crate) secret: Secret,
    /// Where the user would go to change it.
    pub(crate) origin: String,
}

impl Credential {
    pub(crate) fn under(prefix: String, secret: Secret, origin: &str) -> Self {
        Self { scope: UrlScope::Prefix(prefix), secret, origin: origin.to_owned() }
    }

    pub(crate) fn covers(&self, url: &Url) -> bool {
        match &self.scope {
            UrlScope::Glob(glob) => glob.is_match(url.as_str()),
            UrlScope::Prefix(prefix) => url.as_str().starts_with(prefix),
        }
    }

    /// `text` without the secret, for a server that echoes what it was sent.
    pub(crate) fn hidden_in(&self, text: &str) -> String {
        let (Secret::Basic { password: secret, .. }
        | Secret::Bearer(secret)
        | Secret::Query(secret)) = &self.secret;
        if secret.len() < 6 { text.to_owned() } else { text.replace(secret, "***") }
    }

    /// Tells it from another. A password could be guessed from its digest, so only its user counts.
    pub(crate) fn fingerprint(&self) -> String {
        let (Secret::Basic { user: text, .. } | Secret::Bearer(text) | Secret::Query(text)) =
            &self.secret;
        Digest::of(text).hex().chars().take(4).collect()
    }

    /// The glob, or the prefix written as one.
    pub(crate) fn pattern(&self) -> String {
        match &self.scope {
            UrlScope::Glob(glob) => glob.glob().glob().to_owned(),
            UrlScope::Prefix(prefix) => format!("{prefix}**"),
        }
    }
}

/// The `SYSAND_CRED_*` credentials.
pub(crate) fn from_environment() -> Result<Vec<Credential>> {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, value.into_string().ok()?))
    };
    let variables: BTreeMap<_, _> = std::env::vars_os()
        .filter_map(text)
        .filter(|(name, value)| name.starts_with(PREFIX) && !value.is_empty())
        .collect();
    let mut credentials = Vec::new();
    for (name, value) in &variables {
        match [BEARER, USER, PASSWORD].iter().find_map(|suffix| name.strip_suffix(suffix)) {
            Some(group) if variables.contains_key(group) => {}
            Some(group) => {
                return Err(Error::input(format!("`{name}` is set, but `{group}` is not"))
                    .hint(format!(
                    "set `{group}` to the URLs that it is for, such as `https://index.example/**`"
                )));
            }
            None => credentials.push(credential(name, value, &variables)?),
        }
    }

    Ok(credentials)
}

fn credential(
    name: &str,
    pattern: &str,
    variables: &BTreeMap<String, String>,
) -> Result<Credential> {
    let part = |suffix: &str| variables.get(&format!("{name}{suffix}")).cloned();
    let secret = match (part(BEARER), part(USER), part(PASSWORD)) {
        (Some(token), _, _) => Secret::Bearer(token.trim().to_owned()),
        (None, Some(user), Some(password)) => Secret::Basic { user, password },
        _ => {
            return Err(Error::input(format!("`{name}` is set, but has no complete secret")).hint(
                format!("set `{name}{BEARER}`, or both `{name}{USER}` and `{name}{PASSWORD}`"),
            ));
        }
    };
    // The value is not shown: a token is sometimes put here by mistake.
    let glob =
        GlobBuilder::new(pattern.trim()).literal_separator(true).build().map_err(|cause| {
            Error::input(format!("`{name}` is not a URL pattern"))
                .detail(cause.kind())
                .hint("write a pattern such as `https://index.example/**`")
        })?;
    let scope = UrlScope::Glob(glob.compile_matcher());
    Ok(Credential { scope, secret, origin: format!("`{name}`") })
}

/// How to give credentials for `url`, or to correct the ones that were sent.
pub(crate) fn advice(url: &Url, sent: Option<&Credential>) -> String {
    match sent {
        Some(Credential { origin, secret, scope: UrlScope::Glob(_) }) => {
            let name = origin.trim_matches('`');
            let variables = match secret {
                Secret::Basic { .. } => format!("`{name}{USER}` and `{name}{PASSWORD}`"),
                _ => format!("`{name}{BEARER}`"),
            };
            format!(
                "the credentials of {origin} were sent; check {variables}, and what they may \
                 access"
            )
        }
        Some(Credential { origin, .. }) => format!(
            "the credentials from {origin} were sent; check that they are still valid, and what \
             they may access"
        ),
        None => format!(
            "set `{PREFIX}INDEX` to `{}/**`, with `{PREFIX}INDEX{BEARER}`, or \
             `{PREFIX}INDEX{USER}` and `{PREFIX}INDEX{PASSWORD}`; or run `kerpin auth login`",
            shown_origin(url)
        ),
    }
}

/// The start of `url`, unless what passes for its port may be a password.
pub(crate) fn shown_origin(url: &Url) -> String {
    if redact(url.as_str()).contains("://***@") {
        return format!("{}://HOST", url.scheme());
    }
    url.origin().ascii_serialization()
}
