//! Chooses versions with PubGrub. This module knows nothing about index layouts or URLs.

mod downgrades;
mod fewest_changes;
mod interface;
mod node;
mod package_table;
mod policy;
mod prefetch;
mod progress;
mod proof;
mod provider;
mod pruning;
mod report;
mod version_set;

use std::sync::Arc;

use self::package_table::PackageTable;
use self::prefetch::Prefetcher;
use crate::tasks::blocking;
use crate::{ErrorKind, Result};

pub(crate) use interface::{Chosen, Solution};
pub(crate) use interface::{PackageProvider, ReleaseDependencies, Root};
pub(crate) use policy::Policy;
pub(crate) use report::{Dependent, MemberConflict, NoSolution, Suggestion, patch_steps};

/// Finds versions for `roots` and all their dependencies. The outer error comes from `packages`.
pub(crate) async fn solve(
    packages: Arc<dyn PackageProvider>,
    roots: Vec<Root>,
    policy: Policy,
) -> Result<Result<Solution, NoSolution>> {
    let prefetcher = Prefetcher::new(packages, policy);
    let _stop = prefetcher.stop_on_drop();
    let shared = prefetcher.clone();
    // PubGrub is synchronous, so it runs on a thread that may block.
    let outcome = blocking(move || {
        let table = PackageTable::new(shared, roots);
        Ok(match downgrades::solve(&table)? {
            Ok(attempt) => Ok(table.solution(&attempt.ranks)),
            Err(proof) => Err(report::explain(&table, proof)),
        })
    })
    .await;
    if outcome.as_ref().is_err_and(|error| *error.kind() == ErrorKind::Offline) {
        // Finish the prefetches, so that the provider can report everything that is not cached.
        prefetcher.finish().await;
    }
    outcome
}

#[cfg(test)]
mod tests;
