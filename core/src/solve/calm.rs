//! Evidence that every project will get its favourite release.
//!
//! Preparing a release that is then given up wastes requests, so that waits until many favourites
//! are known and no usage has refused one. A small graph loses nothing by waiting, since all its
//! releases can be prepared in one round trip.

use rustc_hash::FxHashMap;
use semver::Version;

use crate::model::{Iri, Requirement};

const CONVINCING_RUN: usize = 64;

/// Each step gives `None` if it ends the calm.
#[derive(Default)]
pub(super) struct Calm {
    favourites: FxHashMap<Iri, Version>,
    /// Usages of the projects whose favourite is not known yet.
    unchecked: FxHashMap<Iri, Vec<Requirement>>,
    unprepared: Vec<(Iri, Version)>,
}

impl Calm {
    pub(super) fn require(mut self, requirement: &Requirement) -> Option<Self> {
        if let Some(favourite) = self.favourites.get(&requirement.iri) {
            return requirement.allows(favourite).then_some(self);
        }
        self.unchecked.entry(requirement.iri.clone()).or_default().push(requirement.clone());
        Some(self)
    }

    pub(super) fn favour(mut self, iri: &Iri, version: &Version) -> Option<Self> {
        let usages = self.unchecked.remove(iri).unwrap_or_default();
        self.favourites.insert(iri.clone(), version.clone());
        self.unprepared.push((iri.clone(), version.clone()));
        usages.iter().all(|usage| usage.allows(version)).then_some(self)
    }

    /// The releases to prepare now. They go in batches, since a steady flow would keep every open
    /// connection busy, and leave the listings, on which the solve waits, to open new ones.
    pub(super) fn take_convincing(&mut self) -> Vec<(Iri, Version)> {
        match self.unprepared.len() >= CONVINCING_RUN {
            true => std::mem::take(&mut self.unprepared),
            false => Vec::new(),
        }
    }
}
