//! Rewrites an existing lockfile, and changes only the lines that differ.

use std::collections::HashMap;
use std::path::Path;

use toml_edit::{DocumentMut, Table};

use super::entry::LockedProject;
use super::local_names::Respelling;
use super::read::{
    Parsed, declared_version, is_current, merge_sides, parse_entry, require_supported_version,
};
use super::write::{
    ENTRY_KEYS, has_same_entries, render_entry, render_header, render_new, render_with_unknown_keys,
};
use crate::Result;
use crate::fs::{self, Sections, Text, parse_section};
use crate::model::Iri;

struct OldEntry<'a> {
    position: usize,
    project: LockedProject,
    text: &'a str,
}

/// Whether to rewrite an entry whose only change would be to add its constraints.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MissingConstraints {
    Leave,
    Add,
}

/// Returns the bytes of a lockfile in `root` that contains `projects` and replaces `old`.
pub(super) fn rewrite(projects: &[LockedProject], old: &Text, root: &Path) -> Result<Vec<u8>> {
    if let Some(version) = declared_version(old.as_str()) {
        require_supported_version(old, &version)?;
    }
    let normalized = normalize_for_file(projects, old, root);
    let mut text = render_preserving_layout(&normalized, old, root, MissingConstraints::Leave);
    // If a manifest has different constraints than its index lists, the old file can be invalid
    // even though no entry differs. Recording the index's constraints decides which ones apply.
    if text.as_deref() == Some(old.as_str()) {
        text = render_preserving_layout(&normalized, old, root, MissingConstraints::Add);
    }
    Ok(match text {
        Some(text) => old.encode_verbatim(text),
        None => old.encode(
            &render_reformatted(&normalized, old, root)
                .unwrap_or_else(|| render_new(projects, root)),
        ),
    })
}

/// Returns `projects` in the form that parsing the `old` file gives: with absolute paths, and with
/// that file's spelling of the identifiers of local projects.
fn normalize_for_file(projects: &[LockedProject], old: &Text, root: &Path) -> Vec<LockedProject> {
    let mut projects = projects.to_vec();
    for source in projects.iter_mut().flat_map(|project| &mut project.sources) {
        if let Some(path) = source.path_mut()
            && path.is_relative()
        {
            *path = fs::resolve(root, &path.to_string_lossy());
        }
    }
    let mut identifiers = projects.iter().flat_map(|project| &project.identifiers);
    if identifiers.any(Iri::is_for_local)
        && let Ok(parsed) = Parsed::of(old, root)
    {
        Respelling::from_file(&parsed.projects).reversed().apply_to_projects(&mut projects);
    }
    projects
}

/// Renders the whole file again, for an `old` file that cannot be split into entries. Unknown keys
/// are kept. Returns `None` if `old` has an older format version, and so is replaced completely.
fn render_reformatted(projects: &[LockedProject], old: &Text, root: &Path) -> Option<String> {
    let document: toml::Table = old.toml().ok()?;
    let version = document.get("lock_version")?.as_str().filter(|it| is_current(it))?;
    let parsed = Parsed::of(old, root).ok()?;
    let tables = document.get("project").and_then(toml::Value::as_array).into_iter().flatten();
    let mut old_entries = HashMap::new();
    for (project, table) in parsed.projects.iter().zip(tables) {
        old_entries.insert(identity(project), table.as_table()?);
    }
    let mut text = render_header(version, &document);
    for project in projects {
        text += &match old_entries.get(&identity(project)) {
            Some(table) => render_with_unknown_keys(project, root, table),
            None => render_entry(project, root),
        };
    }
    Some(text)
}

/// Renders `projects` in the layout of `old`. Returns `None` if `old` does not have a current
/// format version, or if its layout cannot be preserved.
fn render_preserving_layout(
    projects: &[LockedProject],
    old: &Text,
    root: &Path,
    missing: MissingConstraints,
) -> Option<String> {
    let sides = merge_sides(old.as_str());
    let keeps_order = sides.is_none();
    let sections = match &sides {
        Some([our_side, their_side]) => {
            let mut sections = Sections::split(our_side);
            sections.entries.extend(Sections::split(their_side).entries);
            sections
        }
        None => Sections::split(old.as_str()),
    };
    if !is_current(&declared_version(sections.header)?) {
        return None;
    }
    let mut old_entries = HashMap::<_, Vec<_>>::new();
    for (position, text) in sections.entries.into_iter().enumerate() {
        if let Some(project) = parse_entry(text, root) {
            let same_project = old_entries.entry(identity(&project)).or_default();
            same_project.push(OldEntry { position, project, text });
        }
    }

    // Existing entries keep their order. A new entry follows the entry that sorts just before it.
    let mut placed = Vec::new();
    let mut position = None;
    for project in projects {
        let candidates = old_entries.get(&identity(project)).map_or(&[][..], Vec::as_slice);
        let entry = candidates.iter().find(|entry| entry.project.sources == project.sources);
        if let Some(first) = candidates.first()
            && first.project.name == project.name
            && keeps_order
        {
            position = Some(first.position);
        }
        let is_unchanged = |old: &LockedProject| {
            old == project
                || (missing == MissingConstraints::Leave && *old == project.without_constraints())
        };
        let text = match (entry, candidates.first()) {
            (Some(entry), _) if is_unchanged(&entry.project) => entry.text.to_owned(),
            (Some(entry), _) if entry.project.constraints == project.constraints => {
                old.with_line_endings(&edit_entry(entry, project, root)?)
            }
            (Some(entry), _) | (None, Some(entry)) => old.with_line_endings(
                &render_with_unknown_keys(project, root, &parse_section(entry.text)?),
            ),
            (None, None) => old.with_line_endings(&render_entry(project, root)),
        };
        placed.push((position, text));
    }
    placed.sort_by_key(|(position, _)| *position);

    let mut text = sections.header.to_owned();
    for (_, entry) in placed {
        if !text.ends_with('\n') {
            text += &old.with_line_endings("\n");
        }
        text += &entry;
    }
    text += &sections.footer;

    // Splitting by lines can misread unusual TOML, so parse the result to verify it.
    let written = Parsed::of(&Text::decode(text.as_bytes(), old.origin()).ok()?, root).ok()?;
    let is_correct =
        written.problem.is_none() && has_same_entries(projects, &written.projects, root);
    is_correct.then_some(text)
}

/// Returns a key that identifies the same project in different lockfiles.
fn identity(project: &LockedProject) -> String {
    match (project.identifiers.first(), project.sources.first()) {
        (_, Some(source)) if project.is_editable() => source.to_string(),
        (Some(iri), _) => iri.to_string(),
        (None, _) => project.name.clone(),
    }
}

/// Returns the text of `entry`, after replacing the fields that differ from `project`.
fn edit_entry(entry: &OldEntry<'_>, project: &LockedProject, root: &Path) -> Option<String> {
    let mut document: DocumentMut = entry.text.replace("\r\n", "\n").parse().ok()?;
    let mut before: DocumentMut = render_entry(&entry.project, root).parse().ok()?;
    let mut after: DocumentMut = render_entry(project, root).parse().ok()?;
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
