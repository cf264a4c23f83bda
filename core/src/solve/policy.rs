//! Decides which versions may be chosen and which are preferred, separately from the algorithm.

use rustc_hash::{FxHashMap, FxHashSet};
use semver::Version;

use crate::model::{Exclusion, Iri, Moment, Release, Requirement};
use crate::settings::Resolution;

/// The rules for which versions may be chosen, and in which order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Policy {
    /// Whether to prefer high or low versions.
    pub resolution: Resolution,
    /// Releases published after this time are excluded, except locked versions that are kept.
    pub exclude_newer: Option<Moment>,
    /// Whether `exclude_newer` also applies to locked versions.
    pub excludes_locked: bool,
    /// The locked versions. A lockfile with a merge conflict can lock two versions of a project.
    pub locked_versions: FxHashMap<Iri, Vec<Version>>,
    /// The locked projects that the command is updating.
    pub updating: FxHashSet<Iri>,
    /// The locked projects that depend on a project in `updating`, directly or indirectly.
    pub dependents_of_updating: FxHashSet<Iri>,
    /// The versions that the command itself requires, in addition to the manifests' constraints.
    pub required_versions: Vec<Requirement>,
    /// This affects how long a solve takes, but never whether there is a solution.
    pub(crate) skip_threshold: SkipThreshold,
}

/// The number of versions of a project that PubGrub tries before infeasible versions are skipped.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SkipThreshold(pub(super) u32);

impl Default for SkipThreshold {
    /// PubGrub is fast enough for this many versions.
    fn default() -> Self {
        Self(64)
    }
}

/// How early a project is decided. The project that is decided earlier wins a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum PriorityClass {
    Free,
    Pinned,
    Updating,
    DependentOfUpdating,
}

impl Policy {
    fn is_locked(&self, iri: &Iri, version: &Version) -> bool {
        self.locked_versions.get(iri).is_some_and(|versions| versions.contains(version))
    }

    /// Whether `version` is a locked version that should be kept if possible.
    pub(super) fn keeps(&self, iri: &Iri, version: &Version) -> bool {
        self.is_locked(iri, version) && !self.updating.contains(iri)
    }

    /// Returns why `release` may not be chosen. A kept locked version is exempt from the cutoff.
    pub(super) fn exclusion(&self, iri: &Iri, release: &Release) -> Option<Exclusion> {
        release.exclusion(self.exclude_newer, false)?;
        let is_exempt = !self.excludes_locked && self.keeps(iri, &release.version);
        let cutoff = if is_exempt { None } else { self.exclude_newer };
        release.exclusion(cutoff, self.is_locked(iri, &release.version))
    }

    /// Returns the positions of the eligible `releases`, best first. `releases` is newest first.
    pub(super) fn rank(&self, iri: &Iri, releases: &[Release]) -> Vec<usize> {
        let is_locked = self.locked_versions.contains_key(iri);
        let mut ranked = Vec::new();
        for (position, release) in releases.iter().enumerate() {
            if self.exclusion(iri, release).is_none() {
                // `None` sorts first, so a kept locked version is preferred to every other release.
                let is_kept = is_locked && self.keeps(iri, &release.version);
                ranked.push((if is_kept { None } else { Some(release.preference()) }, position));
            }
        }
        if self.resolution == Resolution::Lowest {
            ranked.reverse();
        }
        ranked.sort_by_key(|(class, _)| *class);
        ranked.into_iter().map(|(_, position)| position).collect()
    }

    /// Returns the priority class of a project whose best remaining candidate is `version`.
    pub(super) fn priority_class(&self, iri: &Iri, version: &Version) -> PriorityClass {
        match self.keeps(iri, version) {
            true if self.dependents_of_updating.contains(iri) => PriorityClass::DependentOfUpdating,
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
