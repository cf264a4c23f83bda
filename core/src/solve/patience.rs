//! Telling what a long solve is held up by. Time decides only when that is said, never a result.

use std::cell::Cell;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::package_table::{Id, PackageTable, TOP};

const FIRST_REPORT: Duration = Duration::from_secs(2);
const NAMED: usize = 3;

pub(super) struct Patience {
    started: Instant,
    next_report: Cell<Duration>,
}

impl Patience {
    pub(super) fn new() -> Self {
        Self { started: Instant::now(), next_report: Cell::new(FIRST_REPORT) }
    }

    /// A sentence about the projects with the most `conflicts`, if one is due.
    pub(super) fn report(
        &self,
        table: &PackageTable,
        conflicts: &FxHashMap<Id, u32>,
    ) -> Option<String> {
        // With no conflict, it is only waiting for the network.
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
        let named: Vec<_> = worst.iter().take(NAMED).map(describe).collect();
        (!named.is_empty()).then(|| format!(
            "Still resolving after {} s, mostly over {}; a tighter constraint on one of them would shorten this",
            elapsed.as_secs(),
            named.join(", ")
        ))
    }
}
