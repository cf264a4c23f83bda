//! Draws the dependency graph as a text tree, or in the Graphviz or Mermaid format.

use kerpin_core::ops::Graph;

/// Deeper levels are not indented further, so that the output for a long chain grows linearly.
const MAX_INDENT_LEVELS: usize = 40;

/// Draws a tree for each root. A project's dependencies are shown once, and `(*)` marks a repeat.
pub(crate) fn text(graph: &Graph, depth: Option<usize>) -> Vec<String> {
    let mut lines = Vec::new();
    let mut is_shown = vec![false; graph.projects.len()];
    // The ancestors of the current line. Each has a flag for whether it is its parent's last child.
    let mut ancestors: Vec<(usize, bool)> = Vec::new();
    let mut is_ancestor = vec![false; graph.projects.len()];
    for start in &graph.roots {
        let mut pending = vec![(*start, 0, true)];
        while let Some((position, level, is_last)) = pending.pop() {
            for (finished, _) in ancestors.drain(level..) {
                is_ancestor[finished] = false;
            }
            let levels = ancestors.iter().skip(1).take(MAX_INDENT_LEVELS);
            let indent: String =
                levels.map(|(_, is_last)| if *is_last { "    " } else { "│   " }).collect();
            let connector = if level == 0 {
                ""
            } else if is_last {
                "└── "
            } else {
                "├── "
            };
            let mark = if is_ancestor[position] {
                " (cycle)"
            } else if is_shown[position] && level > 0 {
                " (*)"
            } else {
                ""
            };
            lines.push(format!("{indent}{connector}{}{mark}", graph.label(position)));
            if mark.is_empty() && depth.is_none_or(|depth| level < depth) {
                is_shown[position] = true;
                is_ancestor[position] = true;
                ancestors.push((position, is_last));
                for (nth, next) in graph.edges[position].iter().rev().enumerate() {
                    pending.push((*next, level + 1, nth == 0));
                }
            }
        }
    }
    lines
}

pub(crate) fn dot(graph: &Graph) -> Vec<String> {
    let node = |position: &usize| {
        format!(
            "  n{position} [label=\"{}\"];",
            graph.label(*position).replace('\\', "\\\\").replace('"', "\\\"")
        )
    };
    let edges =
        graph.reachable_edges().into_iter().map(|[from, to]| format!("  n{from} -> n{to};"));
    let mut lines = vec!["digraph usages {".to_owned(), "  node [shape=box];".to_owned()];
    lines.extend(graph.reachable().iter().map(node).chain(edges).chain(["}".to_owned()]));
    lines
}

pub(crate) fn mermaid(graph: &Graph) -> Vec<String> {
    // Mermaid reads a label as both HTML and Markdown, so special characters become entities.
    let escape = |c: char| {
        if c.is_alphanumeric() || " -./:_+".contains(c) {
            c.to_string()
        } else {
            format!("#{};", u32::from(c))
        }
    };
    let node = |position: &usize| {
        format!(
            "  n{position}[\"{}\"]",
            graph.label(*position).chars().map(escape).collect::<String>()
        )
    };
    let edges =
        graph.reachable_edges().into_iter().map(|[from, to]| format!("  n{from} --> n{to}"));
    let mut lines = vec!["graph TD".to_owned()];
    lines.extend(graph.reachable().iter().map(node).chain(edges));
    lines
}
