//! One run of PubGrub, with one order of decisions.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use pubgrub::{
    Dependencies, DependencyProvider, PackageResolutionStatistics, PubGrubError, VersionSet,
};
use rustc_hash::FxHashMap;

use super::hopeless::Hopeless;
use super::package_table::{Id, PackageTable, TOP};
use super::patience::Patience;
use super::policy::PriorityClass;
use super::proof::{Proof, leaves};
use super::version_set::{Rank, RankSet};
use crate::{Error, Result};

pub(super) struct Attempt {
    /// The choice for each project but [`TOP`].
    pub(super) ranks: BTreeMap<Id, Rank>,
    /// How many conflicts each project took part in.
    pub(super) conflicts: FxHashMap<Id, u32>,
}

impl Attempt {
    /// The projects that could have stayed at a pin, and did not.
    pub(super) fn moved_pins(&self, table: &PackageTable) -> Vec<Id> {
        let mut moved = Vec::new();
        for (id, rank) in &self.ranks {
            let held = table.node(*id).held_ranks(table.policy());
            if held.first().is_some() && !held.contains(rank) {
                moved.push(*id);
            }
        }
        moved
    }
}

#[derive(Default)]
pub(super) struct Variation<'a> {
    /// Projects to decide early, the first foremost.
    pub(super) promoted: &'a [Id],
    /// Projects that may have no version but their pin.
    pub(super) held: &'a [Id],
    /// A root's usage whose constraint is ignored, to see what lifting it would give.
    pub(super) relaxed: Option<(Id, Id)>,
}

struct PubGrubProvider<'a> {
    table: &'a PackageTable,
    promotion: FxHashMap<Id, usize>,
    held: &'a [Id],
    relaxed: Option<(Id, Id)>,
    conflicts: RefCell<FxHashMap<Id, u32>>,
    patience: Patience,
    hopeless: Hopeless,
}

pub(super) fn attempt(
    table: &PackageTable,
    variation: &Variation<'_>,
) -> Result<Result<Attempt, Proof>> {
    let promotion = variation.promoted.iter().rev().copied().zip(1..).collect();
    let provider = PubGrubProvider {
        table,
        promotion,
        held: variation.held,
        relaxed: variation.relaxed,
        conflicts: RefCell::default(),
        patience: Patience::new(),
        hopeless: Hopeless::new(variation.relaxed),
    };
    match pubgrub::resolve(&provider, TOP, 0_u32) {
        Ok(selected) => {
            let ranks = selected.into_iter().filter(|(id, _)| *id != TOP).collect();
            Ok(Ok(Attempt { ranks, conflicts: provider.conflicts.take() }))
        }
        Err(PubGrubError::NoSolution(proof)) => {
            Ok(Err(provider.hopeless.complete(table, leaves(proof))))
        }
        Err(
            PubGrubError::ErrorRetrievingDependencies { source, .. }
            | PubGrubError::ErrorChoosingVersion { source, .. }
            | PubGrubError::ErrorInShouldCancel(source),
        ) => Err(source),
    }
}

/// Compared field by field; the greatest is decided next.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Priority {
    has_no_choice: bool,
    priority_class: PriorityClass,
    promotion: usize,
    conflicts: u32,
    /// Breadth first, so that direct usages get their way.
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
            has_no_choice: allowed.is_single(),
            priority_class,
            promotion,
            conflicts,
            discovery: Reverse(*id),
        }
    }

    fn choose_version(&self, id: &Id, allowed: &RankSet) -> Result<Option<Rank>> {
        if let Some(sentence) = self.patience.report(self.table, &self.conflicts.borrow()) {
            self.table.packages().struggling(&sentence);
        }
        if self.held.contains(id) {
            let held = self.table.node(*id).held_ranks(self.table.policy());
            return Ok(allowed.intersection(&held).first());
        }
        self.hopeless.choose(self.table, *id, allowed)
    }

    fn should_cancel(&self) -> Result<()> {
        self.table.check_cancelled()
    }

    fn get_dependencies(&self, id: &Id, rank: &Rank) -> Result<Dependencies<Id, RankSet, String>> {
        let edges = match self.table.edges(*id, *rank)? {
            Ok(edges) => edges,
            Err(why) => return Ok(Dependencies::Unavailable(why)),
        };
        // A release's usage of itself has been checked already.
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
