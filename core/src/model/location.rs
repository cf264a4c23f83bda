//! Where bytes are.

use std::fmt;
use std::path::PathBuf;

use url::Url;

use super::rel_path::RelPath;
use crate::redaction::{holds_secret, redact};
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
    /// Parses an `http` or `https` URL. It may hold no password or token, because a lockfile will
    /// record it.
    pub fn web(text: &str) -> Result<Self> {
        refuse_secrets(text)?;
        let hint = "write a URL that starts with `https://` or `http://`";
        let shown = || redact(text);
        match Url::parse(text) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self::Url(url)),
            Ok(_) => Err(Error::input(format!("`{}` is not a web URL", shown())).hint(hint)),
            Err(cause) => {
                Err(Error::input(format!("`{}` is not a URL", shown())).caused_by(cause).hint(hint))
            }
        }
    }

    /// Whether it stands for an archive that has no URL. Its host is under the reserved `.invalid`.
    pub(crate) fn is_placeholder(&self) -> bool {
        let Self::Url(url) = self else { return false };
        url.host_str().is_some_and(|host| host.ends_with(".invalid"))
    }

    /// The same place as a directory: a URL gains its last slash.
    pub(crate) fn into_directory(mut self) -> Self {
        if let Self::Url(url) = &mut self
            && let Ok(mut segments) = url.path_segments_mut()
        {
            segments.pop_if_empty().push("");
        }
        self
    }

    /// A file inside this directory.
    pub(crate) fn join(&self, file: &RelPath) -> Self {
        self.join_trusted(file.as_str())
    }

    /// The same, for a path with `/` that was put together from checked parts.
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

/// Refuses a URL that would carry a secret into files that get committed.
pub(super) fn refuse_secrets(text: &str) -> Result<()> {
    if !holds_secret(text) {
        return Ok(());
    }
    Err(Error::input(format!(
        "`{}` holds credentials, which would end up in the lockfile",
        redact(text)
    ))
    .hint(
        "take them out of the URL, and set `SYSAND_CRED_<NAME>` variables (for git, use a \
             credential helper)",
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
