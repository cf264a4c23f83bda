//! The text of a lockfile, laid out as sysand lays it out so that diffs between the two are small.

use std::collections::HashSet;
use std::path::Path;

use toml::Table;

use super::constraints::{CONSTRAINTS_KEY, render_constraint};
use super::read::read_source;
use super::{LOCK_VERSION, LockedProject, Lockfile};
use crate::fetch::{SOURCE_KEYS, SourceSpec};
use crate::fs::TomlWriter;
use crate::model::{Location, Source};

/// The keys of an entry, in the order in which they are written.
pub(super) const ENTRY_KEYS: [&str; 8] =
    ["publisher", "name", "version", "metamodel", "exports", "identifiers", "usages", "sources"];

/// The keys that describe a source's files, besides those that name its place.
const PIN_KEYS: [&str; 7] = [
    "kpar_size",
    "kpar_digest",
    "project_digest",
    "checksum",
    "files_digest",
    "git_commit",
    CONSTRAINTS_KEY,
];

impl Lockfile {
    /// Returns the text of a new lockfile of version 0.5, which [`Lockfile::parse`] reads back.
    ///
    /// Text has no directory, so an absolute path stays absolute. Use [`Lockfile::save`] to write a
    /// file that can be committed, or to keep the comments and unknown keys of an existing file.
    pub fn render(&self) -> String {
        self.render_in(Path::new(""))
    }

    /// The text of a new file, with paths relative to `root`.
    pub(crate) fn render_in(&self, root: &Path) -> String {
        let mut text = render_header(LOCK_VERSION, &Table::new());
        for project in &self.projects {
            text += &project.render(root);
        }
        text
    }

    /// Whether it has the same entries as `old`, in any order, apart from constraints that `old` lacks.
    pub(crate) fn says_no_more_than(&self, old: &Self, root: &Path) -> bool {
        let old_entries: HashSet<_> = old.projects.iter().map(|it| it.render(root)).collect();
        let is_in_old = |project: &LockedProject| {
            old_entries.contains(&project.render(root))
                || old_entries.contains(&project.without_constraints().render(root))
        };
        self.projects.len() == old.projects.len() && self.projects.iter().all(is_in_old)
    }
}

/// The text before the first entry, with the unknown keys of the `old` document.
pub(super) fn render_header(version: &str, old: &Table) -> String {
    let mut toml = TomlWriter::new();
    toml.text("lock_version", Some(version));
    toml.unknown_keys(old, &["lock_version", "project"]);
    toml.finish()
}

impl LockedProject {
    /// The text of its entry, starting with a blank line.
    pub(super) fn render(&self, root: &Path) -> String {
        self.render_keeping(root, &Table::new())
    }

    /// Like [`Self::render`], with the unknown keys of the `old` entry and of its unchanged sources.
    pub(super) fn render_keeping(&self, root: &Path, old: &Table) -> String {
        let mut toml = TomlWriter(String::new());
        toml.table("project");
        toml.text("publisher", self.publisher.as_ref());
        toml.text("name", Some(&self.name));
        toml.text("version", Some(&self.version));
        toml.text("metamodel", self.metamodel.as_ref());
        toml.list("exports", &self.exports);
        toml.list("identifiers", &self.identifiers);
        toml.list("usages", &self.usages);
        toml.unknown_keys(old, &ENTRY_KEYS);
        for (position, source) in self.sources.iter().enumerate() {
            // sysand warns of unknown keys in an inline table, but not in this spelling.
            toml.table("project.sources");
            write_source(&mut toml, source, root);
            if let (0, Some(constraints)) = (position, &self.constraints) {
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
        toml.finish()
    }
}

fn write_source(toml: &mut TomlWriter, source: &Source, root: &Path) {
    let spec = SourceSpec::of(source);
    let (key, place) = spec.to_key(root);
    let is_listed =
        matches!(source, Source::Archive { in_tree_index: true, location: Location::Url(_), .. });
    toml.text(if is_listed { "index_kpar" } else { key }, Some(place));
    for (key, value) in spec.further_keys() {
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
