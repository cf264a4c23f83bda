//! Adding indexes and overrides to, and dropping overrides from, a `sysand.toml`, keeping its comments and layout.

use std::path::{Path, PathBuf};

use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, value};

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
    /// A file that does not exist counts as empty.
    pub(crate) fn open(path: PathBuf) -> Result<Self> {
        let text = Text::read(&path)?.map_or_else(|| Text::decode(b"", path.display()), Ok)?;
        Self::new(path, text)
    }

    pub(crate) fn new(path: PathBuf, text: Text) -> Result<Self> {
        let invalid = |cause: toml_edit::TomlError| {
            text.at_offset(
                cause.span().map_or(0, |span| span.start),
                Error::input(cause.message()).hint("correct the file there"),
            )
        };
        let document = text.as_str().parse().map_err(invalid)?;
        Ok(Self { document, path, text, is_changed: false })
    }

    /// Makes `place`, with paths from `root`, the one source of `iri`.
    pub(crate) fn set_override(&mut self, iri: &Iri, place: &SourceSpec, root: &Path) {
        let mut source = InlineTable::from_iter([place.to_key(root)]);
        source.extend(place.further_keys());
        let sources = value(Array::from_iter([source]));
        self.is_changed = true;
        if let Some(entry) = self.entries().into_iter().find(|entry| names(&**entry, iri)) {
            *entry.entry("sources").or_insert(Item::None) = sources;
            return;
        }
        let identifiers = value(Array::from_iter([iri.as_str()]));
        self.append(
            "project",
            Table::from_iter([("identifiers", identifiers), ("sources", sources)]),
        );
    }

    /// Adds an `[[index]]` behind the file's others.
    pub(crate) fn append_index(&mut self, url: &str) {
        self.is_changed = true;
        self.append("index", Table::from_iter([("url", value(url))]));
    }

    /// Adds an `[[index]]` ahead of the file's others.
    pub(crate) fn prepend_index(&mut self, url: &str) {
        self.is_changed = true;
        let mut table = Table::from_iter([("url", value(url))]);
        match self.document.get_mut("index") {
            Some(Item::ArrayOfTables(tables)) => {
                let mut others: Vec<_> = std::mem::take(tables).into_iter().collect();
                if let Some(first) = others.first_mut() {
                    table.set_position(first.position());
                    // The comments above the first index stay with it.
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
            // Comments at the end of the file stay above what is added.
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

    /// Drops every override of `iri`.
    pub(crate) fn remove_override(&mut self, iri: &Iri) {
        if !self.entries().into_iter().any(|entry| names(entry, iri)) {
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

    /// A comment above a table belongs to it, and may well be the whole file's heading.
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
                let own = text_above(next).unwrap_or("\n").to_owned();
                next.decor_mut().set_prefix(format!("{comment}{own}"));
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

    /// The file as it would be saved.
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

fn is_spelling_of(written: &toml_edit::Value, iri: &Iri) -> bool {
    written
        .as_str()
        .and_then(|text| Iri::parse(text).ok())
        .is_some_and(|written| standard::listed_spelling(written) == *iri)
}

fn names(entry: &dyn TableLike, iri: &Iri) -> bool {
    entry
        .get("identifiers")
        .and_then(Item::as_array)
        .is_some_and(|identifiers| identifiers.iter().any(|written| is_spelling_of(written, iri)))
}

/// The comments and blank lines above a table's header.
fn text_above(table: &Table) -> Option<&str> {
    table.decor().prefix()?.as_str()
}
