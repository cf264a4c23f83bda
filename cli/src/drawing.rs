//! Ways to draw the graph of a lockfile.

use kerpin_core::ops::Graph;

/// Deeper levels are indented no further, which keeps a long chain's output linear.
const DEEPEST_INDENT: usize = 40;

/// A tree for each root. A project's usages are shown once; `(*)` marks a repeat.
pub(crate) fn text(graph: &Graph, depth: Option<usize>) -> Vec<String> {
    let mut lines = Vec::new();
    let mut is_shown = vec![false; graph.projects.len()];
    // The projects above the current line, each with whether it is its parent's last.
    let mut above: Vec<(usize, bool)> = Vec::new();
    let mut is_above = vec![false; graph.projects.len()];
    for start in &graph.roots {
        let mut pending = vec![(*start, 0, true)];
        while let Some((at, level, is_last)) = pending.pop() {
            for (left, _) in above.drain(level..) {
                is_above[left] = false;
            }
            let levels = above.iter().skip(1).take(DEEPEST_INDENT);
            let stems: String =
                levels.map(|(_, is_last)| if *is_last { "    " } else { "│   " }).collect();
            let twig = if level == 0 {
                ""
            } else if is_last {
                "└── "
            } else {
                "├── "
            };
            let mark = if is_above[at] {
                " (cycle)"
            } else if is_shown[at] && level > 0 {
                " (*)"
            } else {
                ""
            };
            lines.push(format!("{stems}{twig}{}{mark}", graph.label(at)));
            if mark.is_empty() && depth.is_none_or(|depth| level < depth) {
                is_shown[at] = true;
                is_above[at] = true;
                above.push((at, is_last));
                for (nth, next) in graph.edges[at].iter().rev().enumerate() {
                    pending.push((*next, level + 1, nth == 0));
                }
            }
        }
    }
    lines
}

pub(crate) fn dot(graph: &Graph) -> Vec<String> {
    let node = |at: &usize| {
        format!(
            "  n{at} [label=\"{}\"];",
            graph.label(*at).replace('\\', "\\\\").replace('"', "\\\"")
        )
    };
    let edges =
        graph.reachable_edges().into_iter().map(|[from, to]| format!("  n{from} -> n{to};"));
    let mut lines = vec!["digraph usages {".to_owned(), "  node [shape=box];".to_owned()];
    lines.extend(graph.reachable().iter().map(node).chain(edges).chain(["}".to_owned()]));
    lines
}

pub(crate) fn mermaid(graph: &Graph) -> Vec<String> {
    // A label is HTML and Markdown at once, so all but plain characters become entities.
    let escape = |c: char| {
        if c.is_alphanumeric() || " -./:_+".contains(c) {
            c.to_string()
        } else {
            format!("#{};", u32::from(c))
        }
    };
    let node = |at: &usize| {
        format!("  n{at}[\"{}\"]", graph.label(*at).chars().map(escape).collect::<String>())
    };
    let edges =
        graph.reachable_edges().into_iter().map(|[from, to]| format!("  n{from} --> n{to}"));
    let mut lines = vec!["graph TD".to_owned()];
    lines.extend(graph.reachable().iter().map(node).chain(edges));
    lines
}
