//! Assigns an ID to each project that the solver discovers, and converts constraints to sets.
//!
//! IDs follow the order of the solver's queries, never the order in which responses arrive. This
//! makes the solution deterministic.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use pubgrub::VersionSet;
use rustc_hash::FxHashMap;

use super::node::Node;
use super::prefetch::Prefetcher;
use super::version_set::{Rank, RankSet};
use super::{Chosen, PackageProvider, Policy, ReleaseDependencies, Root, Solution};
use crate::model::{Iri, Requirement};
use crate::{Result, limits};

pub(super) type Id = u32;

/// A virtual project for the whole workspace. Its only version depends on every root.
pub(super) const TOP: Id = Id::MAX;

pub(super) struct Edge {
    pub(super) requirement: Requirement,
    pub(super) target: Id,
    pub(super) allowed: RankSet,
}

/// The dependencies of a candidate, or the reason why the candidate is unusable.
pub(super) type Edges = Result<Rc<[Edge]>, String>;

pub(super) struct PackageTable {
    prefetcher: Arc<Prefetcher>,
    pub(super) roots: Vec<Root>,
    ids: RefCell<FxHashMap<Iri, Id>>,
    nodes: RefCell<Vec<Rc<Node>>>,
    edges: RefCell<FxHashMap<(Id, Rank), Edges>>,
}

impl PackageTable {
    pub(super) fn new(prefetcher: Arc<Prefetcher>, roots: Vec<Root>) -> Self {
        Self {
            prefetcher,
            roots,
            ids: RefCell::default(),
            nodes: RefCell::default(),
            edges: RefCell::default(),
        }
    }

    pub(super) fn policy(&self) -> &Policy {
        &self.prefetcher.policy
    }

    pub(super) fn packages(&self) -> &dyn PackageProvider {
        &*self.prefetcher.packages
    }

    pub(super) fn check_cancelled(&self) -> Result<()> {
        self.prefetcher.check_cancelled()
    }

    /// Returns the node of a project. `id` must not be [`TOP`].
    pub(super) fn node(&self, id: Id) -> Rc<Node> {
        self.nodes.borrow()[id as usize].clone()
    }

    /// Returns the root with this ID, if any. Roots are discovered first, and get the lowest IDs.
    pub(super) fn root(&self, id: Id) -> Option<&Root> {
        self.roots.get(id as usize)
    }

    fn discover(&self, iri: &Iri) -> Result<Id> {
        if let Some(id) = self.ids.borrow().get(iri) {
            return Ok(*id);
        }
        let id = Id::try_from(self.nodes.borrow().len()).unwrap_or(TOP);
        limits::PROJECTS.check(u64::from(id) + 1, &iri.short())?;
        let releases = self.prefetcher.wait(self.prefetcher.packages.releases(iri), || {})?;
        self.nodes.borrow_mut().push(Rc::new(Node::new(iri.clone(), releases, self.policy())));
        self.ids.borrow_mut().insert(iri.clone(), id);
        Ok(id)
    }

    /// Returns the dependencies of a candidate. Blocks until any missing data has been fetched.
    pub(super) fn edges(&self, id: Id, rank: Rank) -> Result<Edges> {
        if let Some(cached) = self.edges.borrow().get(&(id, rank)) {
            return Ok(cached.clone());
        }
        let edges = match self.dependencies(id, rank)? {
            ReleaseDependencies::Unusable(why) => Err(why),
            ReleaseDependencies::Requirements(requirements) => {
                self.prefetcher.prefetch(&requirements);
                let edge = |requirement: Requirement| {
                    let target = self.discover(&requirement.iri)?;
                    let allowed = self.node(target).allowed_by(&requirement);
                    Ok(Edge { allowed, target, requirement })
                };
                Ok(requirements.into_iter().map(edge).collect::<Result<_>>()?)
            }
        };
        self.edges.borrow_mut().insert((id, rank), edges.clone());
        Ok(edges)
    }

    /// Returns the edges of a candidate that the solver has already tried.
    pub(super) fn known_edges(&self, id: Id, rank: Rank) -> Rc<[Edge]> {
        let edges = self.edges.borrow();
        edges.get(&(id, rank)).and_then(|edges| edges.clone().ok()).unwrap_or_default()
    }

    /// Whether the roots' own constraints on the project `id` allow any of `ranks`.
    pub(super) fn roots_allow(&self, id: Id, ranks: &RankSet) -> bool {
        let mut allowed = ranks.clone();
        for root in (0..).take(self.roots.len()) {
            for edge in self.known_edges(root, 0).iter().filter(|edge| edge.target == id) {
                allowed = allowed.intersection(&edge.allowed);
            }
        }
        allowed.first().is_some()
    }

    fn dependencies(&self, id: Id, rank: Rank) -> Result<ReleaseDependencies> {
        if id == TOP {
            let roots = self.roots.iter().map(|root| Requirement::new(root.iri.clone(), None));
            return Ok(ReleaseDependencies::Requirements(
                roots.chain(self.policy().required_versions.clone()).collect(),
            ));
        }
        let node = self.node(id);
        let version = &node.release(rank).version;
        let tried = node.tried.replace(node.tried.get() + 1);
        // Prefetch a quarter as many versions as have been tried, to limit wasted requests.
        let next = (rank + 1..node.count())
            .take(tried as usize / 4)
            .map(|rank| node.release(rank).version.clone());
        let look_ahead = || self.prefetcher.look_ahead(&node.iri, next);
        let mut dependencies = self
            .prefetcher
            .wait(self.prefetcher.packages.dependencies(&node.iri, version), look_ahead)?;
        if let ReleaseDependencies::Requirements(requirements) = &mut dependencies {
            // The order of dependencies in a manifest must not affect the solution.
            requirements.sort_by(|a, b| a.iri.cmp(&b.iri));
            if let Some(on_itself) =
                requirements.iter().find(|other| other.iri == node.iri && !other.allows(version))
            {
                return Ok(ReleaseDependencies::Unusable(format!(
                    "it depends on {}, which excludes its own version",
                    on_itself
                )));
            }
        }
        Ok(dependencies)
    }

    pub(super) fn solution(&self, ranks: &BTreeMap<Id, Rank>) -> Solution {
        let chosen = |(id, rank): (&Id, &Rank)| {
            let node = self.node(*id);
            let requirements =
                self.known_edges(*id, *rank).iter().map(|edge| edge.requirement.clone()).collect();
            Chosen { iri: node.iri.clone(), release: node.release(*rank).clone(), requirements }
        };
        let mut chosen: Vec<_> = ranks.iter().map(chosen).collect();
        chosen.sort_by(|a, b| a.iri.cmp(&b.iri));

        let unusable = |((id, rank), edges): (&(Id, Rank), &Edges)| {
            let (why, node) = (edges.as_ref().err()?, self.node(*id));
            let version = &node.release(*rank).version;
            Some(format!("{} {version} cannot be used: {why}", node.iri.short()))
        };
        let mut skip_warnings: Vec<_> = self.edges.borrow().iter().filter_map(unusable).collect();
        skip_warnings.sort();
        Solution { chosen, skip_warnings }
    }
}
