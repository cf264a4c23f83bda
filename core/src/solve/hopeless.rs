//! Passing over releases that the user's own constraints rule out, without trying them.
//!
//! PubGrub goes over all that it has learnt of a project for each version that it tries, so backing
//! through thousands takes quadratic time. It may be given any allowed version, though, and a release
//! that is in no solution is not missed. If every one is hopeless, it tries them all, for its proof.

use std::cell::RefCell;

use pubgrub::VersionSet;
use rustc_hash::FxHashMap;

use super::package_table::{Id, PackageTable, TOP};
use super::version_set::{Rank, RankSet};
use crate::Result;

/// Fewer versions than this are quickly tried.
const MANY: u32 = 64;
/// How far a chain of exact usages is followed.
const DEEPEST: usize = 64;

#[derive(Default)]
pub(super) struct Hopeless(RefCell<Option<Known>>);

#[derive(Default)]
struct Known {
    /// What the roots and the command allow of each project, less the releases found hopeless.
    possible: FxHashMap<Id, RankSet>,
    verdicts: FxHashMap<(Id, Rank), bool>,
}

impl Hopeless {
    /// The first of `allowed` that is worth trying, or else the first.
    pub(super) fn choose(
        &self,
        table: &PackageTable,
        id: Id,
        allowed: &RankSet,
    ) -> Result<Option<Rank>> {
        if id == TOP || table.node(id).tried.get() < MANY {
            return Ok(allowed.first());
        }
        let mut known = self.0.borrow_mut();
        let known = known.get_or_insert_with(|| Known::of_roots(table));
        while let Some(rank) = known.within(id, allowed).first() {
            if !known.is_hopeless(table, id, rank, DEEPEST)? {
                return Ok(Some(rank));
            }
            known.narrow(id, &RankSet::singleton(rank).complement());
        }
        Ok(allowed.first())
    }
}

impl Known {
    fn of_roots(table: &PackageTable) -> Self {
        let mut known = Self::default();
        // A root has one version, and is in every solution.
        for user in (0..).take(table.roots.len()).chain([TOP]) {
            for edge in table.known_edges(user, 0).iter() {
                known.narrow(edge.target, &edge.allowed);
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
            return Ok(*verdict);
        }
        // Until shown otherwise, which also ends a cycle.
        self.verdicts.insert((id, rank), false);
        let edges = table.edges(id, rank)?;
        let mut is_hopeless = edges.is_err();
        for edge in edges.iter().flat_map(|edges| edges.iter()) {
            let left = self.within(edge.target, &edge.allowed);
            is_hopeless = match left.first() {
                None => true,
                Some(only) if left.is_single() && depth > 0 => {
                    self.is_hopeless(table, edge.target, only, depth - 1)?
                }
                Some(_) => false,
            };
            if is_hopeless {
                break;
            }
        }
        self.verdicts.insert((id, rank), is_hopeless);
        Ok(is_hopeless)
    }
}
