//! Paths that stay inside their directory on every platform.

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use crate::{Error, Result, limits};

/// A relative path with `/` separators that Linux, macOS and Windows all read the same way.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RelPath(String);

impl RelPath {
    /// Checks `text`, taking backslashes as separators and dropping `.` segments.
    pub fn parse(text: &str) -> Result<Self> {
        let refuse = |why: &str| Error::input(format!("the path `{text}` {why}"));
        if text.starts_with(['/', '\\']) {
            return Err(refuse("is absolute"));
        }
        let segments: Vec<_> =
            text.split(['/', '\\']).filter(|segment| !matches!(*segment, "" | ".")).collect();
        if segments.is_empty() {
            return Err(refuse("names no file"));
        }
        limits::NESTING.check(segments.len() as u64, &text)?;
        match segments.iter().find_map(|segment| fault(segment)) {
            Some(why) => Err(refuse(why)),
            None => Ok(Self(segments.join("/"))),
        }
    }

    /// For constants that are known to pass [`RelPath::parse`].
    pub(crate) fn known(text: &'static str) -> Self {
        Self(text.to_owned())
    }

    /// The path, with `/` separators.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// This path inside `folder`.
    pub fn under(&self, directory: &Path) -> PathBuf {
        let mut path = directory.to_owned();
        path.extend(self.0.split('/'));
        path
    }

    /// See [`composed`].
    pub(crate) fn composed(&self) -> String {
        composed(&self.0).into_owned()
    }

    /// Equal for two paths that Windows or macOS would take for one.
    pub(crate) fn folded(&self) -> String {
        self.composed().to_uppercase().to_lowercase()
    }

    /// Whether this is one of the documents that travel with a project.
    pub(crate) fn is_document(&self) -> bool {
        matches!(self.as_str(), "README.md" | "CHANGELOG.md") || self.0.starts_with("LICENSES/")
    }
}

/// The spelling of a name that does not depend on how a file system composes accents.
pub(crate) fn composed(name: &str) -> Cow<'_, str> {
    if name.is_ascii() { name.into() } else { name.nfc().collect() }
}

fn fault(segment: &str) -> Option<&'static str> {
    if segment == ".." {
        Some("leaves its directory")
    } else if segment.contains(':') {
        Some("has a drive letter or a colon")
    } else if segment
        .contains(|c: char| c.is_control() || matches!(c, '<' | '>' | '"' | '|' | '?' | '*'))
    {
        Some("has a character that Windows does not allow")
    } else if segment.ends_with(['.', ' ']) {
        Some("has a name that ends in a dot or a space")
    } else if segment.len() > 255 {
        Some("has a name of over 255 bytes")
    } else if is_device(segment) {
        Some("has a name that Windows reserves")
    } else if segment.eq_ignore_ascii_case(".git") {
        Some("has the name `.git`, whose contents git would obey")
    } else {
        None
    }
}

fn is_device(segment: &str) -> bool {
    let stem = segment.split('.').next().unwrap_or(segment).trim_end();
    if stem.len() > "CONOUT$".len() {
        return false;
    }
    let stem = stem.to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or_else(|| stem.strip_prefix("LPT"));
    matches!(stem.as_str(), "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")
        || port.is_some_and(|number| number.chars().count() == 1 && "123456789¹²³".contains(number))
}

impl FromStr for RelPath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

impl fmt::Display for RelPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::RelPath;

    #[test]
    fn unsafe_paths_are_refused() {
        let deep = "d/".repeat(65);
        for text in [
            "",
            ".",
            "..",
            "a/../b",
            "a\\..\\b",
            "/etc/x",
            "\\\\host\\x",
            "C:x",
            "C:\\x",
            "a:stream",
            "NUL",
            "com1.txt",
            "d/aux .sysml",
            "a.",
            "a ",
            "a\u{1b}b",
            "a?b",
            ".GIT/config",
            &deep,
        ] {
            assert!(RelPath::parse(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn harmless_spellings_are_cleaned() {
        for (text, clean) in
            [("./a//b.sysml", "a/b.sysml"), ("a\\é b", "a/é b"), ("console/com10", "console/com10")]
        {
            assert_eq!(RelPath::parse(text).unwrap().as_str(), clean);
        }
    }
}
