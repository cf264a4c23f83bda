//! Defines the location of a file or directory, which is a URL or a local path.

use std::fmt;
use std::path::PathBuf;

use url::Url;

use super::rel_path::RelPath;
use crate::redaction::{contains_secret, redact};
use crate::{Error, Result};

/// A file or directory, on the web or on this machine.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Location {
    /// An `http` or `https` URL.
    Url(Url),
    /// A path. It is absolute, except in the result of [`Lockfile::parse`](crate::Lockfile::parse).
    Path(PathBuf),
}

impl Location {
    /// Parses an `http` or `https` URL. The URL must not contain a password or token, because a
    /// lockfile will record it.
    pub fn web(text: &str) -> Result<Self> {
        reject_secrets(text)?;
        let hint = "write a URL that starts with `https://` or `http://`";
        let redacted = || redact(text);
        match Url::parse(text) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self::Url(url)),
            Ok(_) => Err(Error::input(format!("`{}` is not a web URL", redacted())).hint(hint)),
            Err(cause) => Err(Error::input(format!("`{}` is not a URL", redacted()))
                .caused_by(cause)
                .hint(hint)),
        }
    }

    /// Whether this is the placeholder for an archive that has no URL. A placeholder's host is in
    /// the reserved domain `.invalid`.
    pub(crate) fn is_placeholder(&self) -> bool {
        let Self::Url(url) = self else { return false };
        url.host_str().is_some_and(|host| host.ends_with(".invalid"))
    }

    /// Treats the location as a directory, by adding a trailing slash to a URL.
    pub(crate) fn into_directory(mut self) -> Self {
        if let Self::Url(url) = &mut self
            && let Ok(mut segments) = url.path_segments_mut()
        {
            segments.pop_if_empty().push("");
        }
        self
    }

    /// Returns the location of `file` inside this directory.
    pub(crate) fn join(&self, file: &RelPath) -> Self {
        self.join_trusted(file.as_str())
    }

    /// Like [`Self::join`], for a `/`-separated path whose segments are already validated.
    pub(crate) fn join_trusted(&self, file: &str) -> Self {
        match self {
            Self::Path(directory) => {
                Self::Path(file.split('/').fold(directory.clone(), |path, name| path.join(name)))
            }
            Self::Url(directory) => {
                let mut url = directory.clone();
                if let Ok(mut segments) = url.path_segments_mut() {
                    segments.pop_if_empty().extend(file.split('/'));
                }
                Self::Url(url)
            }
        }
    }
}

/// Rejects a URL that contains credentials, so that they are not committed to version control.
pub(super) fn reject_secrets(text: &str) -> Result<()> {
    if !contains_secret(text) {
        return Ok(());
    }
    Err(Error::input(format!(
        "`{}` contains credentials, which would be written to the lockfile",
        redact(text)
    ))
    .hint(
        "remove them from the URL, and set the `SYSAND_CRED_<NAME>` environment variables (for \
         git, use a credential helper)",
    ))
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Url(url) => url.fmt(f),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}
