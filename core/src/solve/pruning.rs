//! Skips releases that conflict with the user's own constraints, so that PubGrub never tries them.
//!
//! For each version that PubGrub tries, it scans everything that it has learned about the project.
//! Backtracking through thousands of versions therefore takes quadratic time.
//!
//! PubGrub accepts any allowed version as the next choice, so it is safe to skip a release that
//! cannot be in any solution. Such a release is *infeasible*. If every release of a project is
//! infeasible, the reasons are added to PubGrub's proof.

use std::cell::RefCell;

use pubgrub::{External, VersionSet};
use rustc_hash::FxHashMap;

use super::package_table::{Id, PackageTable, TOP};
use super::proof::Proof;
use super::version_set::{Rank, RankSet};
use crate::Result;

/// The maximum length of a chain of dependencies to follow, where each allows only one version.
const MAX_DEPTH: usize = 64;

pub(super) struct Pruner {
    /// A root and its dependency. This attempt ignores the root's constraint on that dependency.
    relaxed: Option<(Id, Id)>,
    feasibility: RefCell<Option<Feasibility>>,
}

/// The reason why a release is infeasible.
enum Cause {
    Unusable(String),
    /// The release depends on one of these releases of another project, and none is feasible.
    Dependency(Id, RankSet),
}

#[derive(Default)]
struct Feasibility {
    /// For each project, the releases that the roots and the command allow, except the releases
    /// that are known to be infeasible.
    possible: FxHashMap<Id, RankSet>,
    causes: FxHashMap<(Id, Rank), Option<Cause>>,
}

impl Pruner {
    pub(super) fn new(relaxed: Option<(Id, Id)>) -> Self {
        Self { relaxed, feasibility: RefCell::default() }
    }

    /// Returns the first rank in `allowed` that is not known to be infeasible.
    pub(super) fn choose(
        &self,
        table: &PackageTable,
        id: Id,
        allowed: &RankSet,
    ) -> Result<Option<Rank>> {
        if id == TOP || table.node(id).tried.get() < table.policy().skip_threshold.0 {
            return Ok(allowed.first());
        }
        let mut feasibility = self.feasibility.borrow_mut();
        let feasibility =
            feasibility.get_or_insert_with(|| Feasibility::from_roots(table, self.relaxed));
        while let Some(rank) = feasibility.within(id, allowed).first() {
            if !feasibility.is_infeasible(table, id, rank, MAX_DEPTH)? {
                return Ok(Some(rank));
            }
            feasibility.narrow(id, &RankSet::singleton(rank).complement());
        }
        Ok(None)
    }

    /// Adds the reasons for skipped releases wherever `proof` only states that none was left.
    pub(super) fn complete_proof(&self, table: &PackageTable, mut proof: Proof) -> Proof {
        let Some(feasibility) = self.feasibility.take() else { return proof };
        let mut pending = Vec::new();
        for leaf in &proof {
            if let External::NoVersions(id, ranks) = leaf {
                pending.push((*id, ranks.clone()));
            }
        }
        let mut explained = FxHashMap::<Id, RankSet>::default();
        while let Some((id, ranks)) = pending.pop() {
            let done = explained.entry(id).or_insert_with(RankSet::empty);
            let new = ranks.intersection(&done.complement());
            *done = done.union(&new);
            for rank in new.below(table.node(id).count()) {
                let release = RankSet::singleton(rank);
                match feasibility.causes.get(&(id, rank)) {
                    Some(Some(Cause::Unusable(why))) => {
                        proof.push(External::Custom(id, release, why.clone()));
                    }
                    Some(Some(Cause::Dependency(target, allowed))) => {
                        proof.push(External::FromDependencyOf(
                            id,
                            release,
                            *target,
                            allowed.clone(),
                        ));
                        pending.push((*target, allowed.clone()));
                    }
                    _ => {}
                }
            }
        }
        for root in (0..).take(table.roots.len()) {
            for edge in table.known_edges(root, 0).iter() {
                if explained.contains_key(&edge.target) {
                    let (dependent, allowed) = (RankSet::singleton(0), edge.allowed.clone());
                    proof.push(External::FromDependencyOf(root, dependent, edge.target, allowed));
                }
            }
        }
        proof
    }
}

impl Feasibility {
    fn from_roots(table: &PackageTable, relaxed: Option<(Id, Id)>) -> Self {
        let mut feasibility = Self::default();
        // A root has one version, and is in every solution.
        for dependent in (0..).take(table.roots.len()).chain([TOP]) {
            for edge in table.known_edges(dependent, 0).iter() {
                if relaxed != Some((dependent, edge.target)) {
                    feasibility.narrow(edge.target, &edge.allowed);
                }
            }
        }
        feasibility
    }

    fn within(&self, id: Id, set: &RankSet) -> RankSet {
        self.possible.get(&id).map_or_else(|| set.clone(), |possible| possible.intersection(set))
    }

    fn narrow(&mut self, id: Id, set: &RankSet) {
        self.possible.insert(id, self.within(id, set));
    }

    fn is_infeasible(
        &mut self,
        table: &PackageTable,
        id: Id,
        rank: Rank,
        depth: usize,
    ) -> Result<bool> {
        if let Some(cause) = self.causes.get(&(id, rank)) {
            return Ok(cause.is_some());
        }
        // Assume that the release is feasible for now. This also stops the recursion in a cycle.
        self.causes.insert((id, rank), None);
        let edges = match table.edges(id, rank)? {
            Ok(edges) => edges,
            Err(why) => {
                self.causes.insert((id, rank), Some(Cause::Unusable(why)));
                return Ok(true);
            }
        };
        // `PackageTable` has already checked any dependency of a release on its own project.
        for edge in edges.iter().filter(|edge| edge.target != id) {
            let remaining = self.within(edge.target, &edge.allowed);
            let is_unsatisfiable = match remaining.first() {
                None => true,
                Some(only) if remaining.is_single() && depth > 0 => {
                    self.is_infeasible(table, edge.target, only, depth - 1)?
                }
                Some(_) => false,
            };
            if is_unsatisfiable {
                self.causes
                    .insert((id, rank), Some(Cause::Dependency(edge.target, edge.allowed.clone())));
                return Ok(true);
            }
        }
        Ok(false)
    }
}
