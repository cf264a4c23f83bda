//! Validates relative paths, so that they cannot escape their directory on any platform.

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
    /// Validates `text`. Backslashes are treated as separators, and `.` segments are removed.
    pub fn parse(text: &str) -> Result<Self> {
        let invalid = |reason: &str| Error::input(format!("the path `{text}` {reason}"));
        if text.starts_with(['/', '\\']) {
            return Err(invalid("is absolute"));
        }
        let segments: Vec<_> =
            text.split(['/', '\\']).filter(|segment| !matches!(*segment, "" | ".")).collect();
        if segments.is_empty() {
            return Err(invalid("does not name a file"));
        }
        limits::NESTING.check(segments.len() as u64, &text)?;
        match segments.iter().find_map(|segment| segment_problem(segment)) {
            Some(reason) => Err(invalid(reason)),
            None => Ok(Self(segments.join("/"))),
        }
    }

    /// Wraps a constant that is known to pass [`RelPath::parse`].
    pub(crate) fn known(text: &'static str) -> Self {
        Self(text.to_owned())
    }

    /// Returns the path, with `/` separators.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Joins this path to `directory`.
    pub fn under(&self, directory: &Path) -> PathBuf {
        let mut path = directory.to_owned();
        path.extend(self.0.split('/'));
        path
    }

    /// Returns the path in Unicode NFC. See [`composed`].
    pub(crate) fn composed(&self) -> String {
        composed(&self.0).into_owned()
    }

    /// Returns a key that is equal for two paths that are the same file on Windows or macOS.
    pub(crate) fn folded(&self) -> String {
        self.composed().to_uppercase().to_lowercase()
    }

    /// Whether this is a README, changelog or licence file that is packed with a project.
    pub(crate) fn is_document(&self) -> bool {
        matches!(self.as_str(), "README.md" | "CHANGELOG.md") || self.0.starts_with("LICENSES/")
    }
}

/// Normalizes `name` to Unicode NFC, because file systems differ in how they encode accents.
pub fn composed(name: &str) -> Cow<'_, str> {
    if name.is_ascii() { name.into() } else { name.nfc().collect() }
}

fn segment_problem(segment: &str) -> Option<&'static str> {
    if segment == ".." {
        Some("points outside its directory")
    } else if segment.contains(':') {
        Some("has a drive letter or a colon")
    } else if segment
        .contains(|c: char| c.is_control() || matches!(c, '<' | '>' | '"' | '|' | '?' | '*'))
    {
        Some("has a character that Windows does not allow")
    } else if segment.ends_with(['.', ' ']) {
        Some("has a name that ends in a dot or a space")
    } else if segment.len() > 255 {
        Some("has a name that is longer than 255 bytes")
    } else if is_windows_device(segment) {
        Some("has a name that Windows reserves")
    } else if segment.eq_ignore_ascii_case(".git") {
        Some("has the name `.git`, which git would treat as a repository")
    } else {
        None
    }
}

fn is_windows_device(segment: &str) -> bool {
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
    fn unsafe_paths_are_rejected() {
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
    fn safe_paths_are_normalized() {
        for (text, clean) in
            [("./a//b.sysml", "a/b.sysml"), ("a\\é b", "a/é b"), ("console/com10", "console/com10")]
        {
            assert_eq!(RelPath::parse(text).unwrap().as_str(), clean);
        }
    }
}
