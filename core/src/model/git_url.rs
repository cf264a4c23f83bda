//! Defines URLs and commit hashes that are safe to pass to `git` as arguments.

use std::fmt;
use std::str::FromStr;

use super::location::reject_secrets;
use crate::redaction::redact;
use crate::{Error, Result};

/// The URL of a git repository. It is validated, so git cannot mistake it for an option or a remote
/// helper.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GitUrl(String);

impl GitUrl {
    /// Returns the URL, without any `git+` prefix.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for GitUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        reject_secrets(text)?;
        let bare = text.strip_prefix("git+").unwrap_or(text);
        let is_safe = url::Url::parse(bare).is_ok_and(|url| {
            let mut names = [url.username(), url.host_str().unwrap_or_default()].into_iter();
            matches!(url.scheme(), "https" | "http" | "ssh" | "git" | "file")
                && bare.starts_with(&format!("{}://", url.scheme()))
                && !names.any(|name| name.starts_with(['-', '%']))
        });
        if is_safe && !bare.contains(char::is_control) {
            return Ok(Self(bare.to_owned()));
        }
        let hint = match as_ssh_url(bare) {
            Some(url) => format!("write `{url}`"),
            None => "write `https://host/path`, `ssh://git@host/path` or `file:///path`".to_owned(),
        };
        Err(Error::input(format!("`{}` is not the URL of a git repository", redact(text)))
            .hint(hint))
    }
}

/// Converts an scp-style address, such as `git@host:acme/models.git`, to an `ssh://` URL.
pub(crate) fn as_ssh_url(address: &str) -> Option<String> {
    let (account, path) = address.split_once(':')?;
    let is_account = account.contains('@') && !account.contains('/') && !path.contains('@');
    is_account.then(|| format!("ssh://{account}/{}", path.trim_start_matches('/')))
}

/// The full hash of a git commit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Commit(String);

impl Commit {
    /// Whether the commit is from a repository that uses SHA-256 object names.
    pub(crate) fn is_sha256(&self) -> bool {
        self.0.len() == 64
    }
}

impl FromStr for Commit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if matches!(text.len(), 40 | 64) && text.bytes().all(|b| b.is_ascii_hexdigit()) {
            return Ok(Self(text.to_ascii_lowercase()));
        }
        Err(Error::input(format!("`{text}` is not a full git commit hash")))
    }
}

impl fmt::Display for GitUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Display for Commit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
