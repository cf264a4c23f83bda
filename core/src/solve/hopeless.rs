//! Passing over releases that the user's own constraints rule out, without trying them.
//!
//! PubGrub goes over all that it has learnt of a project for each version that it tries, so backing
//! through thousands takes quadratic time. It may be given any allowed version, though, and a release
//! that is in no solution is not missed. If every one is hopeless, the reasons are added to its proof.

use std::cell::RefCell;

use pubgrub::{External, VersionSet};
use rustc_hash::FxHashMap;

use super::package_table::{Id, PackageTable, TOP};
use super::proof::Proof;
use super::version_set::{Rank, RankSet};
use crate::Result;

/// How far a chain of exact usages is followed.
const DEEPEST: usize = 64;

pub(super) struct Hopeless {
    /// A user and a target, whose constraint does not count in this attempt.
    relaxed: Option<(Id, Id)>,
    known: RefCell<Option<Known>>,
}

/// Why a release is in no solution.
enum Cause {
    Unusable(String),
    /// It needs one of these releases of that project, and none is possible.
    Usage(Id, RankSet),
}

#[derive(Default)]
struct Known {
    /// What the roots and the command allow of each project, less the releases found hopeless.
    possible: FxHashMap<Id, RankSet>,
    verdicts: FxHashMap<(Id, Rank), Option<Cause>>,
}

impl Hopeless {
    pub(super) fn new(relaxed: Option<(Id, Id)>) -> Self {
        Self { relaxed, known: RefCell::default() }
    }

    /// The first of `allowed` that is worth trying.
    pub(super) fn choose(
        &self,
        table: &PackageTable,
        id: Id,
        allowed: &RankSet,
    ) -> Result<Option<Rank>> {
        if id == TOP || table.node(id).tried.get() < table.policy().skip_threshold.0 {
            return Ok(allowed.first());
        }
        let mut known = self.known.borrow_mut();
        let known = known.get_or_insert_with(|| Known::of_roots(table, self.relaxed));
        while let Some(rank) = known.within(id, allowed).first() {
            if !known.is_hopeless(table, id, rank, DEEPEST)? {
                return Ok(Some(rank));
            }
            known.narrow(id, &RankSet::singleton(rank).complement());
        }
        Ok(None)
    }

    /// Where `proof` says only that a project had no release to try, adds why.
    pub(super) fn complete(&self, table: &PackageTable, mut proof: Proof) -> Proof {
        let Some(known) = self.known.take() else { return proof };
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
                match known.verdicts.get(&(id, rank)) {
                    Some(Some(Cause::Unusable(why))) => {
                        proof.push(External::Custom(id, release, why.clone()));
                    }
                    Some(Some(Cause::Usage(target, allowed))) => {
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
                    let (user, allowed) = (RankSet::singleton(0), edge.allowed.clone());
                    proof.push(External::FromDependencyOf(root, user, edge.target, allowed));
                }
            }
        }
        proof
    }
}

impl Known {
    fn of_roots(table: &PackageTable, relaxed: Option<(Id, Id)>) -> Self {
        let mut known = Self::default();
        // A root has one version, and is in every solution.
        for user in (0..).take(table.roots.len()).chain([TOP]) {
            for edge in table.known_edges(user, 0).iter() {
                if relaxed != Some((user, edge.target)) {
                    known.narrow(edge.target, &edge.allowed);
                }
            }
        }
        known
    }

    fn within(&self, id: Id, set: &RankSet) -> RankSet {
        self.possible.get(&id).map_or_else(|| set.clone(), |possible| possible.intersection(set))
    }

    fn narrow(&mut self, id: Id, set: &RankSet) {
        self.possible.insert(id, self.within(id, set));
    }

    fn is_hopeless(
        &mut self,
        table: &PackageTable,
        id: Id,
        rank: Rank,
        depth: usize,
    ) -> Result<bool> {
        if let Some(verdict) = self.verdicts.get(&(id, rank)) {
            return Ok(verdict.is_some());
        }
        // Until shown otherwise, which also ends a cycle.
        self.verdicts.insert((id, rank), None);
        let edges = match table.edges(id, rank)? {
            Ok(edges) => edges,
            Err(why) => {
                self.verdicts.insert((id, rank), Some(Cause::Unusable(why)));
                return Ok(true);
            }
        };
        // A release's usage of itself has been checked already.
        for edge in edges.iter().filter(|edge| edge.target != id) {
            let left = self.within(edge.target, &edge.allowed);
            let is_unmet = match left.first() {
                None => true,
                Some(only) if left.is_single() && depth > 0 => {
                    self.is_hopeless(table, edge.target, only, depth - 1)?
                }
                Some(_) => false,
            };
            if is_unmet {
                self.verdicts
                    .insert((id, rank), Some(Cause::Usage(edge.target, edge.allowed.clone())));
                return Ok(true);
            }
        }
        Ok(false)
    }
}
