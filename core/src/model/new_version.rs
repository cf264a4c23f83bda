//! Computes a project's next version, and the constraints that other members then have on it.

use std::str::FromStr;

use semver::{Op, Version, VersionReq};

use super::constraint::publishable_version;
use super::typed;
use crate::{Error, Result};

/// How to change a project's version.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NewVersion {
    /// Increase the first number.
    Major,
    /// Increase the second number.
    Minor,
    /// Increase the third number.
    Patch,
    /// Use this version.
    Exact(Version),
}

impl FromStr for NewVersion {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "major" => Ok(Self::Major),
            "minor" => Ok(Self::Minor),
            "patch" => Ok(Self::Patch),
            _ => version_to_release(text)
                .map(Self::Exact)
                .map_err(|error| error.hint("or write `major`, `minor` or `patch`")),
        }
    }
}

/// Parses a version from the command line, and requires that an index would accept the version.
pub fn version_to_release(text: &str) -> Result<Version> {
    publishable_version(&typed::version(text)?.to_string())
}

impl NewVersion {
    /// Returns the version that follows `current`.
    ///
    /// A pre-release becomes its stable version if that is a large enough step. For example, `minor`
    /// turns `1.3.0-rc.1` into `1.3.0`, but turns `1.3.1-rc.1` into `1.4.0`.
    pub(crate) fn after(&self, current: &str) -> Result<Version> {
        let cannot_increase = |why: &str| {
            Error::input(format!("the version `{current}` cannot be increased, because it {why}"))
                .hint("give the new version itself, such as `1.0.0`")
        };
        if let Self::Exact(version) = self {
            return Ok(version.clone());
        }
        let Version { major, minor, patch, pre, .. } =
            Version::parse(current).map_err(|_| cannot_increase("is not valid semver"))?;
        let next = |number: u64, is_already_next: bool| {
            if is_already_next && !pre.is_empty() {
                return Ok(number);
            }
            number.checked_add(1).ok_or_else(|| cannot_increase("is too large"))
        };
        Ok(match self {
            Self::Major => Version::new(next(major, minor == 0 && patch == 0)?, 0, 0),
            Self::Minor => Version::new(major, next(minor, patch == 0)?, 0),
            _ => Version::new(major, minor, next(patch, true)?),
        })
    }
}

/// Returns the constraint that replaces `old` after the required project has moved to `version`.
///
/// A constraint that starts at one version is moved even if it still matches. The dependent is
/// developed against the new version, so it may not work with earlier versions.
pub(crate) fn moved_constraint(old: &str, version: &Version) -> String {
    let Ok(parsed) = VersionReq::parse(old) else { return old.to_owned() };
    if let [only] = &parsed.comparators[..] {
        let starts_at_one_version = match only.op {
            Op::Caret | Op::GreaterEq => true,
            // With fewer numbers, these operators select a whole series, as `1.*` does.
            Op::Tilde => only.minor.is_some(),
            Op::Exact => only.patch.is_some(),
            _ => false,
        };
        if starts_at_one_version {
            let operator = old.split(|c: char| c.is_ascii_digit()).next().unwrap_or_default();
            let Version { major, minor, patch, pre, .. } = version;
            return if !pre.is_empty() {
                format!("{operator}{major}.{minor}.{patch}-{pre}")
            } else if only.patch.is_some() || *patch > 0 {
                format!("{operator}{major}.{minor}.{patch}")
            } else if only.minor.is_some() || *minor > 0 {
                format!("{operator}{major}.{minor}")
            } else {
                format!("{operator}{major}")
            };
        }
    }
    if parsed.matches(version) { old.to_owned() } else { format!("^{version}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_is_increased_and_a_pre_release_becomes_stable() {
        for (current, change, next) in [
            ("1.2.3", "major", "2.0.0"),
            ("1.2.3", "minor", "1.3.0"),
            ("1.2.3+build", "patch", "1.2.4"),
            ("1.0.0", "major", "2.0.0"),
            ("2.0.0-rc.1", "major", "2.0.0"),
            ("2.0.1-rc.1", "major", "3.0.0"),
            ("1.3.0-rc.1", "minor", "1.3.0"),
            ("1.3.1-rc.1", "minor", "1.4.0"),
            ("1.3.1-rc.1", "patch", "1.3.1"),
            ("draft", "v0.1.0-rc.1", "0.1.0-rc.1"),
        ] {
            let change: NewVersion = change.parse().unwrap();
            assert_eq!(change.after(current).unwrap().to_string(), next);
        }
        for current in ["draft", &format!("1.0.{}", u64::MAX)] {
            assert!(NewVersion::Patch.after(current).is_err(), "{current}");
        }
        for text in ["", "Major", "1.2", "1.2.3+build"] {
            assert!(text.parse::<NewVersion>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_moved_constraint_keeps_its_form_and_matches_the_new_version() {
        for (old, version, new) in [
            ("1.0", "2.0.0", "2.0"),
            ("1.0", "1.0.1", "1.0.1"),
            ("^1", "2.0.0", "^2"),
            ("^1", "1.1.0", "^1.1"),
            ("^2.0.0", "1.0.0", "^1.0.0"),
            ("^0.1", "0.0.3", "^0.0.3"),
            (">= 1.0", "1.5.0", ">= 1.5"),
            ("~1.2", "1.3.0", "~1.3"),
            ("=1.0.0", "1.0.1", "=1.0.1"),
            ("^1", "2.0.0-rc.1", "^2.0.0-rc.1"),
            ("=2.0.0-rc.1", "2.0.0-rc.2", "=2.0.0-rc.2"),
            ("^2.0.0-rc.2", "2.0.0", "^2.0.0"),
            ("~1", "1.1.0", "~1"),
            ("1.*", "1.1.0", "1.*"),
            ("1.*", "2.0.0", "^2.0.0"),
            ("*", "2.0.0", "*"),
            ("*", "2.0.0-rc.1", "^2.0.0-rc.1"),
            (">=1, <3", "2.0.0", ">=1, <3"),
            (">=1, <3", "3.0.0", "^3.0.0"),
        ] {
            let version = Version::parse(version).unwrap();
            assert_eq!(moved_constraint(old, &version), new);
            assert!(VersionReq::parse(new).unwrap().matches(&version), "{new}");
        }
    }
}
