//! Which versions may be chosen, and which are preferred. The algorithm holds no such opinion.

use rustc_hash::{FxHashMap, FxHashSet};
use semver::Version;

use crate::model::{Iri, Moment, Release, Requirement, Status};
use crate::settings::Resolution;

/// Which versions may be chosen, and in which order.
#[derive(Debug, Clone, Default)]
pub struct Policy {
    /// Whether to prefer high or low versions.
    pub resolution: Resolution,
    /// Releases that were published after this are left out, unless they are pins that stay.
    pub exclude_newer: Option<Moment>,
    /// Whether such pins go too.
    pub excludes_pins: bool,
    /// The locked versions; a lockfile in mid-merge has two of some.
    pub pins: FxHashMap<Iri, Vec<Version>>,
    /// Pinned projects that are asked to move.
    pub updating: FxHashSet<Iri>,
    /// Pinned projects through which those are reached.
    pub leading_to_updates: FxHashSet<Iri>,
    /// Versions that the command itself demands, besides all usages.
    pub demands: Vec<Requirement>,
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
    fn is_pin(&self, iri: &Iri, version: &Version) -> bool {
        self.pins.get(iri).is_some_and(|pins| pins.contains(version))
    }

    /// Whether the project should stay at `version` if it can.
    pub(super) fn holds(&self, iri: &Iri, version: &Version) -> bool {
        self.is_pin(iri, version) && !self.updating.contains(iri)
    }

    pub(super) fn is_too_new(&self, iri: &Iri, release: &Release) -> bool {
        release.is_after(self.exclude_newer)
            && (self.excludes_pins || !self.holds(iri, &release.version))
    }

    /// The positions of the `releases` (newest first) that may be chosen, best first.
    pub(super) fn rank(&self, iri: &Iri, releases: &[Release]) -> Vec<usize> {
        let has_pins = self.pins.contains_key(iri);
        let class = |release: &Release| match release.status {
            Status::Removed => None,
            _ if self.is_too_new(iri, release) => None,
            _ if has_pins && self.holds(iri, &release.version) => Some(0),
            Status::Available if release.version.pre.is_empty() => Some(1),
            Status::Available => Some(2),
            Status::Yanked => self.is_pin(iri, &release.version).then_some(3),
        };
        let mut ranked: Vec<_> = releases
            .iter()
            .enumerate()
            .filter_map(|(position, release)| Some((class(release)?, position)))
            .collect();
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
            false if self.updating.contains(iri) && self.updating.len() < self.pins.len() => {
                PriorityClass::Updating
            }
            false => PriorityClass::Free,
        }
    }
}
