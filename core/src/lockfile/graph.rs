//! A lockfile as a graph.

use std::collections::VecDeque;

use super::entry::LockedProject;
use super::file::Lockfile;
use crate::model::Iri;

/// Locked projects and their usages. A project is named by its position in `projects`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Graph {
    /// Every project of the lockfile.
    pub projects: Vec<LockedProject>,
    /// For each project, those that it points to, sorted by name.
    pub edges: Vec<Vec<usize>>,
    /// The projects to start from: the user's own, unless others were asked for.
    pub roots: Vec<usize>,
}

impl Graph {
    pub(crate) fn new(lockfile: Lockfile, is_root: impl Fn(&LockedProject) -> bool) -> Self {
        let positions = lockfile.positions();
        let used = |project: &LockedProject| {
            project.usages.iter().filter_map(|iri| positions.get(iri).copied()).collect()
        };
        let edges = lockfile.projects.iter().map(used).collect();
        let projects = lockfile.projects;
        let roots = (0..projects.len()).filter(|at| is_root(&projects[*at])).collect();
        Self { projects, edges, roots }.sorted()
    }

    fn sorted(mut self) -> Self {
        for targets in &mut self.edges {
            targets.sort_by_key(|at| (name(&self.projects[*at]), *at));
            targets.dedup();
        }
        self
    }

    /// With each edge pointing from a project to its user.
    pub(crate) fn inverted(&self) -> Self {
        let mut edges = vec![Vec::new(); self.projects.len()];
        for (from, targets) in self.edges.iter().enumerate() {
            for to in targets {
                edges[*to].push(from);
            }
        }
        Self { projects: self.projects.clone(), edges, roots: self.roots.clone() }.sorted()
    }

    /// The name and version to show for the project at a position.
    pub fn label(&self, at: usize) -> String {
        self.projects
            .get(at)
            .map(|project| format!("{} {}", name(project), project.version))
            .unwrap_or_default()
    }

    /// The projects that the roots lead to, in order, the roots included.
    pub fn reachable(&self) -> Vec<usize> {
        let before = self.predecessors(&self.roots);
        (0..before.len()).filter(|at| before[*at].is_some()).collect()
    }

    /// The edges between those projects, each from one position to another.
    pub fn reachable_edges(&self) -> Vec<[usize; 2]> {
        let edges_from = |from: usize| self.edges[from].iter().map(move |to| [from, *to]);
        self.reachable().into_iter().flat_map(edges_from).collect()
    }

    /// For each project that `starts` reach, the one before it on a shortest way; a start has itself.
    pub(crate) fn predecessors(&self, starts: &[usize]) -> Vec<Option<usize>> {
        let mut before = vec![None; self.projects.len()];
        let mut queue: VecDeque<_> = starts.iter().map(|start| (*start, *start)).collect();
        while let Some((from, at)) = queue.pop_front() {
            if before[at].is_none() {
                before[at] = Some(from);
                queue.extend(self.edges[at].iter().map(|next| (at, *next)));
            }
        }
        before
    }

    /// Projects from which all others are reached: those that nothing points to, and one of each cycle.
    pub(crate) fn tops(&self) -> Vec<usize> {
        let users = self.inverted();
        let mut tops: Vec<_> =
            (0..self.projects.len()).filter(|at| users.edges[*at].is_empty()).collect();
        loop {
            let before = self.predecessors(&tops);
            let unreached = (0..before.len()).filter(|at| before[*at].is_none());
            // The user's own come last, so that a cycle is drawn from its deep end.
            let Some(next) = unreached.min_by_key(|at| (self.roots.contains(at), *at)) else {
                return tops;
            };
            tops.push(next);
        }
    }
}

/// A standard library's own name says more than its long URL.
fn name(project: &LockedProject) -> &str {
    if project.identifiers.first().is_some_and(Iri::is_standard_library) {
        &project.name
    } else {
        project.label()
    }
}
