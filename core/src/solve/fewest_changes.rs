//! Searches for the solution that changes the fewest locked versions.
//!
//! When two locked versions conflict, PubGrub keeps the version that it decided first, even if that
//! forces many other changes. A better solution must keep at least one locked version that the
//! known solution changes. So the search solves again with each such version fixed in turn, and
//! repeats this for every solution that it finds.

use std::collections::{BTreeSet, HashSet, VecDeque};

use super::package_table::{Id, PackageTable};
use super::provider::{Attempt, Variation, attempt};
use crate::{ErrorKind, Result};

/// The problem is NP-hard, so the search stops after this many solves and returns its best result.
const MAX_ATTEMPTS: usize = 64;

/// Returns a solution that changes fewer locked versions than `first`, or else `first`. Also
/// returns the projects that were fixed at their locked versions to get that solution.
pub(super) fn search(table: &PackageTable, first: Attempt) -> Result<(Attempt, Vec<Id>)> {
    let mut fewest = first.changed_pins(table).len();
    // An update should upgrade its projects as far as possible, even if other projects must change.
    if fewest == 0 || !table.policy().updating.is_empty() {
        return Ok((first, Vec::new()));
    }
    let mut pending = VecDeque::from(candidates(table, &first, &BTreeSet::new()));
    let mut best = (first, Vec::new());
    let mut tried = HashSet::new();
    while fewest > 0
        && tried.len() < MAX_ATTEMPTS
        && let Some(fixed) = pending.pop_front()
    {
        if !tried.insert(fixed.clone()) {
            continue;
        }
        let fixed_list = Vec::from_iter(fixed.iter().copied());
        let trial = match attempt(table, &Variation { fixed: &fixed_list, ..Variation::default() })
        {
            Ok(Ok(trial)) => trial,
            Ok(Err(_)) => continue,
            // This attempt needs data that is not cached, but the known solution is still valid.
            Err(error) if *error.kind() == ErrorKind::Offline => continue,
            Err(error) => return Err(error),
        };
        pending.extend(candidates(table, &trial, &fixed));
        let changes = trial.changed_pins(table).len();
        if changes < fewest {
            fewest = changes;
            best = (trial, fixed_list);
        }
    }
    Ok(best)
}

/// Returns the sets of projects to fix next. Each is `fixed` plus one project that `solution`
/// changes.
fn candidates(table: &PackageTable, solution: &Attempt, fixed: &BTreeSet<Id>) -> Vec<BTreeSet<Id>> {
    let mut sets = Vec::new();
    for id in solution.changed_pins(table) {
        if table.roots_allow(id, &table.node(id).kept_ranks(table.policy())) {
            sets.push(fixed.iter().copied().chain([id]).collect());
        }
    }
    sets
}
