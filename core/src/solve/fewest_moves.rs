//! Searching for the solution that moves the fewest pins.
//!
//! When two pins conflict, PubGrub keeps the one that it decided first, even if that forces many
//! other pins to move. A solution with fewer moves has to keep at least one pin that the known solution
//! moves. So the search holds each such pin in turn, and repeats that for every solution that it finds.

use std::collections::{BTreeSet, HashSet, VecDeque};

use super::package_table::{Id, PackageTable};
use super::provider::{Attempt, Variation, attempt};
use crate::{ErrorKind, Result};

/// The problem is NP-hard, so the search ends after this many solves with the best result so far.
const MOST_ATTEMPTS: usize = 64;

/// Returns a solution that moves fewer pins than `first`, or else `first`, with the pins to hold for it.
pub(super) fn search(table: &PackageTable, first: Attempt) -> Result<(Attempt, Vec<Id>)> {
    let mut fewest = first.moved_pins(table).len();
    // An update is meant to move its projects as far as they go, whatever else that moves.
    if fewest == 0 || !table.policy().updating.is_empty() {
        return Ok((first, Vec::new()));
    }
    let mut pending = VecDeque::from(candidates(table, &first, &BTreeSet::new()));
    let mut best = (first, Vec::new());
    let mut tried = HashSet::new();
    while fewest > 0
        && tried.len() < MOST_ATTEMPTS
        && let Some(held) = pending.pop_front()
    {
        if !tried.insert(held.clone()) {
            continue;
        }
        let held_list = Vec::from_iter(held.iter().copied());
        let trial = match attempt(table, &Variation { held: &held_list, ..Variation::default() }) {
            Ok(Ok(trial)) => trial,
            Ok(Err(_)) => continue,
            // The cache is enough for the solution that is known already.
            Err(error) if *error.kind() == ErrorKind::Offline => continue,
            Err(error) => return Err(error),
        };
        pending.extend(candidates(table, &trial, &held));
        let moves = trial.moved_pins(table).len();
        if moves < fewest {
            fewest = moves;
            best = (trial, held_list);
        }
    }
    Ok(best)
}

/// The sets of pins to try next: `held`, with each pin that `solution` moves.
fn candidates(table: &PackageTable, solution: &Attempt, held: &BTreeSet<Id>) -> Vec<BTreeSet<Id>> {
    let mut sets = Vec::new();
    for id in solution.moved_pins(table) {
        if table.roots_allow(id, &table.node(id).held_ranks(table.policy())) {
            sets.push(held.iter().copied().chain([id]).collect());
        }
    }
    sets
}
