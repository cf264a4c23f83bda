//! Explains why a solve is slow. Elapsed time affects only these messages, never the solution.

use std::cell::Cell;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::package_table::{Id, PackageTable, TOP};

const FIRST_REPORT: Duration = Duration::from_secs(2);
const MAX_NAMED_PROJECTS: usize = 3;

pub(super) struct SlowSolveReporter {
    started: Instant,
    next_report: Cell<Duration>,
}

impl SlowSolveReporter {
    pub(super) fn new() -> Self {
        Self { started: Instant::now(), next_report: Cell::new(FIRST_REPORT) }
    }

    /// Returns a message about the projects with the most `conflicts`, if a report is due.
    pub(super) fn report(
        &self,
        table: &PackageTable,
        conflicts: &FxHashMap<Id, u32>,
    ) -> Option<String> {
        // Without conflicts, the solver is only waiting for the network.
        let elapsed = (!conflicts.is_empty()).then(|| self.started.elapsed())?;
        if elapsed < self.next_report.get() {
            return None;
        }
        self.next_report.set(elapsed * 2);
        let mut worst: Vec<_> =
            conflicts.iter().filter(|(id, _)| **id != TOP && table.root(**id).is_none()).collect();
        worst.sort_by_key(|(id, count)| (std::cmp::Reverse(**count), **id));
        let describe = |(id, _): &(&Id, &u32)| {
            let node = table.node(**id);
            format!(
                "{} ({} of {} versions tried)",
                node.iri.short(),
                node.tried.get(),
                node.count()
            )
        };
        let named: Vec<_> = worst.iter().take(MAX_NAMED_PROJECTS).map(describe).collect();
        (!named.is_empty()).then(|| {
            format!(
                "Still resolving after {} s. Most conflicts involve {}. To speed this up, add a \
                 tighter constraint on one of these projects",
                elapsed.as_secs(),
                named.join(", ")
            )
        })
    }
}
