//! One project's candidates in the order of preference, and the set that a constraint makes of them.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Policy;
use super::version_set::{Rank, RankSet};
use crate::model::{Constraint, Iri, Preference, Release, Requirement};

pub(super) struct Node {
    pub(super) iri: Iri,
    /// Newest first; `None` if the project exists nowhere.
    pub(super) releases: Option<Arc<[Release]>>,
    /// The position in `releases` of each rank.
    ranked: Vec<usize>,
    /// The ranks of the stable releases that are not pins. Their versions fall, or else rise.
    stable: Range<usize>,
    /// How many of its releases the solver has looked into.
    pub(super) tried: Cell<u32>,
    /// By the constraint's text.
    sets: RefCell<FxHashMap<String, RankSet>>,
}

impl Node {
    pub(super) fn new(iri: Iri, releases: Option<Arc<[Release]>>, policy: &Policy) -> Self {
        let ranked = policy.rank(&iri, releases.as_deref().unwrap_or_default());
        let is_stable = |position: &usize| {
            let release = &releases.as_deref().unwrap_or_default()[*position];
            release.preference() == Preference::Stable && !policy.holds(&iri, &release.version)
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

    /// The ranks of the pins that should stay. They come first, and there are two in mid-merge.
    pub(super) fn held_ranks(&self, policy: &Policy) -> RankSet {
        let is_held = |position: &&usize| policy.holds(&self.iri, &self.all()[**position].version);
        RankSet::from_runs(std::iter::once(0..self.ranked.iter().take_while(is_held).count()))
    }

    pub(super) fn allowed_by(&self, requirement: &Requirement) -> RankSet {
        let Some(constraint) = &requirement.constraint else {
            return self.every_rank();
        };
        if let Some(known) = self.sets.borrow().get(constraint.as_str()) {
            return known.clone();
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

    /// Stable versions that match lie side by side, so a search finds them among any number.
    fn stable_run(&self, constraint: &Constraint) -> Range<usize> {
        let positions = &self.ranked[self.stable.clone()];
        let version = |position: &usize| &self.all()[*position].version;
        let is_too_high = |position: &usize| constraint.is_below(version(position));
        let is_too_low = |position: &usize| constraint.is_above(version(position));
        let (start, end) = if positions.first() <= positions.last() {
            (
                positions.partition_point(is_too_high),
                positions.partition_point(|it| !is_too_low(it)),
            )
        } else {
            (
                positions.partition_point(is_too_low),
                positions.partition_point(|it| !is_too_high(it)),
            )
        };
        self.stable.start + start..self.stable.start + end.max(start)
    }
}
