//! Selects a release by the version, constraint or tag that a user typed.

use std::collections::BTreeSet;
use std::str::FromStr;

use semver::Version;

use super::constraint::{Constraint, as_range};
use super::dates::Moment;
use super::eligibility::{best_eligible, versions_hint};
use super::iri::Iri;
use super::project::Release;
use crate::{Error, ErrorKind, Result, Unsolvable};

/// The tag of the best eligible release. It is computed, and never stored.
pub const LATEST_TAG: &str = "latest";
const MAX_TAG_LENGTH: usize = 64;

/// The text after `@` in `acme/units@1.2`. Text that is a constraint is never a tag.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum VersionSelector {
    /// A constraint, or a bare version.
    Constraint(Constraint),
    /// A name that points to one release, and can be moved to another release.
    Tag(String),
}

impl FromStr for VersionSelector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_word = text.len() <= MAX_TAG_LENGTH
            && text.starts_with(|first: char| first.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        match Constraint::from_argument(text) {
            Ok(constraint) => Ok(Self::Constraint(constraint)),
            Err(_) if is_word => Ok(Self::Tag(text.to_owned())),
            Err(error) => Err(error),
        }
    }
}

impl VersionSelector {
    pub(crate) fn latest() -> Self {
        Self::Tag(LATEST_TAG.to_owned())
    }

    /// Whether this is an exact version or a stored tag, and not a range of versions.
    pub(crate) fn names_one_release(&self) -> bool {
        match self {
            Self::Constraint(constraint) => constraint.exact_version().is_some(),
            Self::Tag(tag) => tag != LATEST_TAG,
        }
    }

    /// Returns the release to use among the `releases` of `iri`, which are newest first.
    ///
    /// A yanked release can be selected only by its version, and only if it is `locked`.
    pub(crate) fn choose<'a>(
        &self,
        iri: &Iri,
        releases: &'a [Release],
        cutoff: Option<Moment>,
        locked: Option<&Version>,
    ) -> Result<&'a Release> {
        let release = self.find(iri, releases, cutoff)?;
        let is_locked = matches!(self, Self::Constraint(_)) && locked == Some(&release.version);
        release.require_eligible(iri, cutoff, is_locked)?;
        Ok(release)
    }

    /// Returns the release to show. Unlike [`Self::choose`], it may return an excluded release.
    pub(crate) fn find<'a>(
        &self,
        iri: &Iri,
        releases: &'a [Release],
        cutoff: Option<Moment>,
    ) -> Result<&'a Release> {
        let constraint = match self {
            Self::Tag(tag) if tag != LATEST_TAG => {
                return tagged(releases, tag).ok_or_else(|| unknown_tag(iri, releases, tag));
            }
            Self::Tag(_) => None,
            Self::Constraint(constraint) => Some(constraint),
        };
        let exact = constraint.and_then(Constraint::exact_version);
        let mut matching = Vec::new();
        for release in releases {
            let is_match = match &exact {
                Some(exact) => release.version == *exact,
                None => constraint.is_none_or(|constraint| constraint.matches(&release.version)),
            };
            if is_match {
                matching.push(release);
            }
        }
        // If every match is excluded, return the newest match, so that the error can explain why.
        let found = best_eligible(matching.iter().copied(), cutoff).or(matching.first().copied());
        found.ok_or_else(|| {
            let wanted = match constraint {
                // Here, a full version is exact even without `=`.
                Some(constraint) if exact.is_some() => format!(" `{constraint}`"),
                Some(constraint) => format!(" that matches `{}`", as_range(constraint.as_str())),
                None => String::new(),
            };
            let message = format!("{} has no version{wanted}", iri.short());
            Error::new(ErrorKind::Unsolvable(Unsolvable::NoVersion), message)
                .about([iri])
                .hint(versions_hint(iri))
        })
    }
}

/// Returns the release that `tag` names among `releases`, which are newest first.
pub fn tagged<'a>(
    releases: impl IntoIterator<Item = &'a Release>,
    tag: &str,
) -> Option<&'a Release> {
    if tag == LATEST_TAG {
        return best_eligible(releases, None);
    }
    releases.into_iter().find(|release| release.tags.iter().any(|name| name == tag))
}

fn unknown_tag(iri: &Iri, releases: &[Release], tag: &str) -> Error {
    let mut known = BTreeSet::from([LATEST_TAG]);
    known.extend(releases.iter().flat_map(|release| &release.tags).map(String::as_str));
    Error::input(format!("`{tag}` is neither a constraint nor a tag of {}", iri.short()))
        .detail(format!("available tags: {}", Vec::from_iter(known).join(", ")))
        .hint(versions_hint(iri))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_a_constraint_or_a_tag_but_never_both() {
        let constraint = |text: &str| Some(VersionSelector::Constraint(text.parse().unwrap()));
        let tag = |text: &str| Some(VersionSelector::Tag(text.to_owned()));
        for (text, expected) in [
            ("1.2", constraint("1.2")),
            ("v1", constraint("1")),
            ("V1.2.3-lts", constraint("1.2.3-lts")),
            ("==v1.2.0", constraint("=1.2.0")),
            ("x", constraint("x")),
            ("v1-lts", tag("v1-lts")),
            ("vx", tag("vx")),
            ("approved", tag("approved")),
            ("1-lts", None),
            ("two words", None),
            ("", None),
            (&"a".repeat(MAX_TAG_LENGTH + 1), None),
        ] {
            assert_eq!(text.parse().ok(), expected, "{text}");
        }
    }
}
