//! Edits the indexes and overrides in a `sysand.toml`, and preserves its comments and layout.

use std::path::{Path, PathBuf};

use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, value};

use super::config::{BEFORE_PATCH_KEY, SOURCES_BEFORE_PATCH_KEY};
use crate::fetch::SourceSpec;
use crate::fs::{self, Text};
use crate::model::{Iri, standard};
use crate::{Error, Result};

pub(crate) struct ConfigFile {
    pub(crate) path: PathBuf,
    text: Text,
    document: DocumentMut,
    is_changed: bool,
}

impl ConfigFile {
    /// Opens the file for editing. A missing file counts as empty.
    pub(crate) fn open(path: PathBuf) -> Result<Self> {
        let text = Text::read(&path)?.map_or_else(|| Text::decode(b"", path.display()), Ok)?;
        Self::new(path, text)
    }

    pub(crate) fn new(path: PathBuf, text: Text) -> Result<Self> {
        let invalid = |cause: toml_edit::TomlError| {
            text.at_offset(
                cause.span().map_or(0, |span| span.start),
                Error::input(cause.message()).hint("fix the file"),
            )
        };
        let document = text.as_str().parse().map_err(invalid)?;
        Ok(Self { document, path, text, is_changed: false })
    }

    /// Makes `spec` the only source of `iri`. Paths are written relative to `root`.
    pub(crate) fn set_override(&mut self, iri: &Iri, spec: &SourceSpec, root: &Path) {
        let mut source = InlineTable::from_iter([spec.to_key(root)]);
        source.extend(spec.extra_keys());
        let sources = value(Array::from_iter([source]));
        self.is_changed = true;
        if let Some(entry) = self.override_of(iri) {
            *entry.entry("sources").or_insert(Item::None) = sources;
            // The user has chosen another source, so the override is no longer a patch.
            entry.remove(BEFORE_PATCH_KEY);
            entry.remove(SOURCES_BEFORE_PATCH_KEY);
            return;
        }
        let identifiers = value(Array::from_iter([iri.as_str()]));
        self.append(
            "project",
            Table::from_iter([("identifiers", identifiers), ("sources", sources)]),
        );
    }

    /// Overrides `iri` with `directory`, and records what [`Self::remove_patch`] needs. `locked` is
    /// the text of the project's lockfile entry.
    ///
    /// An existing override is changed in place, because sysand uses the last override of a project
    /// and Kerpin uses the first.
    pub(crate) fn set_patch(&mut self, iri: &Iri, directory: &Path, locked: &str, root: &Path) {
        let replaced = self.override_of(iri).and_then(|entry| entry.get("sources").cloned());
        self.set_override(iri, &SourceSpec::Editable(directory.to_owned()), root);
        let is_inline = self.document.get("project").is_some_and(Item::is_value);
        let Some(entry) = self.override_of(iri) else { return };
        if let Some(Ok(sources)) = replaced.map(Item::into_value) {
            entry.insert(SOURCES_BEFORE_PATCH_KEY, value(sources));
        }
        let mut table = detached_entry(locked).unwrap_or_default();
        table.decor_mut().set_prefix("\n# `kerpin patch --undo` restores this lockfile entry.\n");
        let record = if is_inline { value(table.into_inline_table()) } else { Item::Table(table) };
        entry.insert(BEFORE_PATCH_KEY, record);
    }

    /// Removes the patch of `iri`, and restores the override that the patch replaced.
    pub(crate) fn remove_patch(&mut self, iri: &Iri) {
        self.is_changed = true;
        let Some(entry) = self.override_of(iri) else { return };
        let Some(sources) = entry.remove(SOURCES_BEFORE_PATCH_KEY) else {
            return self.remove_override(iri);
        };
        *entry.entry("sources").or_insert(Item::None) = sources;
        entry.remove(BEFORE_PATCH_KEY);
    }

    fn override_of(&mut self, iri: &Iri) -> Option<&mut dyn TableLike> {
        self.entries().into_iter().find(|entry| has_identifier(&**entry, iri))
    }

    /// Adds an `[[index]]` after the existing indexes.
    pub(crate) fn append_index(&mut self, url: &str) {
        self.is_changed = true;
        self.append("index", Table::from_iter([("url", value(url))]));
    }

    /// Adds an `[[index]]` before the existing indexes.
    pub(crate) fn prepend_index(&mut self, url: &str) {
        self.is_changed = true;
        let mut table = Table::from_iter([("url", value(url))]);
        match self.document.get_mut("index") {
            Some(Item::ArrayOfTables(tables)) => {
                let mut others: Vec<_> = std::mem::take(tables).into_iter().collect();
                if let Some(first) = others.first_mut() {
                    table.set_position(first.position());
                    // Keep the comments above the previous first index attached to that index.
                    let above = text_above(first).unwrap_or_default().to_owned();
                    if !above.starts_with(['\n', '\r']) {
                        table.decor_mut().set_prefix("");
                        first.decor_mut().set_prefix(format!("\n{above}"));
                    }
                }
                tables.push(table);
                tables.extend(others);
            }
            Some(Item::Value(toml_edit::Value::Array(inline))) => {
                inline.insert(0, table.into_inline_table())
            }
            _ => self.append("index", table),
        }
    }

