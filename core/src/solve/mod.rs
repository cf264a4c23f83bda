//! Choosing versions, with PubGrub. Nothing here knows a layout or a URL.

mod balance;
mod fewest_moves;
mod hopeless;
mod interface;
mod node;
mod package_table;
mod patience;
mod policy;
mod prefetch;
mod proof;
mod provider;
mod report;
mod version_set;

use std::sync::Arc;

use self::package_table::PackageTable;
use self::prefetch::Prefetcher;
use crate::tasks::blocking;
use crate::{ErrorKind, Result};

pub(crate) use interface::{Chosen, Solution};
pub(crate) use interface::{PackageProvider, ReleaseNeeds, Root};
pub(crate) use policy::Policy;
pub(crate) use report::NoSolution;

/// Finds versions for `roots` and all that they need. The outer error is the catalog's.
pub(crate) async fn solve(
    packages: Arc<dyn PackageProvider>,
    roots: Vec<Root>,
    policy: Policy,
) -> Result<Result<Solution, NoSolution>> {
    let prefetcher = Prefetcher::new(packages, policy);
    let _stop = prefetcher.stop_on_drop();
    let shared = prefetcher.clone();
    // PubGrub is synchronous, so it gets a thread to wait on.
    let outcome = blocking(move || {
        let table = PackageTable::new(shared, roots);
        Ok(match balance::solve(&table)? {
            Ok(attempt) => Ok(table.solution(&attempt.ranks)),
            Err(proof) => Err(report::explain(&table, proof)),
        })
    })
    .await;
    if outcome.as_ref().is_err_and(|error| *error.kind() == ErrorKind::Offline) {
        // Let the guesses run out, so that the catalog knows all that is missing.
        prefetcher.finish().await;
    }
    outcome
}

#[cfg(test)]
mod tests;
