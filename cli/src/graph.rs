//! A lockfile as a graph, and ways to draw it.

use std::collections::VecDeque;

use kerpin_core::{LockedProject, Lockfile};

/// Deeper levels are indented no further, which keeps a long chain's output linear.
const DEEPEST_INDENT: usize = 40;

pub(crate) struct Graph<'a> {
    pub(crate) projects: &'a [LockedProject],
    /// For each project, those that it points to, sorted by label.
    pub(crate) edges: Vec<Vec<usize>>,
    /// The user's own projects.
    pub(crate) roots: Vec<usize>,
}

impl<'a> Graph<'a> {
    pub(crate) fn new(lockfile: &'a Lockfile, is_root: impl Fn(&LockedProject) -> bool) -> Self {
        let (projects, positions) = (&lockfile.projects[..], lockfile.positions());
        let edges = projects
            .iter()
            .map(|project| {
                project.usages.iter().filter_map(|iri| positions.get(iri).copied()).collect()
            })
            .collect();
        Self::sorted(
            projects,
            edges,
            (0..projects.len()).filter(|at| is_root(&projects[*at])).collect(),
        )
    }

    fn sorted(
        projects: &'a [LockedProject],
        mut edges: Vec<Vec<usize>>,
        roots: Vec<usize>,
    ) -> Self {
        for targets in &mut edges {
            targets.sort_by_key(|at| (name(&projects[*at]), *at));
            targets.dedup();
        }
        Self { projects, edges, roots }
    }

    /// With each edge pointing from a project to its user.
    pub(crate) fn inverted(&self) -> Self {
        let mut edges = vec![Vec::new(); self.projects.len()];
        self.pairs().for_each(|(from, to)| edges[to].push(from));
        Self::sorted(self.projects, edges, self.roots.clone())
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.edges
            .iter()
            .enumerate()
            .flat_map(|(from, targets)| targets.iter().map(move |to| (from, *to)))
    }

    pub(crate) fn label(&self, at: usize) -> String {
        format!("{} {}", name(&self.projects[at]), self.projects[at].version)
    }

    /// For each project that `starts` reach, the one before it on a shortest way; a start has itself.
    pub(crate) fn reach(&self, starts: &[usize]) -> Vec<Option<usize>> {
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
        // From the farthest back, so that a cycle is drawn from its deep end.
        while let Some(unreached) = self
            .reach(&tops)
            .iter()
            .enumerate()
            .filter(|(_, before)| before.is_none())
            .map(|(at, _)| at)
            .min_by_key(|at| (self.roots.contains(at), *at))
        {
            tops.push(unreached);
        }
        tops
    }

    /// A tree for each of `starts`. A project's usages are shown once; `(*)` marks a repeat.
    pub(crate) fn text(&self, starts: &[usize], depth: Option<usize>) -> Vec<String> {
        let (mut lines, mut is_shown) = (Vec::new(), vec![false; self.projects.len()]);
        for start in starts {
            // The projects above the current line, each with whether it is its parent's last.
            let mut above: Vec<(usize, bool)> = Vec::new();
            let mut pending = vec![(*start, 0, true)];
            while let Some((at, level, is_last)) = pending.pop() {
                above.truncate(level);
                let stems: String = above
                    .iter()
                    .skip(1)
                    .take(DEEPEST_INDENT)
                    .map(|(_, is_last)| if *is_last { "    " } else { "│   " })
                    .collect();
                let twig = if level == 0 {
                    ""
                } else if is_last {
                    "└── "
                } else {
                    "├── "
                };
                let mark = if above.iter().any(|(ancestor, _)| *ancestor == at) {
                    " (cycle)"
                } else if is_shown[at] && level > 0 {
                    " (*)"
                } else {
                    ""
                };
                lines.push(format!("{stems}{twig}{}{mark}", self.label(at)));
                if mark.is_empty() && depth.is_none_or(|depth| level < depth) {
                    is_shown[at] = true;
                    above.push((at, is_last));
                    pending.extend(
                        self.edges[at]
                            .iter()
                            .rev()
                            .enumerate()
                            .map(|(nth, next)| (*next, level + 1, nth == 0)),
                    );
                }
            }
        }
        lines
    }

    pub(crate) fn dot(&self, shown: &[usize]) -> Vec<String> {
        let node = |at: &usize| {
            format!(
                "  n{at} [label=\"{}\"];",
                self.label(*at).replace('\\', "\\\\").replace('"', "\\\"")
            )
        };
        let edges = self.among(shown).map(|(from, to)| format!("  n{from} -> n{to};"));
        ["digraph usages {".to_owned(), "  node [shape=box];".to_owned()]
            .into_iter()
            .chain(shown.iter().map(node))
            .chain(edges)
            .chain(["}".to_owned()])
            .collect()
    }

    pub(crate) fn mermaid(&self, shown: &[usize]) -> Vec<String> {
        // A label is HTML and Markdown at once, so all but plain characters become entities.
        let escape = |c: char| {
            if c.is_alphanumeric() || " -./:_+".contains(c) {
                c.to_string()
            } else {
                format!("#{};", u32::from(c))
            }
        };
        let node = |at: &usize| {
            format!("  n{at}[\"{}\"]", self.label(*at).chars().map(escape).collect::<String>())
        };
        let edges = self.among(shown).map(|(from, to)| format!("  n{from} --> n{to}"));
        ["graph TD".to_owned()].into_iter().chain(shown.iter().map(node)).chain(edges).collect()
    }

    /// The edges between the sorted projects `shown`.
    pub(crate) fn among(&self, shown: &[usize]) -> impl Iterator<Item = (usize, usize)> {
        self.pairs().filter(move |(from, to)| {
            shown.binary_search(from).is_ok() && shown.binary_search(to).is_ok()
        })
    }
}

/// A standard library's own name says more than its long URL.
fn name(project: &LockedProject) -> &str {
    if project.identifiers.first().is_some_and(|iri| iri.is_standard_library()) {
        &project.name
    } else {
        project.label()
    }
}
