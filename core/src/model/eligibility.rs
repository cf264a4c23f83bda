//! Decides whether a release may be chosen, and which eligible release is preferred.
//!
//! The solver, tags, `--precise`, `clone`, `env install` and `outdated` all use this rule.

use super::dates::Moment;
use super::iri::Iri;
use super::project::{Release, Status};
use crate::{Error, ErrorKind, Progress, Unsolvable};

/// Why a release may not be chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exclusion {
    Removed,
    Yanked,
    /// The release was published at this time, which is after the cutoff.
    TooNew(Moment),
}

/// The groups of releases, from the most preferred to the least preferred.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Preference {
    Stable,
    PreRelease,
    Withdrawn,
}

impl Release {
    /// Returns why this release may not be chosen, or `None` if it may.
    ///
    /// `cutoff` is the value of `--exclude-newer`. A release with no date is never too new. A
    /// yanked release stays eligible if `is_locked`, so that a yank does not break any project.
    pub(crate) fn exclusion(&self, cutoff: Option<Moment>, is_locked: bool) -> Option<Exclusion> {
        match self.status {
            Status::Removed => return Some(Exclusion::Removed),
            Status::Yanked if !is_locked => return Some(Exclusion::Yanked),
            Status::Yanked | Status::Available => {}
        }
        match (self.published, cutoff) {
            (Some(published), Some(cutoff)) if published > cutoff => {
                Some(Exclusion::TooNew(published))
            }
            _ => None,
        }
    }

    /// Whether a project that has not locked this release may choose it.
    pub(crate) fn is_eligible(&self, cutoff: Option<Moment>) -> bool {
        self.exclusion(cutoff, false).is_none()
    }

    /// Fails unless this release of `iri` may be chosen. Use it when the user named the release.
    pub(crate) fn require_eligible(
        &self,
        iri: &Iri,
        cutoff: Option<Moment>,
        is_locked: bool,
    ) -> Result<(), Error> {
        let (reason, explanation) = match self.exclusion(cutoff, is_locked) {
            None => return Ok(()),
            Some(Exclusion::Removed) => {
                (Unsolvable::OnlyRemoved, format!("was {}", self.standing()))
            }
            Some(Exclusion::Yanked) => (Unsolvable::OnlyYanked, format!("is {}", self.standing())),
            Some(Exclusion::TooNew(published)) => (
                Unsolvable::NoVersion,
                format!("was published on {}, after the `--exclude-newer` cutoff", published.day()),
            ),
        };
        let message = format!("{} {} {explanation}", iri.short(), self.version);
        Err(Error::new(ErrorKind::Unsolvable(reason), message)
            .about([iri])
            .hint(versions_hint(iri)))
    }

    pub(crate) fn preference(&self) -> Preference {
        if self.status != Status::Available {
            Preference::Withdrawn
        } else if self.version.pre.is_empty() {
            Preference::Stable
        } else {
            Preference::PreRelease
        }
    }

    /// Warns if the release is deprecated. A deprecated release is still eligible, so every command
    /// that chooses a release calls this function.
    pub(crate) fn warn_if_deprecated(&self, iri: &Iri, progress: &dyn Progress) {
        if let Some(deprecation) = &self.deprecation {
            progress.warning(&format!("{} {} is {deprecation}", iri.short(), self.version));
        }
    }
}

/// Returns the item whose release represents the project in a list or on a page.
///
/// `items` are newest first. A yanked release is returned only if no release is available, and a
/// removed release is never returned.
pub fn best_release<T>(items: &[T], release: impl Fn(&T) -> &Release) -> Option<&T> {
    let with_files = items.iter().filter(|item| release(item).status != Status::Removed);
    with_files.min_by_key(|item| release(item).preference())
}

/// Returns the preferred eligible release among `releases`, which are newest first.
pub(crate) fn best_eligible<'a>(
    releases: impl IntoIterator<Item = &'a Release>,
    cutoff: Option<Moment>,
) -> Option<&'a Release> {
    let eligible = releases.into_iter().filter(|release| release.is_eligible(cutoff));
    eligible.min_by_key(|release| release.preference())
}

/// Returns the hint for a version of `iri` that cannot be used.
pub(crate) fn versions_hint(iri: &Iri) -> String {
    format!("run `kerpin info {}` to list the versions", iri.for_shell())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn release(version: &str, status: Status, published: Option<&str>) -> Release {
        let published = published.map(|day| day.parse().unwrap());
        Release { status, published, ..Release::new(version.parse().unwrap()) }
    }

    #[test]
    fn status_date_and_lockfile_decide_whether_a_release_is_excluded() {
        use Status::{Available, Removed, Yanked};
        let (before, cutoff, after) = ("2026-01-01", "2026-02-01", "2026-03-01");
        let too_new = Some(Exclusion::TooNew(after.parse().unwrap()));
        for (status, published, is_locked, expected) in [
            (Available, None, false, None),
            (Available, Some(before), false, None),
            (Available, Some(cutoff), false, None),
            (Available, Some(after), false, too_new),
            (Available, Some(after), true, too_new),
            (Yanked, Some(before), false, Some(Exclusion::Yanked)),
            (Yanked, Some(before), true, None),
            (Yanked, Some(after), true, too_new),
            (Removed, Some(before), false, Some(Exclusion::Removed)),
            (Removed, Some(before), true, Some(Exclusion::Removed)),
        ] {
            let release = release("1.0.0", status, published);
            let exclusion = release.exclusion(cutoff.parse().ok(), is_locked);
            assert_eq!(exclusion, expected, "{release:?}, locked: {is_locked}");
        }
    }

    #[test]
    fn a_stable_release_is_preferred_to_a_pre_release_and_then_to_a_yanked_release() {
        let releases = [
            release("4.0.0", Status::Removed, None),
            release("3.0.0", Status::Yanked, None),
            release("2.0.0-rc.1", Status::Available, None),
            release("1.0.0", Status::Available, None),
        ];
        for (count, shown, chosen) in
            [(4, Some(3), Some(3)), (3, Some(2), Some(2)), (2, Some(1), None), (1, None, None)]
        {
            let listed = &releases[..count];
            assert_eq!(
                best_release(listed, |release| release),
                shown.map(|position| &releases[position])
            );
            assert_eq!(best_eligible(listed, None), chosen.map(|position| &releases[position]));
        }
    }
}