    /// Adds `table` to the list under `key`, at the end of the file.
    fn append(&mut self, key: &str, mut table: Table) {
        if !self.document.to_string().trim().is_empty() {
            // Keep the comments at the end of the file above the new table.
            table
                .decor_mut()
                .set_prefix(format!("{}\n", self.document.trailing().as_str().unwrap_or_default()));
            self.document.set_trailing("");
        }
        table.set_position(Some(isize::MAX));
        match self.document.entry(key).or_insert(Item::ArrayOfTables(ArrayOfTables::new())) {
            Item::ArrayOfTables(tables) => tables.push(table),
            Item::Value(toml_edit::Value::Array(inline)) => inline.push(table.into_inline_table()),
            _ => {}
        }
    }

    /// Removes every override of `iri`.
    pub(crate) fn remove_override(&mut self, iri: &Iri) {
        if !self.entries().into_iter().any(|entry| has_identifier(entry, iri)) {
            return;
        }
        self.is_changed = true;
        for identifiers in self
            .entries()
            .into_iter()
            .filter_map(|entry| entry.get_mut("identifiers")?.as_array_mut())
        {
            identifiers.retain(|written| !is_spelling_of(written, iri));
        }
        let is_empty = |entry: &dyn TableLike| {
            entry.get("identifiers").and_then(Item::as_array).is_some_and(Array::is_empty)
        };
        let mut comments = Vec::new();
        match self.document.get_mut("project") {
            Some(Item::ArrayOfTables(tables)) => tables.retain(|table| {
                let above = text_above(table).filter(|text| is_empty(table) && text.contains('#'));
                comments.extend(above.map(|text| (table.position(), text.to_owned())));
                !is_empty(table)
            }),
            other => other.and_then(Item::as_array_mut).into_iter().for_each(|inline| {
                inline.retain(|entry| !entry.as_inline_table().is_some_and(|entry| is_empty(entry)))
            }),
        }
        comments
            .into_iter()
            .rev()
            .for_each(|(position, comment)| self.keep_comment(position, &comment));
    }

    /// Preserves the comment above a removed table. `toml_edit` attaches the comment to the table,
    /// but the comment may be a heading for the whole file.
    fn keep_comment(&mut self, position: Option<isize>, comment: &str) {
        let tables = self.document.iter_mut().flat_map(|(_, item)| match item {
            Item::Table(table) => vec![table],
            Item::ArrayOfTables(tables) => tables.iter_mut().collect(),
            _ => Vec::new(),
        });
        match tables
            .filter(|table| table.position() > position)
            .min_by_key(|table| table.position())
        {
            Some(next) => {
                let existing = text_above(next).unwrap_or("\n").to_owned();
                next.decor_mut().set_prefix(format!("{comment}{existing}"));
            }
            None => self.document.set_trailing(format!(
                "{comment}{}",
                self.document.trailing().as_str().unwrap_or_default()
            )),
        }
    }

    fn entries(&mut self) -> Vec<&mut dyn TableLike> {
        match self.document.get_mut("project") {
            Some(Item::ArrayOfTables(tables)) => {
                tables.iter_mut().map(|table| table as &mut dyn TableLike).collect()
            }
            other => other
                .and_then(Item::as_array_mut)
                .into_iter()
                .flat_map(Array::iter_mut)
                .filter_map(|entry| Some(entry.as_inline_table_mut()? as &mut dyn TableLike))
                .collect(),
        }
    }

    /// Returns the file's path and its edited text.
    pub(crate) fn edited(&self) -> Result<(PathBuf, Text)> {
        Ok((
            self.path.clone(),
            Text::decode(self.document.to_string().as_bytes(), self.path.display())?,
        ))
    }

    pub(crate) fn require_writable(&self) -> Result<()> {
        if self.is_changed { fs::require_writable(&self.path) } else { Ok(()) }
    }

    pub(crate) fn save(&self) -> Result<()> {
        if self.is_changed {
            fs::write_if_changed(&self.path, &self.text.encode(&self.document.to_string()))
                .map(drop)
        } else {
            Ok(())
        }
    }
}

/// Parses the text of one `[[project]]` of a lockfile, as a table that can go into another document.
fn detached_entry(text: &str) -> Option<Table> {
    let document: DocumentMut = text.parse().ok()?;
    let mut table = document.get("project")?.as_array_of_tables()?.get(0)?.clone();
    table.set_position(None);
    for source in table.get_mut("sources")?.as_array_of_tables_mut()?.iter_mut() {
        source.set_position(None);
    }
    Some(table)
}

fn is_spelling_of(written: &toml_edit::Value, iri: &Iri) -> bool {
    written
        .as_str()
        .and_then(|text| Iri::parse(text).ok())
        .is_some_and(|written| standard::canonical_iri(written) == *iri)
}

