//! Decides which version a change needs, by Cargo's rules.
//!
//! Two versions are compatible if their first number that is not zero is the same. So below 1.0.0,
//! each kind of change needs one step less: a breaking change turns 0.3.1 into 0.4.0.

use std::fmt;

use semver::Version;

use crate::model::{NewVersion, Release};

/// The effect of a change on the models that depend on a project.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Impact {
    /// The same names resolve as before.
    #[default]
    Unchanged,
    /// Every model that worked before still resolves, as far as Kerpin can tell.
    Compatible,
    Breaking,
}

/// The number of a version that has to increase.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bump {
    /// The first number.
    Major,
    /// The second number.
    Minor,
    /// The third number.
    Patch,
}

impl Bump {
    /// Returns the bump that `impact` needs after `old`. A model without a version counts as stable.
    pub(crate) fn needed(impact: Impact, old: Option<&Version>) -> Self {
        let (major, minor) = old.map_or((1, 0), |old| (old.major, old.minor));
        match (impact, major, minor) {
            (Impact::Breaking, 1.., _) => Self::Major,
            (Impact::Breaking, 0, 1..) | (Impact::Compatible, 1.., _) => Self::Minor,
            _ => Self::Patch,
        }
    }

    /// Returns the lowest stable version that is this bump above `old`.
    pub(crate) fn after(self, old: &Version) -> Option<Version> {
        // A pre-release promises nothing about the stable version that it leads to.
        let step = match self {
            Self::Major if old.pre.is_empty() => NewVersion::Major,
            Self::Minor if old.pre.is_empty() => NewVersion::Minor,
            _ => NewVersion::Patch,
        };
        step.after(&old.to_string()).ok()
    }

    /// Whether `new` is at least this bump above `old`. A pre-release counts as its stable version.
    pub(crate) fn is_covered(self, old: &Version, new: &Version) -> bool {
        let stable = Version::new(new.major, new.minor, new.patch);
        new > old && self.after(old).is_some_and(|minimum| stable >= minimum)
    }
}

/// Returns the newest available release that `version` claims to be compatible with.
pub(crate) fn previous_compatible<'a>(
    releases: impl IntoIterator<Item = &'a Release>,
    version: &Version,
) -> Option<&'a Release> {
    let available = releases.into_iter().filter(|release| release.is_eligible(None));
    let compatible = available.filter(|release| is_compatible(&release.version, version));
    compatible.max_by_key(|release| &release.version)
}

/// Whether `new` is a later version that claims to be compatible with `old`.
fn is_compatible(old: &Version, new: &Version) -> bool {
    new > old && !Bump::needed(Impact::Breaking, Some(old)).is_covered(old, new)
}

impl fmt::Display for Bump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Major => "major",
            Self::Minor => "minor",
            Self::Patch => "patch",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_impact_needs_the_version_that_cargo_requires() {
        for (old, minimums) in [
            ("1.2.3", ["1.2.4", "1.3.0", "2.0.0"]),
            ("0.2.3", ["0.2.4", "0.2.4", "0.3.0"]),
            ("0.0.3", ["0.0.4", "0.0.4", "0.0.4"]),
            ("1.3.0-rc.1", ["1.3.0", "1.3.0", "1.3.0"]),
        ] {
            let old = Version::parse(old).unwrap();
            let impacts = [Impact::Unchanged, Impact::Compatible, Impact::Breaking];
            let after = |impact| Bump::needed(impact, Some(&old)).after(&old).unwrap().to_string();
            assert_eq!(impacts.map(after), minimums, "{old}");
        }
    }

    #[test]
    fn a_version_is_compatible_unless_it_allows_a_breaking_change() {
        for (old, new, expected) in [
            ("1.2.3", "1.9.0", true),
            ("1.2.3", "1.3.0-rc.1", true),
            ("1.2.3", "2.0.0-rc.1", false),
            ("0.2.3", "0.2.4", true),
            ("0.2.3", "0.3.0", false),
            ("0.0.3", "0.0.4", false),
            ("2.0.0-rc.1", "2.0.0-rc.2", false),
            ("1.2.3", "1.2.2", false),
        ] {
            let [old, new] = [old, new].map(|version| Version::parse(version).unwrap());
            assert_eq!(is_compatible(&old, &new), expected, "{old} {new}");
        }
    }
}
