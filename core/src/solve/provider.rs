//! Runs PubGrub once, with one order of decisions.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use pubgrub::{
    Dependencies, DependencyProvider, PackageResolutionStatistics, PubGrubError, VersionSet,
};
use rustc_hash::FxHashMap;

use super::package_table::{Id, PackageTable, TOP};
use super::policy::PriorityClass;
use super::progress::SlowSolveReporter;
use super::proof::{Proof, leaves};
use super::pruning::Pruner;
use super::version_set::{Rank, RankSet};
use crate::{Error, Result};

pub(super) struct Attempt {
    /// The chosen rank of each project except [`TOP`].
    pub(super) ranks: BTreeMap<Id, Rank>,
    /// The number of conflicts that each project was involved in.
    pub(super) conflicts: FxHashMap<Id, u32>,
}

impl Attempt {
    /// Returns the projects whose locked version was a candidate, but was not chosen.
    pub(super) fn changed_pins(&self, table: &PackageTable) -> Vec<Id> {
        let mut changed = Vec::new();
        for (id, rank) in &self.ranks {
            let kept = table.node(*id).kept_ranks(table.policy());
            if kept.first().is_some() && !kept.contains(rank) {
                changed.push(*id);
            }
        }
        changed
    }
}

#[derive(Default)]
pub(super) struct Variation<'a> {
    /// The projects to decide early, highest priority first.
    pub(super) promoted: &'a [Id],
    /// The projects that must stay at their locked versions.
    pub(super) fixed: &'a [Id],
    /// A root and its dependency. The root's constraint on that dependency is ignored, to find out
    /// whether changing the constraint would help.
    pub(super) relaxed: Option<(Id, Id)>,
}

struct PubGrubProvider<'a> {
    table: &'a PackageTable,
    promotion: FxHashMap<Id, usize>,
    fixed: &'a [Id],
    relaxed: Option<(Id, Id)>,
    conflicts: RefCell<FxHashMap<Id, u32>>,
    progress: SlowSolveReporter,
    pruner: Pruner,
}

pub(super) fn attempt(
    table: &PackageTable,
    variation: &Variation<'_>,
) -> Result<Result<Attempt, Proof>> {
    let promotion = variation.promoted.iter().rev().copied().zip(1..).collect();
    let provider = PubGrubProvider {
        table,
        promotion,
        fixed: variation.fixed,
        relaxed: variation.relaxed,
        conflicts: RefCell::default(),
        progress: SlowSolveReporter::new(),
        pruner: Pruner::new(variation.relaxed),
    };
    match pubgrub::resolve(&provider, TOP, 0_u32) {
        Ok(selected) => {
            let ranks = selected.into_iter().filter(|(id, _)| *id != TOP).collect();
            Ok(Ok(Attempt { ranks, conflicts: provider.conflicts.take() }))
        }
        Err(PubGrubError::NoSolution(proof)) => {
            Ok(Err(provider.pruner.complete_proof(table, leaves(proof))))
        }
        Err(
            PubGrubError::ErrorRetrievingDependencies { source, .. }
            | PubGrubError::ErrorChoosingVersion { source, .. }
            | PubGrubError::ErrorInShouldCancel(source),
        ) => Err(source),
    }
}

/// The project with the greatest priority is decided next. Fields are compared in order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Priority {
    has_one_candidate: bool,
    priority_class: PriorityClass,
    promotion: usize,
    conflicts: u32,
    /// Breadth-first order, so that direct dependencies win conflicts.
    discovery: Reverse<Id>,
}

impl DependencyProvider for PubGrubProvider<'_> {
    type P = Id;
    type V = Rank;
    type VS = RankSet;
    type Priority = Priority;
    type M = String;
    type Err = Error;

    fn prioritize(
        &self,
        id: &Id,
        allowed: &RankSet,
        statistics: &PackageResolutionStatistics,
    ) -> Priority {
        let conflicts = statistics.conflict_count();
        if conflicts > 0 {
            self.conflicts.borrow_mut().insert(*id, conflicts);
        }
        let priority_class = match allowed.first() {
            Some(rank) if *id != TOP => {
                let node = self.table.node(*id);
                self.table.policy().priority_class(&node.iri, &node.release(rank).version)
            }
            _ => PriorityClass::Free,
        };
        let promotion = self.promotion.get(id).copied().unwrap_or(0);
        Priority {
            has_one_candidate: allowed.is_single(),
            priority_class,
            promotion,
            conflicts,
            discovery: Reverse(*id),
        }
    }

    fn choose_version(&self, id: &Id, allowed: &RankSet) -> Result<Option<Rank>> {
        if let Some(message) = self.progress.report(self.table, &self.conflicts.borrow()) {
            self.table.packages().report_slow_solve(&message);
        }
        if self.fixed.contains(id) {
            let kept = self.table.node(*id).kept_ranks(self.table.policy());
            return Ok(allowed.intersection(&kept).first());
        }
        self.pruner.choose(self.table, *id, allowed)
    }

    fn should_cancel(&self) -> Result<()> {
        self.table.check_cancelled()
    }

    fn get_dependencies(&self, id: &Id, rank: &Rank) -> Result<Dependencies<Id, RankSet, String>> {
        let edges = match self.table.edges(*id, *rank)? {
            Ok(edges) => edges,
            Err(why) => return Ok(Dependencies::Unavailable(why)),
        };
        // `PackageTable` has already checked any dependency of a release on its own project.
        let others = edges.iter().filter(|edge| edge.target != *id);
        let constraints = others.map(|edge| {
            if self.relaxed == Some((*id, edge.target)) {
                (edge.target, self.table.node(edge.target).every_rank())
            } else {
                (edge.target, edge.allowed.clone())
            }
        });
        Ok(Dependencies::Available(constraints.collect()))
    }
}
