//! Saving a lockfile over an older one, so that only the lines that changed are touched.

use std::collections::HashMap;
use std::path::Path;

use toml_edit::{DocumentMut, Table};

use super::read::{LockfileState, header_of, merge_sides, parse_entry};
use super::{LOCK_FILE, LOCK_VERSION, LockedProject, Lockfile};
use crate::Result;
use crate::fs::{self, Text};

/// The keys of an entry, in the order in which they are written.
const ENTRY_KEYS: [&str; 7] =
    ["publisher", "name", "version", "exports", "identifiers", "usages", "sources"];

/// A lockfile's text, cut into its entries.
#[derive(Default)]
struct Sections {
    header: String,
    /// Each starts with the blank lines and comments above it.
    entries: Vec<String>,
    footer: String,
}

struct OldEntry {
    position: usize,
    project: LockedProject,
    text: String,
}

impl OldEntry {
    /// An entry that would only gain its constraints counts as unchanged, and keeps its bytes.
    fn is_unchanged_in(&self, project: &LockedProject) -> bool {
        self.project == *project || self.project == project.without_constraints()
    }
}

impl Lockfile {
    /// Writes the lockfile in `root`. An entry that is there already keeps its bytes.
    pub(crate) fn save(&self, root: &Path) -> Result<()> {
        let path = root.join(LOCK_FILE);
        let bytes = match Text::read(&path)? {
            Some(old) => match self.render_over(&old, root) {
                // The old file was found invalid although no entry differs. That happens if a manifest
                // has other constraints than its index lists, so the listed ones are recorded.
                Some(text) if text == old.as_str() => old.encode(&self.render(root)),
                Some(text) => old.encode_verbatim(text),
                None => old.encode(&self.render(root)),
            },
            None => self.render(root).into_bytes(),
        };
        fs::write_atomic(&path, &bytes)
    }

    /// `None` if `old` is of another version, or is laid out in a way that cannot be kept.
    fn render_over(&self, old: &Text, root: &Path) -> Option<String> {
        let sides = merge_sides(old.as_str());
        let keeps_order = sides.is_none();
        let sections = match sides {
            Some([ours, theirs]) => {
                let mut sections = Sections::cut(&ours);
                sections.entries.extend(Sections::cut(&theirs).entries);
                sections
            }
            None => Sections::cut(old.as_str()),
        };
        if header_of(&sections.header)?.lock_version.get_ref() != LOCK_VERSION {
            return None;
        }
        let mut old_entries = HashMap::<_, Vec<_>>::new();
        for (position, text) in sections.entries.into_iter().enumerate() {
            if let Some(project) = parse_entry(&text, root) {
                let same_project = old_entries.entry(identity(&project)).or_default();
                same_project.push(OldEntry { position, project, text });
            }
        }

        // Entries keep their order in the file; a new one follows the one that it sorts after.
        let mut placed = Vec::new();
        let mut position = None;
        for project in &self.projects {
            let candidates = old_entries.get(&identity(project)).map_or(&[][..], Vec::as_slice);
            let entry = candidates.iter().find(|entry| entry.project.sources == project.sources);
            if let Some(first) = candidates.first()
                && first.project.name == project.name
                && keeps_order
            {
                position = Some(first.position);
            }
            let text = match entry {
                Some(entry) if entry.is_unchanged_in(project) => entry.text.clone(),
                Some(entry) if entry.project.constraints == project.constraints => {
                    old.with_line_ends(&edited(entry, project, root)?)
                }
                _ => old.with_line_ends(&project.render(root)),
            };
            placed.push((position, text));
        }
        placed.sort_by_key(|(position, _)| *position);

        let mut text = sections.header;
        for (_, entry) in placed {
            if !text.ends_with('\n') {
                text += &old.with_line_ends("\n");
            }
            text += &entry;
        }
        text += &sections.footer;

        // Cutting by lines is not parsing, so the result is read back before it is trusted.
        match LockfileState::parse(&Text::decode(text.as_bytes(), old.origin()).ok()?, root) {
            Ok(LockfileState::Current(written)) if self.says_no_more_than(&written, root) => {
                Some(text)
            }
            _ => None,
        }
    }
}

impl Sections {
    fn cut(text: &str) -> Self {
        let mut sections = Self::default();
        let mut gap = String::new();
        for line in text.split_inclusive('\n') {
            gap += line;
            let content = line.split('#').next().unwrap_or_default().trim();
            if content == "[[project]]" {
                sections.entries.push(String::new());
            }
            if !content.is_empty() {
                sections.entries.last_mut().unwrap_or(&mut sections.header).push_str(&gap);
                gap.clear();
            }
        }
        sections.footer = gap;
        sections
    }
}

/// What stays the same about a project from one lockfile to the next.
fn identity(project: &LockedProject) -> String {
    match (project.identifiers.first(), project.sources.first()) {
        (_, Some(source)) if project.is_editable() => source.to_string(),
        (Some(iri), _) => iri.to_string(),
        (None, _) => project.name.clone(),
    }
}

/// The text of `entry` with the fields that differ from `project` replaced.
fn edited(entry: &OldEntry, project: &LockedProject, root: &Path) -> Option<String> {
    let mut document: DocumentMut = entry.text.replace("\r\n", "\n").parse().ok()?;
    let mut before: DocumentMut = entry.project.render(root).parse().ok()?;
    let mut after: DocumentMut = project.render(root).parse().ok()?;
    let table = only_entry(&mut document)?;
    let before = only_entry(&mut before)?;
    let after = only_entry(&mut after)?;
    for key in ENTRY_KEYS {
        if before.get(key).map(ToString::to_string) == after.get(key).map(ToString::to_string) {
            continue;
        }
        match after.get(key) {
            Some(item) if table.contains_key(key) => table[key] = item.clone(),
            Some(item) => {
                table[key] = item.clone();
                let rank = |key: &str| ENTRY_KEYS.iter().position(|known| *known == key);
                table.sort_values_by(|a, _, b, _| rank(a).cmp(&rank(b)));
            }
            None => drop(table.remove(key)),
        }
    }
    Some(document.to_string())
}

fn only_entry(document: &mut DocumentMut) -> Option<&mut Table> {
    document.get_mut("project")?.as_array_of_tables_mut()?.get_mut(0)
}
