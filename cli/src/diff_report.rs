//! Writes the result of a comparison as plain text or as Markdown.

use std::collections::HashMap;

use kerpin_core::internal::diff::{
    BrokenReference, Comparison, DependencyChange, Diff, NameChange, UpdateReview, code_span,
};
use kerpin_terminal::count;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    Text,
    Markdown,
}

pub(crate) fn comparison_lines(
    Comparison { diff, broken }: &Comparison,
    style: Style,
) -> Vec<String> {
    let mut report = Report { style, lines: Vec::new() };
    report.diff(diff);
    if let Some(broken) = broken {
        report.broken(broken);
    }
    if let Some(text) = diff.text.as_ref().filter(|text| !text.is_empty()) {
        report.unified_diff(text);
    }
    report.lines
}

pub(crate) fn review_lines(review: &UpdateReview) -> Vec<String> {
    let mut report = Report { style: Style::Text, lines: Vec::new() };
    for diff in &review.diffs {
        report.diff(diff);
    }
    if !review.locked.changes.is_empty() {
        report.broken(&review.broken);
    }
    report.lines
}

struct Report {
    style: Style,
    lines: Vec<String>,
}

impl Report {
    /// Returns text from a project in a form that cannot be mistaken for Markdown.
    fn literal(&self, text: &str) -> String {
        if self.style == Style::Markdown { code_span(text) } else { text.to_owned() }
    }

    fn paragraph(&mut self, text: impl Into<String>) {
        if !self.lines.is_empty() {
            self.lines.push(String::new());
        }
        self.lines.push(text.into());
    }

    /// Adds a heading and its items, unless there is no item.
    fn section(&mut self, title: &str, items: Vec<String>) {
        if items.is_empty() {
            return;
        }
        let bullet = if self.style == Style::Markdown {
            self.paragraph(format!("### {title}"));
            self.lines.push(String::new());
            "- "
        } else {
            self.paragraph(format!("{title}:"));
            "  "
        };
        self.lines.extend(items.iter().map(|item| format!("{bullet}{item}")));
    }

    fn diff(&mut self, diff: &Diff) {
        let (marker, new) =
            (if self.style == Style::Markdown { "## " } else { "" }, &diff.new.label);
        self.paragraph(match &diff.old {
            Some(old) => {
                format!(
                    "{marker}Changes from {} to {}",
                    self.literal(&old.label),
                    self.literal(new)
                )
            }
            None => format!("{marker}Contents of {}", self.literal(new)),
        });
        let names = &diff.names;
        let renames = names.renames.iter().map(|it| (it.from.as_str(), it.to.as_str())).collect();
        self.section("Removed", self.names(&names.removed, &renames));
        self.section("Added", self.names(&names.added, &HashMap::new()));
        let (mut breaking, mut uncertain, mut other) = (Vec::new(), Vec::new(), Vec::new());
        for change in &names.changed {
            let list = match change {
                _ if change.is_breaking() => &mut breaking,
                _ if change.is_uncertain => &mut uncertain,
                _ => &mut other,
            };
            list.push(self.name(change, change.details.clone()));
        }
        self.section("Changed in a way that is breaking", breaking);
        self.section("Changed in a way that may be breaking", uncertain);
        self.section("Changed", other);
        self.section(
            "Dependencies",
            diff.dependencies.iter().map(|it| self.dependency(it)).collect(),
        );
        if diff.has_hit_limit {
            self.paragraph(
                "Some names were not compared, because resolving them took too many steps.",
            );
        }
        if diff.old.is_some() {
            self.paragraph(verdict(diff));
        }
    }

    /// Lists removed or added names. The names that only follow from another name are counted.
    fn names(&self, changes: &[NameChange], renames: &HashMap<&str, &str>) -> Vec<String> {
        let mut items = Vec::new();
        for group in changes.chunk_by(|_, next| next.is_consequence) {
            let (change, mut notes) = (&group[0], group[0].details.clone());
            if group.len() > 1 {
                notes.push(format!("with {}", count(group.len() - 1, "more name")));
            }
            if let Some(new_name) = renames.get(change.name.as_str()) {
                notes.push(format!("probably renamed to {}", code_span(new_name)));
            }
            items.push(self.name(change, notes));
        }
        items
    }

    fn name(&self, change: &NameChange, notes: Vec<String>) -> String {
        let place = self.literal(&format!("{}:{}", change.file, change.line));
        let item = format!("{} {} ({place})", change.kind, self.literal(&change.name));
        if notes.is_empty() { item } else { format!("{item}: {}", notes.join("; ")) }
    }

    fn dependency(&self, DependencyChange { project, from, to }: &DependencyChange) -> String {
        let project = self.literal(project);
        match [from, to].map(|constraint| constraint.as_ref().map(|it| self.literal(it))) {
            [Some(from), Some(to)] => {
                format!("the constraint on {project} changed from {from} to {to}")
            }
            [Some(from), None] => format!("{project} {from} was removed"),
            [None, to] => format!("{project} {} was added", to.unwrap_or_default()),
        }
    }

    fn broken(&mut self, broken: &[BrokenReference]) {
        if broken.is_empty() {
            return self.paragraph("Kerpin found no reference in your model that would break.");
        }
        let mut items = Vec::new();
        for BrokenReference { file, line, reference, name } in broken {
            let place = self.literal(&format!("{file}:{line}"));
            let mut item = format!("{place}: {}", self.literal(reference));
            if reference != name {
                item += &format!(" (needs {})", self.literal(name));
            }
            items.push(item);
        }
        self.section("References in your model that would break", items);
    }

    fn unified_diff(&mut self, text: &[String]) {
        if self.style == Style::Text {
            self.lines.push(String::new());
            return self.lines.extend_from_slice(text);
        }
        // The fence must be longer than any run of backticks in the files.
        let runs = text.iter().flat_map(|line| line.split(|c| c != '`')).map(str::len);
        let fence = "`".repeat(runs.max().unwrap_or_default().max(2) + 1);
        self.paragraph(format!("{fence}diff"));
        self.lines.extend_from_slice(text);
        self.lines.push(fence);
    }
}

/// Says which version the changes need, and whether the new version is large enough.
fn verdict(diff: &Diff) -> String {
    if diff.is_unchanged() && diff.names.is_empty() {
        return "The model files and the dependencies are the same.".to_owned();
    }
    let old_version = diff.old.as_ref().and_then(|old| old.version.as_ref());
    if old_version.zip(diff.new.version.as_ref()).is_some_and(|(old, new)| new < old) {
        let effect = if diff.is_breaking() { "are" } else { "are not" };
        return format!("The new side has an earlier version. The changes {effect} breaking.");
    }
    let mut verdict = match diff {
        _ if diff.is_breaking() => "The changes are breaking, and need",
        _ if diff.names.is_empty() => "No public name changed. The changes need",
        _ if diff.names.has_uncertain() => {
            "Some changes may be breaking. The changes need at least"
        }
        _ => "The changes need",
    }
    .to_owned();
    verdict += &format!(" a {} version", diff.bump());
    if let Some(minimum) = diff.minimum_version() {
        verdict += &format!(": {minimum} or later");
    }
    if let (Some(false), Some(version)) = (diff.is_version_enough(), &diff.new.version) {
        verdict += &format!(", but the version is {version}");
    }
    verdict + "."
}
