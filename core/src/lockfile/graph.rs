//! Builds the dependency graph of a lockfile.

use std::collections::{BTreeSet, VecDeque};

use super::entry::LockedProject;
use super::file::Lockfile;
use crate::model::Iri;

/// The locked projects and their dependencies. A project is identified by its position in
/// `projects`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Graph {
    /// Every project of the lockfile.
    pub projects: Vec<LockedProject>,
    /// For each project, the targets of its outgoing edges, sorted by name.
    pub edges: Vec<Vec<usize>>,
    /// The projects to start from. By default, these are the user's own projects.
    pub roots: Vec<usize>,
    /// Whether labels show the IRI of a member that has no dependents, as they do for its siblings.
    pub(crate) is_of_workspace: bool,
    /// The projects that are locked to a copy that `kerpin patch` made.
    pub(crate) patched: BTreeSet<usize>,
}

impl Graph {
    pub(crate) fn new(lockfile: Lockfile, is_root: impl Fn(&LockedProject) -> bool) -> Self {
        let positions = lockfile.positions();
        let dependencies = |project: &LockedProject| {
            project.usages.iter().filter_map(|iri| positions.get(iri).copied()).collect()
        };
        let edges = lockfile.projects.iter().map(dependencies).collect();
        let projects = lockfile.projects;
        let roots = (0..projects.len()).filter(|position| is_root(&projects[*position])).collect();
        Self { projects, edges, roots, is_of_workspace: false, patched: BTreeSet::new() }.sorted()
    }

    fn sorted(mut self) -> Self {
        for targets in &mut self.edges {
            targets.sort_by_key(|position| (display_name(&self.projects[*position]), *position));
            targets.dedup();
        }
        self
    }

    /// Returns a graph in which each edge points from a dependency to its dependent.
    pub(crate) fn inverted(&self) -> Self {
        let mut edges = vec![Vec::new(); self.projects.len()];
        for (from, targets) in self.edges.iter().enumerate() {
            for to in targets {
                edges[*to].push(from);
            }
        }
        Self {
            projects: self.projects.clone(),
            edges,
            roots: self.roots.clone(),
            is_of_workspace: self.is_of_workspace,
            patched: self.patched.clone(),
        }
        .sorted()
    }

    /// Returns the name and version to display for the project at a position.
    pub fn label(&self, position: usize) -> String {
        let Some(project) = self.projects.get(position) else { return String::new() };
        if self.is_of_workspace && project.identifiers.is_empty() {
            return format!("{} {}", project.qualified_label(), project.version);
        }
        let mark = if self.patched.contains(&position) { " (patched)" } else { "" };
        format!("{} {}{mark}", display_name(project), project.version)
    }

    /// Returns the roots and every project that is reachable from them, in ascending order.
    pub fn reachable(&self) -> Vec<usize> {
        let predecessors = self.predecessors(&self.roots);
        (0..predecessors.len()).filter(|position| predecessors[*position].is_some()).collect()
    }

    /// Returns the edges between the reachable projects, as `[from, to]` positions.
    pub fn reachable_edges(&self) -> Vec<[usize; 2]> {
        let edges_from = |from: usize| self.edges[from].iter().map(move |to| [from, *to]);
        self.reachable().into_iter().flat_map(edges_from).collect()
    }

    /// Returns each project's predecessor on a shortest path from `starts`.
    ///
    /// A start is its own predecessor, and an unreachable project has `None`.
    pub(crate) fn predecessors(&self, starts: &[usize]) -> Vec<Option<usize>> {
        let mut predecessors = vec![None; self.projects.len()];
        let mut queue: VecDeque<_> = starts.iter().map(|start| (*start, *start)).collect();
        while let Some((from, position)) = queue.pop_front() {
            if predecessors[position].is_none() {
                predecessors[position] = Some(from);
                queue.extend(self.edges[position].iter().map(|next| (position, *next)));
            }
        }
        predecessors
    }

    /// Follows the result of [`Self::predecessors`], and returns the path from a start to `end`.
    pub(crate) fn chain(predecessors: &[Option<usize>], end: usize) -> Vec<usize> {
        let step = |current: &usize| predecessors[*current].filter(|from| from != current);
        let mut chain: Vec<_> = std::iter::successors(Some(end), step).collect();
        chain.reverse();
        chain
    }

    /// Returns a set of projects from which every project is reachable: the projects that have no
    /// incoming edges, and one project from each remaining cycle.
    pub(crate) fn entry_points(&self) -> Vec<usize> {
        let inverted = self.inverted();
        let mut tops: Vec<_> = (0..self.projects.len())
            .filter(|position| inverted.edges[*position].is_empty())
            .collect();
        loop {
            let predecessors = self.predecessors(&tops);
            let unreached =
                (0..predecessors.len()).filter(|position| predecessors[*position].is_none());
            // Choose the user's own projects last, so that a cycle is drawn from a dependency.
            let Some(next) =
                unreached.min_by_key(|position| (self.roots.contains(position), *position))
            else {
                return tops;
            };
            tops.push(next);
        }
    }
}

/// Returns the name to display. A standard library's own name is clearer than its long URL.
fn display_name(project: &LockedProject) -> &str {
    if project.identifiers.first().is_some_and(Iri::is_standard_library) {
        &project.name
    } else {
        project.label()
    }
}
