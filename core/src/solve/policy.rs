//! Which versions may be chosen, and which are preferred. The algorithm holds no such opinion.

use rustc_hash::{FxHashMap, FxHashSet};
use semver::Version;

use crate::model::{Exclusion, Iri, Moment, Release, Requirement};
use crate::settings::Resolution;

/// Which versions may be chosen, and in which order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Policy {
    /// Whether to prefer high or low versions.
    pub resolution: Resolution,
    /// Releases that were published after this are left out, unless they are pins that stay.
    pub exclude_newer: Option<Moment>,
    /// Whether such pins go too.
    pub excludes_locked: bool,
    /// The locked versions; a lockfile in mid-merge has two of some.
    pub locked_versions: FxHashMap<Iri, Vec<Version>>,
    /// Pinned projects that are asked to move.
    pub updating: FxHashSet<Iri>,
    /// Pinned projects through which those are reached.
    pub leading_to_updates: FxHashSet<Iri>,
    /// Versions that the command itself demands, besides all usages.
    pub demands: Vec<Requirement>,
    /// It changes how long a solve takes, but never whether there is a solution.
    pub(crate) skip_threshold: SkipThreshold,
}

/// How many versions of a project PubGrub tries before hopeless versions are passed over.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SkipThreshold(pub(super) u32);

impl Default for SkipThreshold {
    /// Fewer versions than this are quickly tried.
    fn default() -> Self {
        Self(64)
    }
}

/// How early a project is decided. The earlier one gets its way in a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum PriorityClass {
    Free,
    Pinned,
    Updating,
    LeadsToUpdate,
}

impl Policy {
    fn is_locked(&self, iri: &Iri, version: &Version) -> bool {
        self.locked_versions.get(iri).is_some_and(|versions| versions.contains(version))
    }

    /// Whether the project should stay at `version` if it can.
    pub(super) fn holds(&self, iri: &Iri, version: &Version) -> bool {
        self.is_locked(iri, version) && !self.updating.contains(iri)
    }

    /// Returns why `release` may not be chosen. A pin that stays is exempt from the cutoff.
    pub(super) fn exclusion(&self, iri: &Iri, release: &Release) -> Option<Exclusion> {
        release.exclusion(self.exclude_newer, false)?;
        let is_exempt = !self.excludes_locked && self.holds(iri, &release.version);
        let cutoff = if is_exempt { None } else { self.exclude_newer };
        release.exclusion(cutoff, self.is_locked(iri, &release.version))
    }

    /// The positions of the `releases` (newest first) that may be chosen, best first.
    pub(super) fn rank(&self, iri: &Iri, releases: &[Release]) -> Vec<usize> {
        let is_locked = self.locked_versions.contains_key(iri);
        let mut ranked = Vec::new();
        for (position, release) in releases.iter().enumerate() {
            if self.exclusion(iri, release).is_none() {
                // `None` sorts first, so a pin that stays is preferred to every other release.
                let is_held = is_locked && self.holds(iri, &release.version);
                ranked.push((if is_held { None } else { Some(release.preference()) }, position));
            }
        }
        if self.resolution == Resolution::Lowest {
            ranked.reverse();
        }
        ranked.sort_by_key(|(class, _)| *class);
        ranked.into_iter().map(|(_, position)| position).collect()
    }

    /// The standing of a project whose best remaining candidate is `version`.
    pub(super) fn priority_class(&self, iri: &Iri, version: &Version) -> PriorityClass {
        match self.holds(iri, version) {
            true if self.leading_to_updates.contains(iri) => PriorityClass::LeadsToUpdate,
            true => PriorityClass::Pinned,
            false
                if self.updating.contains(iri)
                    && self.updating.len() < self.locked_versions.len() =>
            {
                PriorityClass::Updating
            }
            false => PriorityClass::Free,
        }
    }
}
