//! Renders a lockfile in the same layout as sysand, so that switching tools causes small diffs.

use std::collections::HashSet;
use std::path::Path;

use toml::Table;

use super::entry::{LockedProject, constraint_text};
use super::read::{CONSTRAINTS_KEY, CUSTOM_INDEX_KEY, LOCK_VERSION, read_source};
use crate::fetch::{SOURCE_KEYS, SourceSpec};
use crate::fs::TomlWriter;
use crate::model::{Location, Requirement, Source};

/// The keys of an entry, in the order in which they are written.
pub(super) const ENTRY_KEYS: [&str; 8] =
    ["publisher", "name", "version", "metamodel", "exports", "identifiers", "usages", "sources"];

/// The keys of a source that describe its files, as opposed to its location.
const PIN_KEYS: [&str; 8] = [
    "kpar_size",
    "kpar_digest",
    "project_digest",
    "checksum",
    "files_digest",
    "git_commit",
    CUSTOM_INDEX_KEY,
    CONSTRAINTS_KEY,
];

/// Renders a new file, with paths relative to `root`.
pub(super) fn render_new(projects: &[LockedProject], root: &Path) -> String {
    let mut text = render_header(LOCK_VERSION, &Table::new());
    for project in projects {
        text += &render_entry(project, root);
    }
    text
}

/// Whether `new` has the same entries as `old`. The order is ignored, and so are constraints that
/// `old` does not record.
pub(super) fn has_same_entries(new: &[LockedProject], old: &[LockedProject], root: &Path) -> bool {
    let old_entries: HashSet<_> = old.iter().map(|project| render_entry(project, root)).collect();
    let is_in_old = |project: &LockedProject| {
        old_entries.contains(&render_entry(project, root))
            || old_entries.contains(&render_entry(&project.without_constraints(), root))
    };
    new.len() == old.len() && new.iter().all(is_in_old)
}

/// Renders the text before the first entry, and keeps the unknown keys of the `old` document.
pub(super) fn render_header(version: &str, old: &Table) -> String {
    let mut toml = TomlWriter::new();
    toml.text("lock_version", Some(version));
    toml.unknown_keys(old, &["lock_version", "project"]);
    toml.0
}

/// Renders an entry, starting with a blank line.
pub(crate) fn render_entry(project: &LockedProject, root: &Path) -> String {
    render_with_unknown_keys(project, root, &Table::new())
}

/// Like [`render_entry`], but keeps the unknown keys of the `old` entry and its unchanged sources.
pub(super) fn render_with_unknown_keys(
    project: &LockedProject,
    root: &Path,
    old: &Table,
) -> String {
    let mut toml = TomlWriter(String::new());
    toml.table("project");
    toml.text("publisher", project.publisher.as_ref());
    toml.text("name", Some(&project.name));
    toml.text("version", Some(&project.version));
    toml.text("metamodel", project.metamodel.as_ref());
    toml.list("exports", &project.exports);
    toml.list("identifiers", &project.identifiers);
    toml.list("usages", &project.usages);
    toml.unknown_keys(old, &ENTRY_KEYS);
    for (position, source) in project.sources.iter().enumerate() {
        // sysand warns about unknown keys in an inline table, but not in an array of tables.
        toml.table("project.sources");
        write_source(&mut toml, source, root);
        toml.text(CUSTOM_INDEX_KEY, project.custom_index.as_ref());
        if let (0, Some(constraints)) = (position, &project.constraints) {
            let lines: Vec<_> = constraints.iter().map(render_constraint).collect();
            toml.list_even_if_empty(CONSTRAINTS_KEY, &lines);
        }
        let old_source = old.get("sources").and_then(|list| list.get(position)?.as_table());
        if let Some(table) = old_source
            && read_source(table, root).is_ok_and(|old_source| old_source == *source)
        {
            let known: Vec<_> = SOURCE_KEYS.plain.split_whitespace().chain(PIN_KEYS).collect();
            toml.unknown_keys(table, &known);
        }
    }
    toml.0
}

/// An IRI has no spaces, so the first space separates it from the constraint.
fn render_constraint(requirement: &Requirement) -> String {
    format!("{} {}", requirement.iri, constraint_text(requirement))
}

fn write_source(toml: &mut TomlWriter, source: &Source, root: &Path) {
    let spec = SourceSpec::of(source);
    let (key, address) = spec.to_key(root);
    let is_in_web_index =
        matches!(source, Source::Archive { in_tree_index: true, location: Location::Url(_), .. });
    toml.text(if is_in_web_index { "index_kpar" } else { key }, Some(address));
    for (key, value) in spec.extra_keys() {
        toml.text(key, Some(value));
    }
    match source {
        Source::Archive { pin, project_digest, .. } => {
            toml.plain("kpar_size", pin.size);
            toml.text("kpar_digest", Some(pin.digest.hex()));
            toml.text("project_digest", project_digest.map(|digest| digest.hex()));
        }
        Source::Folder { project_digest, files_digest, .. } => {
            toml.text("checksum", Some(project_digest.hex()));
            toml.text("files_digest", files_digest.map(|digest| digest.hex()));
        }
        Source::Git { commit, .. } => toml.text("git_commit", commit.as_ref()),
        Source::Editable(_) => {}
    }
}
