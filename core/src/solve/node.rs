//! Ranks one project's candidate releases, and converts constraints to sets of ranks.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Policy;
use super::version_set::{Rank, RankSet};
use crate::model::{Constraint, Iri, Preference, Release, Requirement};

pub(super) struct Node {
    pub(super) iri: Iri,
    /// The releases, newest first, or `None` if the project is not found.
    pub(super) releases: Option<Arc<[Release]>>,
    /// The position in `releases` of each rank.
    ranked: Vec<usize>,
    /// The ranks of the stable releases, except kept locked versions. They are sorted by version,
    /// in descending or ascending order.
    stable: Range<usize>,
    /// The number of releases whose dependencies the solver has read.
    pub(super) tried: Cell<u32>,
    /// Caches the ranks that each constraint allows, keyed by the constraint's text.
    sets: RefCell<FxHashMap<String, RankSet>>,
}

impl Node {
    pub(super) fn new(iri: Iri, releases: Option<Arc<[Release]>>, policy: &Policy) -> Self {
        let ranked = policy.rank(&iri, releases.as_deref().unwrap_or_default());
        let is_stable = |position: &usize| {
            let release = &releases.as_deref().unwrap_or_default()[*position];
            release.preference() == Preference::Stable && !policy.keeps(&iri, &release.version)
        };
        let start = ranked.iter().position(is_stable).unwrap_or(ranked.len());
        let stable = start..start + ranked[start..].partition_point(is_stable);
        Self { iri, releases, ranked, stable, tried: Cell::new(0), sets: RefCell::default() }
    }

    pub(super) fn all(&self) -> &[Release] {
        self.releases.as_deref().unwrap_or_default()
    }

    pub(super) fn release(&self, rank: Rank) -> &Release {
        &self.all()[self.ranked[rank as usize]]
    }

    pub(super) fn count(&self) -> Rank {
        Rank::try_from(self.ranked.len()).unwrap_or(Rank::MAX)
    }

    pub(super) fn every_rank(&self) -> RankSet {
        RankSet::from_runs(std::iter::once(0..self.ranked.len()))
    }

    /// Returns the ranks of the locked versions to keep, which always rank first. A lockfile with
    /// a merge conflict can lock two versions.
    pub(super) fn kept_ranks(&self, policy: &Policy) -> RankSet {
        let is_kept = |position: &&usize| policy.keeps(&self.iri, &self.all()[**position].version);
        RankSet::from_runs(std::iter::once(0..self.ranked.iter().take_while(is_kept).count()))
    }

    pub(super) fn allowed_by(&self, requirement: &Requirement) -> RankSet {
        let Some(constraint) = &requirement.constraint else {
            return self.every_rank();
        };
        if let Some(cached) = self.sets.borrow().get(constraint.as_str()) {
            return cached.clone();
        }
        let matching = |ranks: Range<usize>| {
            ranks
                .filter(|rank| constraint.matches(&self.all()[self.ranked[*rank]].version))
                .map(|rank| rank..rank + 1)
        };
        let (before, after) =
            (matching(0..self.stable.start), matching(self.stable.end..self.ranked.len()));
        let set = RankSet::from_runs(before.chain([self.stable_run(constraint)]).chain(after));
        self.sets.borrow_mut().insert(constraint.to_string(), set.clone());
        set
    }

    /// Returns the ranks of the stable versions that match `constraint`. Those ranks are
    /// contiguous, so a binary search finds them.
    fn stable_run(&self, constraint: &Constraint) -> Range<usize> {
        let positions = &self.ranked[self.stable.clone()];
        let version = |position: &usize| &self.all()[*position].version;
        let is_too_high = |position: &usize| constraint.is_below(version(position));
        let is_too_low = |position: &usize| constraint.is_above(version(position));
        let (start, end) = if positions.first() <= positions.last() {
            (
                positions.partition_point(is_too_high),
                positions.partition_point(|position| !is_too_low(position)),
            )
        } else {
            (
                positions.partition_point(is_too_low),
                positions.partition_point(|position| !is_too_high(position)),
            )
        };
        self.stable.start + start..self.stable.start + end.max(start)
    }
}
