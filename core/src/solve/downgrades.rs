//! Avoids choosing a very old version of one project to keep another project at its newest version.
//!
//! PubGrub never revisits a decision while a later project still has versions to try, however old
//! they are. So if a solution skips many releases of a project, the solve is repeated with that
//! project decided first. Projects with the most conflicts are tried first. The new solution is
//! kept if it skips fewer releases overall.

use std::collections::{BTreeMap, VecDeque};

use pubgrub::VersionSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::fewest_changes;
use super::package_table::{Id, PackageTable, TOP};
use super::proof::Proof;
use super::provider::{Attempt, Variation, attempt};
use super::version_set::RankSet;
use crate::Result;

/// Skipping fewer releases than this is ordinary backtracking.
const MIN_SKIPPED_RELEASES: u64 = 3;
const MAX_ROUNDS: usize = 32;

pub(crate) fn solve(table: &PackageTable) -> Result<Result<Attempt, Proof>> {
    let (first, fixed) = match attempt(table, &Variation::default())? {
        Ok(first) => fewest_changes::search(table, first)?,
        Err(proof) => return Ok(Err(proof)),
    };
    let mut best = ScoredAttempt::new(table, first);
    let (mut promoted, mut tried) = (Vec::new(), FxHashSet::default());
    while tried.len() < MAX_ROUNDS
        && let Some(downgraded) = best.most_downgraded(&tried)
    {
        tried.insert(downgraded);
        // A project cannot be decided before the dependents through which it is discovered.
        let order = [path_to(table, &best.attempt, downgraded), promoted.clone()].concat();
        if let Ok(trial) =
            attempt(table, &Variation { promoted: &order, fixed: &fixed, relaxed: None })?
        {
            let trial = ScoredAttempt::new(table, trial);
            if trial.cost < best.cost {
                (best, promoted) = (trial, order);
            }
        }
    }
    Ok(Ok(best.attempt))
}

struct ScoredAttempt {
    attempt: Attempt,
    /// The number of preferred releases that were skipped in each project.
    skip_counts: BTreeMap<Id, u64>,
    /// The number of changed locked versions, then the sum of the squared skip counts. Squaring
    /// makes one large downgrade cost more than several small downgrades.
    cost: (usize, u64),
}

impl ScoredAttempt {
    fn new(table: &PackageTable, attempt: Attempt) -> Self {
        // Only allowed releases count as skipped. The roots' constraints decide that for a direct
        // dependency, and the dependents' constraints decide it for an indirect dependency.
        let (mut direct, mut indirect) =
            (FxHashMap::<Id, RankSet>::default(), FxHashMap::default());
        for (id, rank) in &attempt.ranks {
            let allowed = if table.root(*id).is_some() { &mut direct } else { &mut indirect };
            for edge in table
                .known_edges(*id, *rank)
                .iter()
                .filter(|edge| attempt.ranks.get(&edge.target) > Some(&0))
            {
                allowed
                    .entry(edge.target)
                    .and_modify(|set| *set = set.intersection(&edge.allowed))
                    .or_insert_with(|| edge.allowed.clone());
            }
        }
        indirect.extend(direct);
        let count_skipped = |(id, allowed): (Id, RankSet)| {
            Some((id, allowed.below(*attempt.ranks.get(&id)?).count() as u64))
        };
        let skip_counts: BTreeMap<_, _> = indirect.into_iter().filter_map(count_skipped).collect();

        let squares = skip_counts.values().map(|count| count * count).sum();
        let cost = (attempt.changed_pins(table).len(), squares);
        Self { attempt, skip_counts, cost }
    }

    fn most_downgraded(&self, tried: &FxHashSet<Id>) -> Option<Id> {
        let downgraded = self
            .skip_counts
            .iter()
            .filter(|(id, count)| **count >= MIN_SKIPPED_RELEASES && !tried.contains(id));
        downgraded
            .max_by_key(|(id, count)| (self.attempt.conflicts.get(id), **count))
            .map(|(id, _)| *id)
    }
}

/// Returns a shortest dependency chain from a root to `goal`.
fn path_to(table: &PackageTable, attempt: &Attempt, goal: Id) -> Vec<Id> {
    let mut parents = FxHashMap::default();
    let mut queue = VecDeque::from([TOP]);
    while let Some(id) = queue.pop_front() {
        for edge in table.known_edges(id, attempt.ranks.get(&id).copied().unwrap_or(0)).iter() {
            parents.entry(edge.target).or_insert_with(|| {
                queue.push_back(edge.target);
                id
            });
        }
    }
    let mut path: Vec<_> =
        std::iter::successors(Some(goal), |id| parents.get(id).copied()).collect();
    path.reverse();
    path
}
