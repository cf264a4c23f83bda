//! Parses versions and version constraints. Constraints use Cargo's syntax.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use semver::{Comparator, Op, Version, VersionReq};

use crate::{Error, Result};

/// A version constraint. It keeps its original text, for use in messages and files.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Constraint(Arc<(String, VersionReq)>);

impl Constraint {
    /// Whether `version` is allowed, by the rules of [`VersionReq::matches`].
    pub fn matches(&self, version: &Version) -> bool {
        self.0.1.matches(version)
    }

    /// Whether the constraint excludes this stable version, and every lower version.
    pub(crate) fn is_above(&self, version: &Version) -> bool {
        self.mismatches(version).any(|is_too_low| is_too_low)
    }

    /// Whether the constraint excludes this stable version, and every higher version.
    pub(crate) fn is_below(&self, version: &Version) -> bool {
        self.mismatches(version).any(|is_too_low| !is_too_low)
    }

    /// For each comparator that `version` does not match, returns whether `version` is too low.
    fn mismatches(&self, version: &Version) -> impl Iterator<Item = bool> {
        let unmatched = self.0.1.comparators.iter().filter(|bound| !bound.matches(version));
        unmatched.map(|bound| match bound.op {
            Op::Greater | Op::GreaterEq => true,
            Op::Less | Op::LessEq => false,
            _ => {
                (version.major, version.minor, version.patch)
                    < (bound.major, bound.minor.unwrap_or(0), bound.patch.unwrap_or(0))
            }
        })
    }

    /// Returns the constraint as its author wrote it.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    /// Parses a constraint from a command line, where `v1.2` and `==1.2.0` are accepted too.
    pub(crate) fn from_argument(text: &str) -> Result<Self> {
        text.parse().or_else(|error| Self::normalize_syntax(text).parse().map_err(|_| error))
    }

    /// Returns the version if the text is `1.2.0` or `=1.2.0`. Commands such as `clone` treat both
    /// forms as an exact version.
    pub(crate) fn exact_version(&self) -> Option<Version> {
        Version::parse(self.as_str().trim().trim_start_matches('=').trim_start()).ok()
    }

    /// Removes git's `v` before a version number, and turns pip's `==` into `=`.
    pub(crate) fn normalize_syntax(text: &str) -> String {
        let text = text.replace("==", "=");
        let mut normalized = String::new();
        let mut characters = text.chars().peekable();
        while let Some(character) = characters.next() {
            let starts_version =
                normalized.is_empty() || normalized.ends_with(['=', '<', '>', '^', '~', ',', ' ']);
            let is_prefix = matches!(character, 'v' | 'V')
                && characters.peek().is_some_and(char::is_ascii_digit);
            if !(starts_version && is_prefix) {
                normalized.push(character);
            }
        }
        normalized
    }

    /// Suggests a valid constraint in place of the invalid constraint `text`.
    pub(crate) fn suggest_correction(text: &str) -> Option<String> {
        with_commas(&Self::normalize_syntax(text))
    }
}

impl FromStr for Constraint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match VersionReq::parse(text) {
            Ok(parsed) => Ok(Self(Arc::new((text.to_owned(), parsed)))),
            Err(cause) => Err(Error::input(format!("`{text}` is not a version constraint"))
                .caused_by(cause)
                .hint(match Self::suggest_correction(text) {
                    Some(suggestion) => format!("write `{suggestion}`"),
                    None => "write a constraint such as `^1.2`, `=1.2.3` or `>=1, <2`".to_owned(),
                })),
        }
    }
}

/// Adds commas between comparators. npm separates them with spaces, but Cargo requires commas.
fn with_commas(text: &str) -> Option<String> {
    let mut fixed = String::new();
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        if fixed.ends_with(|c: char| c.is_ascii_alphanumeric() || c == '*') {
            fixed.push_str(", ");
        }
        fixed.push_str(word);
    }
    (!text.contains(" - ") && VersionReq::parse(&fixed).is_ok()).then_some(fixed)
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Returns a constraint as messages show it, with the `^` that a bare version implies.
///
/// A reader could mistake a bare `1.0.0` for an exact version. Files and JSON output keep the text
/// that the author wrote.
pub fn as_range(constraint: &str) -> String {
    if VersionReq::parse(constraint).is_err() {
        return constraint.to_owned();
    }
    let mut comparators = Vec::new();
    for comparator in constraint.split(',').map(str::trim) {
        let is_bare = comparator.starts_with(|c: char| c.is_ascii_digit());
        // A wildcard, such as `1.*`, has no operator either, but it is not a caret range.
        let is_caret = comparator.parse::<Comparator>().is_ok_and(|parsed| parsed.op == Op::Caret);
        let operator = if is_bare && is_caret { "^" } else { "" };
        comparators.push(format!("{operator}{comparator}"));
    }
    comparators.join(", ")
}

/// Parses a version for an index. The version must be semver, without build metadata.
pub fn listed_version(text: &str) -> Result<Version> {
    let version = Version::parse(text).map_err(|cause| {
        Error::input(format!("the version `{text}` is not valid semver"))
            .caused_by(cause)
            .hint("write three numbers, such as `1.0.0` or `1.0.0-rc.1`")
    })?;
    match text.split_once('+') {
        Some((bare, _)) => Err(Error::input(format!("the version `{text}` has build metadata"))
            .hint(format!("write `{bare}`"))),
        None => Ok(version),
    }
}

/// Parses the version of a new release. An index uses the version as the name of a directory.
pub(crate) fn publishable_version(text: &str) -> Result<Version> {
    let version = listed_version(text)?;
    if text.len() > 128 {
        return Err(Error::input(format!("`{text}` is too long for a directory name"))
            .hint("use a version of at most 128 characters"));
    }
    Ok(version)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_version_is_shown_with_a_caret() {
        for (written, shown) in [
            ("1.0.0", "^1.0.0"),
            (" 0.2 ", "^0.2"),
            ("1.0.0-x.1", "^1.0.0-x.1"),
            ("1.2,<1.5", "^1.2, <1.5"),
            ("^1", "^1"),
            ("=1.0.0", "=1.0.0"),
            ("1.*", "1.*"),
            ("1.2.x", "1.2.x"),
            ("*", "*"),
            ("1 or 2", "1 or 2"),
        ] {
            assert_eq!(as_range(written), shown);
        }
    }
}
