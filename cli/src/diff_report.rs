//! Writes the result of a comparison as plain text or as Markdown.

use kerpin_core::internal::diff::{
    BrokenReference, Comparison, Diff, NameChange, Section, UpdateReview, code_span,
};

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
        for Section { title, changes, .. } in diff.sections() {
            let items = changes.into_iter().map(|(change, notes)| self.name(change, notes));
            self.section(title, items.collect());
        }
        let dependencies =
            diff.dependencies.iter().map(|it| it.describe(|text| self.literal(text)));
        self.section("Dependencies", dependencies.collect());
        if diff.has_hit_limit {
            self.paragraph(Diff::LIMIT_NOTICE);
        }
        if diff.old.is_some() {
            self.paragraph(diff.verdict());
        }
    }

    fn name(&self, change: &NameChange, notes: Vec<String>) -> String {
        let place = self.literal(&format!("{}:{}", change.file, change.line));
        let item = format!("{} {} ({place})", change.kind, self.literal(&change.name));
        if notes.is_empty() { item } else { format!("{item}: {}", notes.join("; ")) }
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
