//! Where bytes are, and keeping secrets out of that.

use std::fmt;
use std::path::PathBuf;

use url::Url;

use super::rel_path::RelPath;
use crate::{Error, Result};

/// A file or folder, on the web or on this machine.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Location {
    /// An `http` or `https` URL.
    Url(Url),
    /// An absolute path.
    Path(PathBuf),
}

impl Location {
    /// Parses an `http(s)` URL that is fit to be written into a lockfile.
    pub(crate) fn web(text: &str) -> Result<Self> {
        refuse_secrets(text)?;
        let hint = "write a URL that starts with `https://` or `http://`";
        match Url::parse(text) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self::Url(url)),
            Ok(_) => Err(Error::input(format!("`{text}` is not a web URL")).hint(hint)),
            Err(cause) => {
                Err(Error::input(format!("`{text}` is not a URL")).caused_by(cause).hint(hint))
            }
        }
    }

    /// The same place as a folder: a URL gains its last slash.
    pub(crate) fn into_folder(mut self) -> Self {
        if let Self::Url(url) = &mut self
            && let Ok(mut segments) = url.path_segments_mut()
        {
            segments.pop_if_empty().push("");
        }
        self
    }

    /// A file inside this folder.
    pub(crate) fn join(&self, file: &RelPath) -> Self {
        self.join_trusted(file.as_str())
    }

    /// The same, for a path with `/` that was put together from checked parts.
    pub(crate) fn join_trusted(&self, file: &str) -> Self {
        match self {
            Self::Path(folder) => {
                Self::Path(file.split('/').fold(folder.clone(), |path, name| path.join(name)))
            }
            Self::Url(folder) => {
                let mut url = folder.clone();
                if let Ok(mut segments) = url.path_segments_mut() {
                    segments.pop_if_empty().extend(file.split('/'));
                }
                Self::Url(url)
            }
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Url(url) => url.fmt(f),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

/// Whether a query parameter is one that hosts use for tokens.
pub(crate) fn is_secret_parameter(pair: &str) -> bool {
    let name = pair.split('=').next().unwrap_or(pair).to_ascii_lowercase();
    let known = ["sig", "password", "secret", "apikey", "api_key", "x-amz-signature"];
    pair.contains('=') && (name.ends_with("token") || known.contains(&name.as_str()))
}

/// `text` with any password or token starred out. It works on text that is no valid URL, too.
pub(crate) fn redact(text: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://") else {
        return text.to_owned();
    };
    let (authority, tail) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let is_web = scheme.to_ascii_lowercase().contains("http");
    let authority = match authority.rsplit_once('@') {
        // `ssh://git@host` names an account; on the web a lone user name is often a token.
        Some((user, host)) if is_web || user.contains(':') => format!("***@{host}"),
        _ => authority.to_owned(),
    };
    let Some((path, query)) = tail.split_once('?') else {
        return format!("{scheme}://{authority}{tail}");
    };
    let star = |pair: &str| match pair.split_once('=') {
        Some((name, _)) if is_secret_parameter(pair) => format!("{name}=***"),
        _ => pair.to_owned(),
    };
    let query: Vec<_> = query.split('&').map(star).collect();
    format!("{scheme}://{authority}{path}?{}", query.join("&"))
}

/// Refuses a URL that would carry a secret into files that get committed.
pub(crate) fn refuse_secrets(text: &str) -> Result<()> {
    let shown = redact(text);
    if shown == text {
        return Ok(());
    }
    Err(Error::input(format!("`{shown}` holds credentials, which would end up in the lockfile"))
        .hint(
            "take them out of the URL, and set `SYSAND_CRED_<NAME>` variables (for git, use a \
             credential helper)",
        ))
}