fn has_identifier(entry: &dyn TableLike, iri: &Iri) -> bool {
    entry
        .get("identifiers")
        .and_then(Item::as_array)
        .is_some_and(|identifiers| identifiers.iter().any(|written| is_spelling_of(written, iri)))
}

/// Returns the comments and blank lines above a table's header.
fn text_above(table: &Table) -> Option<&str> {
    table.decor().prefix()?.as_str()
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIB: &str =
        "[[project]]\nidentifiers = [\"urn:x:lib\"]\nsources = [{ editable = \"lib\" }]\n";
    const OTHER: &str =
        "[[project]]\nidentifiers = ['urn:x:other']\nsources = [ {src_path='other'} ]\n";

    /// Each case is a file before and after `edit`. `LIB` and `OTHER` expand to overrides.
    #[track_caller]
    fn check(edit: impl Fn(&mut ConfigFile), cases: &[(&str, &str)]) {
        let expand = |text: &str| text.replace("LIB", LIB).replace("OTHER", OTHER);
        for (before, after) in cases {
            let text = Text::decode(expand(before).as_bytes(), "sysand.toml").unwrap();
            let mut file = ConfigFile::new("sysand.toml".into(), text).unwrap();
            edit(&mut file);
            assert_eq!(file.edited().unwrap().1.as_str(), expand(after), "from {before:?}");
        }
    }

    fn lib() -> Iri {
        Iri::parse("urn:x:lib").unwrap()
    }

    #[test]
    fn an_override_is_added_at_the_end_or_replaced_in_place() {
        let root = std::env::temp_dir();
        check(
            |file| file.set_override(&lib(), &SourceSpec::Editable(root.join("lib")), &root),
            &[
                ("", "LIB"),
                ("LIB", "LIB"),
                ("# Ours\nOTHER", "# Ours\nOTHER\nLIB"),
                ("OTHER\n[[index]]\nurl = 'a'\n", "OTHER\n[[index]]\nurl = 'a'\n\nLIB"),
                ("unknown = 1\n# The end\n", "unknown = 1\n# The end\n\nLIB"),
                (
                    "# Why\n[[project]]\nidentifiers = [\"urn:x:lib\"]\nsources = [{ src_path = 'a' }, { src_path = 'b' }]\nnote = 1\n\nOTHER",
                    "# Why\nLIBnote = 1\n\nOTHER",
                ),
                (
                    "project = []\n",
                    "project = [{ identifiers = [\"urn:x:lib\"], sources = [{ editable = \"lib\" }] }]\n",
                ),
            ],
        );
    }

    #[test]
    fn a_git_override_is_written_with_its_selection() {
        let source = r#"remote_git = "https://git.example/models.git", tag = "v1.2.0", subdirectory = "units""#;
        let table = toml::from_str(&source.replace(", ", "\n")).unwrap();
        let spec = SourceSpec::from_table(&table, Path::new("")).unwrap();
        check(
            |file| file.set_override(&lib(), &spec, Path::new("")),
            &[("LIB", &LIB.replace("editable = \"lib\"", source))],
        );
    }

    #[test]
    fn removing_an_override_keeps_comments_and_other_identifiers() {
        check(
            |file| file.remove_override(&lib()),
            &[
                ("", ""),
                ("LIB", ""),
                ("OTHER", "OTHER"),
                ("OTHER\nLIB\nLIB", "OTHER"),
                ("# Heading\nLIB", "# Heading\n"),
                ("# Heading\nLIB\n# Ours\nOTHER", "# Heading\n\n# Ours\nOTHER"),
                (
                    "[[project]]\nidentifiers = ['urn:x:other', 'urn:x:lib']\nsources = []\n",
                    "[[project]]\nidentifiers = ['urn:x:other']\nsources = []\n",
                ),
                ("project = [{ identifiers = ['urn:x:lib'], sources = [] }]\n", "project = []\n"),
            ],
        );
    }

    #[test]
    fn an_index_is_added_after_the_others() {
        check(
            |file| file.append_index("new"),
            &[
                ("", "[[index]]\nurl = \"new\"\n"),
                (
                    "[[index]]\nurl = 'old' # Ours\n",
                    "[[index]]\nurl = 'old' # Ours\n\n[[index]]\nurl = \"new\"\n",
                ),
                ("index = [{ url = 'old' }]\n", "index = [{ url = 'old' }, { url = \"new\" }]\n"),
            ],
        );
    }

    #[test]
    fn an_index_is_added_before_the_others_and_their_comments() {
        check(
            |file| file.prepend_index("new"),
            &[
                ("", "[[index]]\nurl = \"new\"\n"),
                (
                    "# Ours\n[[index]]\nurl = 'old'\n",
                    "[[index]]\nurl = \"new\"\n\n# Ours\n[[index]]\nurl = 'old'\n",
                ),
                (
                    "OTHER\n[[index]]\nurl = 'old'\n",
                    "OTHER\n[[index]]\nurl = \"new\"\n\n[[index]]\nurl = 'old'\n",
                ),
                ("index = [ { url = 'old' }]\n", "index = [{ url = \"new\" }, { url = 'old' }]\n"),
            ],
        );
    }
}
