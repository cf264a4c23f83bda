//! Puts a comparison into words, for both `kerpin diff` and the web pages of an index.

use std::collections::HashMap;

use super::report::{DependencyChange, Diff, NameChange, code_span};

/// A change to list, with its notes. Text from the model is in Markdown code spans.
type ListedChange<'a> = (&'a NameChange, Vec<String>);

/// A group of changed names.
pub struct Section<'a> {
    /// The heading, such as "Removed".
    pub title: &'static str,
    /// The changes, which may be empty.
    pub changes: Vec<ListedChange<'a>>,
    /// Whether the places of the changes are in the files of the old side.
    pub is_in_old_files: bool,
}

impl Diff {
    /// What to say if [`Self::has_hit_limit`] is `true`.
    pub const LIMIT_NOTICE: &str =
        "Some names were not compared, because resolving them took too many steps.";

    /// Returns the changed names in groups.
    pub fn sections(&self) -> [Section<'_>; 5] {
        let names = &self.names;
        let renames = names.renames.iter().map(|it| (it.from.as_str(), it.to.as_str())).collect();
        let (mut breaking, mut uncertain, mut other) = (Vec::new(), Vec::new(), Vec::new());
        for change in &names.changed {
            let list = match change {
                _ if change.is_breaking() => &mut breaking,
                _ if change.is_uncertain => &mut uncertain,
                _ => &mut other,
            };
            list.push((change, change.details.clone()));
        }
        let section = |title, changes| Section { title, changes, is_in_old_files: false };
        let removed = without_consequences(&names.removed, &renames);
        [
            Section { is_in_old_files: true, ..section("Removed", removed) },
            section("Added", without_consequences(&names.added, &HashMap::new())),
            section("Changed in a way that is breaking", breaking),
            section("Changed in a way that may be breaking", uncertain),
            section("Changed", other),
        ]
    }

    /// Says which version the changes need, and whether the new version is large enough.
    pub fn verdict(&self) -> String {
        if self.is_unchanged() && self.names.is_empty() {
            return "The model files and the dependencies are the same.".to_owned();
        }
        let old_version = self.old.as_ref().and_then(|old| old.version.as_ref());
        if old_version.zip(self.new.version.as_ref()).is_some_and(|(old, new)| new < old) {
            let effect = if self.is_breaking() { "are" } else { "are not" };
            return format!("The new side has an earlier version. The changes {effect} breaking.");
        }
        let mut verdict = match self {
            _ if self.is_breaking() => "The changes are breaking, and need",
            _ if self.names.is_empty() => "No public name changed. The changes need",
            _ if self.names.has_uncertain() => {
                "Some changes may be breaking. The changes need at least"
            }
            _ => "The changes need",
        }
        .to_owned();
        verdict += &format!(" a {} version", self.bump());
        if let Some(minimum) = self.minimum_version() {
            verdict += &format!(": {minimum} or later");
        }
        if let (Some(false), Some(version)) = (self.is_version_enough(), &self.new.version) {
            verdict += &format!(", but the version is {version}");
        }
        verdict + "."
    }
}

/// Lists removed or added names. The names that only follow from another name are counted.
fn without_consequences<'a>(
    changes: &'a [NameChange],
    renames: &HashMap<&str, &str>,
) -> Vec<ListedChange<'a>> {
    let mut items = Vec::new();
    for group in changes.chunk_by(|_, next| next.is_consequence) {
        let (change, mut notes) = (&group[0], group[0].details.clone());
        match group.len() - 1 {
            0 => {}
            1 => notes.push("with 1 more name".to_owned()),
            others => notes.push(format!("with {others} more names")),
        }
        if let Some(new_name) = renames.get(change.name.as_str()) {
            notes.push(format!("probably renamed to {}", code_span(new_name)));
        }
        items.push((change, notes));
    }
    items
}

impl DependencyChange {
    /// Describes the change. `literal` formats each name and constraint.
    pub fn describe(&self, literal: impl Fn(&str) -> String) -> String {
        let project = literal(&self.project);
        match [&self.from, &self.to].map(|constraint| constraint.as_deref().map(&literal)) {
            [Some(from), Some(to)] => {
                format!("the constraint on {project} changed from {from} to {to}")
            }
            [Some(from), None] => format!("{project} {from} was removed"),
            [None, to] => format!("{project} {} was added", to.unwrap_or_default()),
        }
    }
}
