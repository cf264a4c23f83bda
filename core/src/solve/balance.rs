//! Solving again when backtracking picked a very old version of one project to keep another new.
//!
//! PubGrub never revisits a decision while a later project still has versions to try, however
//! old. So after a solve, a project that fell far is moved to the front (the one with the most
//! conflicts first) and the solve is repeated. The new result is kept if it falls less in all.

use std::collections::{BTreeMap, VecDeque};

use pubgrub::VersionSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::fewest_moves;
use super::package_table::{Id, PackageTable, TOP};
use super::proof::Proof;
use super::provider::{Attempt, Variation, attempt};
use super::version_set::RankSet;
use crate::Result;

/// Passing over fewer releases than this is ordinary backtracking.
const FAR: u64 = 3;
const ROUNDS: usize = 32;

pub(crate) fn solve(table: &PackageTable) -> Result<Result<Attempt, Proof>> {
    let (first, held) = match attempt(table, &Variation::default())? {
        Ok(first) => fewest_moves::search(table, first)?,
        Err(proof) => return Ok(Err(proof)),
    };
    let mut best = Measured::new(table, first);
    let (mut promoted, mut tried) = (Vec::new(), FxHashSet::default());
    while tried.len() < ROUNDS
        && let Some(fallen) = best.furthest_fallen(&tried)
    {
        tried.insert(fallen);
        // It cannot be decided before the projects through which it is found.
        let order = [path_to(table, &best.attempt, fallen), promoted.clone()].concat();
        if let Ok(trial) =
            attempt(table, &Variation { promoted: &order, held: &held, relaxed: None })?
        {
            let trial = Measured::new(table, trial);
            if trial.cost < best.cost {
                (best, promoted) = (trial, order);
            }
        }
    }
    Ok(Ok(best.attempt))
}

struct Measured {
    attempt: Attempt,
    /// How many better releases each project passed over.
    falls: BTreeMap<Id, u64>,
    /// Pins moved, then falls squared, so that one deep fall outweighs several slight ones.
    cost: (usize, u64),
}

impl Measured {
    fn new(table: &PackageTable, attempt: Attempt) -> Self {
        // A fall is counted from what the user asked for; for an indirect usage, from what its users did.
        let (mut direct, mut indirect) =
            (FxHashMap::<Id, RankSet>::default(), FxHashMap::default());
        for (id, rank) in &attempt.ranks {
            let asked = if table.root(*id).is_some() { &mut direct } else { &mut indirect };
            for edge in table
                .known_edges(*id, *rank)
                .iter()
                .filter(|edge| attempt.ranks.get(&edge.target) > Some(&0))
            {
                asked
                    .entry(edge.target)
                    .and_modify(|set| *set = set.intersection(&edge.allowed))
                    .or_insert_with(|| edge.allowed.clone());
            }
        }
        indirect.extend(direct);
        let fall = |(id, asked): (Id, RankSet)| {
            Some((id, asked.below(*attempt.ranks.get(&id)?).count() as u64))
        };
        let falls: BTreeMap<_, _> = indirect.into_iter().filter_map(fall).collect();

        let cost = (attempt.moved_pins(table).len(), falls.values().map(|fall| fall * fall).sum());
        Self { attempt, falls, cost }
    }

    fn furthest_fallen(&self, tried: &FxHashSet<Id>) -> Option<Id> {
        let fallen = self.falls.iter().filter(|(id, fall)| **fall >= FAR && !tried.contains(id));
        fallen.max_by_key(|(id, fall)| (self.attempt.conflicts.get(id), **fall)).map(|(id, _)| *id)
    }
}

/// A shortest chain of usages from a root to `goal`.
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
