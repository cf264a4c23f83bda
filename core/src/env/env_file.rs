//! Reads and writes `env.toml`, which modelling tools use to find the installed projects.

use std::collections::HashMap;
use std::path::Path;

use serde::Deserialize;
use toml::{Table, Value};

use super::names::LibDirectory;
use crate::fs::{self, Sections, Text, TomlWriter, parse_section};
use crate::lockfile::{LockedProject, Respelling};
use crate::model::{Iri, Source};
use crate::trust::SignedRelease;
use crate::{Digest, Error, Result};

pub(super) const ENV_FILE: &str = "env.toml";
/// The version of a new file. sysand 0.2.1 reads no other version.
const ENV_VERSION: &str = "0.1";
/// The versions that Kerpin reads. A file keeps its version when it is rewritten.
const KNOWN_VERSIONS: [&str; 2] = [ENV_VERSION, "0.2"];
const ENTRY_KEYS: [&str; 10] = [
    "publisher",
    "name",
    "version",
    "path",
    "identifiers",
    "usages",
    "kpar_cksum",
    "src_cksum",
    "editable",
    "workspace",
];

#[derive(Debug, Deserialize)]
pub(super) struct EnvFile {
    version: String,
    #[serde(default, rename = "project")]
    pub(super) entries: Vec<EnvEntry>,
    /// The original text. Its unknown keys are parsed only if the file is rewritten.
    #[serde(skip)]
    text: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
pub(crate) struct EnvEntry {
    pub(crate) publisher: Option<String>,
    #[serde(default)]
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) path: String,
    #[serde(default)]
    pub(crate) identifiers: Vec<Iri>,
    #[serde(default)]
    pub(crate) usages: Vec<Iri>,
    kpar_cksum: Option<String>,
    src_cksum: Option<String>,
    #[serde(default)]
    pub(crate) editable: bool,
    #[serde(default)]
    workspace: bool,
}

impl EnvFile {
    /// Parses the file one entry at a time, which is faster. If this fails, the caller parses the
    /// whole text to locate the error.
    fn parse_by_entry(text: &str) -> Option<Self> {
        let sections = Sections::split(text);
        let rest: Self = sections.parse_header_and_footer()?;
        let entries = sections.entries.into_iter().map(parse_section).collect::<Option<_>>()?;
        rest.entries.is_empty().then_some(Self { entries, ..rest })
    }

    /// Reads the file in `directory`. `reinstall_step` tells the user how to recreate the file.
    pub(super) fn read(
        directory: &Path,
        reinstall_step: impl Fn() -> &'static str,
    ) -> Result<Option<Self>> {
        let Some(text) = Text::read(&directory.join(ENV_FILE))? else { return Ok(None) };
        let file = match Self::parse_by_entry(text.as_str()) {
            Some(file) => file,
            None => text.generated_toml(&format!("delete the file and {}", reinstall_step()))?,
        };
        if !KNOWN_VERSIONS.contains(&file.version.as_str()) {
            let error = Error::input(format!(
                "`version` is {}, but this version of Kerpin supports only {}",
                file.version,
                KNOWN_VERSIONS.join(" and ")
            ));
            let hint = format!(
                "use the newer tool that wrote the file, or delete `.sysand` and {}",
                reinstall_step()
            );
            return Err(text.at_value(&file.version, error.hint(hint)));
        }
        Ok(Some(Self { text: text.as_str().to_owned(), ..file }))
    }

    /// Returns the mapping from this file's identifiers of local projects to Kerpin's identifiers.
    pub(super) fn respelling(&self) -> Respelling {
        let mut respelling = Respelling::default();
        for entry in &self.entries {
            respelling.add(&entry.identifiers, entry.publisher.as_deref(), &entry.name);
        }
        respelling
    }
}

impl EnvEntry {
    /// Creates the entry for a project that is installed in `lib_dir`.
    pub(super) fn installed(project: &LockedProject, lib_dir: &LibDirectory) -> Self {
        let source = project.sources.first();
        let kpar_cksum = source.and_then(Source::pin).map(|pin| pin.digest.hex());
        let project_cksum = source.and_then(Source::project_digest).map(|digest| digest.hex());
        let src_cksum = if kpar_cksum.is_some() { None } else { project_cksum };
        Self { kpar_cksum, src_cksum, ..Self::with_path(project, lib_dir.to_path()) }
    }

    pub(super) fn in_place(
        project: &LockedProject,
        root: &Path,
        directory: &Path,
        is_member: bool,
    ) -> Self {
        Self {
            editable: true,
            workspace: is_member,
            ..Self::with_path(project, fs::relative(root, directory))
        }
    }

    fn with_path(project: &LockedProject, path: String) -> Self {
        let LockedProject { name, publisher, version, identifiers, usages, .. } = project.clone();
        Self { publisher, name, version, path, identifiers, usages, ..Self::default() }
    }

    pub(crate) fn label(&self) -> &str {
        self.identifiers.first().map_or(&self.name, Iri::short)
    }

    /// Returns the first identifier. A member without dependents has only its publisher and name.
    pub(crate) fn iri(&self) -> Option<Iri> {
        match self.identifiers.first() {
            None if self.workspace => Iri::from_names(self.publisher.as_deref()?, &self.name),
            first => first.cloned(),
        }
    }

    pub(super) fn lib_dir(&self) -> Option<LibDirectory> {
        if self.editable { None } else { LibDirectory::from_path(&self.path) }
    }

    /// Identifies the source of the entry's files, in the format of [`super::receipt::origin`].
    pub(super) fn origin(&self) -> Option<String> {
        self.kpar_cksum
            .as_ref()
            .map(|digest| format!("kpar:{digest}"))
            .or_else(|| Some(format!("src:{}", self.src_cksum.as_ref()?)))
    }

    /// Returns the release that a signature must cover, if the files came from an archive.
    pub(crate) fn signed_release(&self) -> Option<SignedRelease> {
        Some(SignedRelease {
            iri: self.identifiers.first()?.clone(),
            version: self.version.parse().ok()?,
            kpar_digest: Digest::from_hex(self.kpar_cksum.as_ref()?)?,
        })
    }

    /// Whether this entry is for the locked version of `project`. The files may still differ.
    pub(crate) fn is_version_of(&self, project: &LockedProject) -> bool {
        if self.version != project.version {
            return false;
        }
        if self.identifiers.is_empty() && project.identifiers.is_empty() {
            return self.name == project.name;
        }
        let is_same_local = self.identifiers.iter().any(Iri::is_for_local)
            && project.identifiers.iter().any(Iri::is_for_local)
            && (&self.publisher, &self.name) == (&project.publisher, &project.name);
        is_same_local || self.identifiers.iter().any(|iri| project.identifiers.contains(iri))
    }
}

/// Sorts the entries, so that their order does not depend on the order of installation.
fn sorted_entries(entries: &[EnvEntry]) -> Vec<&EnvEntry> {
    let mut sorted: Vec<_> = entries.iter().collect();
    sorted.sort_by_key(|entry| (entry.editable, &entry.name, &entry.path));
    sorted
}

/// Renders a file with `entries`. Returns `None` if the `old` file already has the same entries.
pub(super) fn render_if_changed(
    old: Option<&EnvFile>,
    mut entries: Vec<EnvEntry>,
) -> Option<String> {
    let Some(old) = old else { return Some(render(ENV_VERSION, &Table::new(), &entries, &[])) };
    let respelling = old.respelling().reversed();
    for entry in &mut entries {
        respelling.apply(entry.identifiers.iter_mut().chain(&mut entry.usages));
    }
    if sorted_entries(&entries) == sorted_entries(&old.entries) {
        return None;
    }
    let document = toml::from_str(&old.text).unwrap_or_default();
    Some(render(&old.version, &document, &entries, &old.entries))
}

/// Renders `entries`, and keeps the unknown keys of the old `document`, which has `old_entries`.
fn render(
    version: &str,
    document: &Table,
    entries: &[EnvEntry],
    old_entries: &[EnvEntry],
) -> String {
    let tables = document.get("project").and_then(Value::as_array).into_iter().flatten();
    let mut by_path = HashMap::new();
    let mut by_label = HashMap::new();
    for (entry, table) in old_entries.iter().zip(tables.filter_map(Value::as_table)) {
        by_path.insert(&entry.path, table);
        by_label.insert(entry.label(), table);
    }

    let mut toml = TomlWriter::new();
    toml.text("version", Some(version));
    toml.unknown_keys(document, &["version", "project"]);
    for entry in sorted_entries(entries) {
        toml.table("project");
        toml.text("publisher", entry.publisher.as_ref());
        toml.text("name", Some(&entry.name));
        toml.text("version", Some(&entry.version));
        toml.text("path", Some(&entry.path));
        toml.list("identifiers", &entry.identifiers);
        toml.list("usages", &entry.usages);
        toml.text("kpar_cksum", entry.kpar_cksum.as_ref());
        toml.text("src_cksum", entry.src_cksum.as_ref());
        if entry.editable {
            toml.plain("editable", true);
        }
        if entry.workspace {
            toml.plain("workspace", true);
        }
        if let Some(table) = by_path.get(&entry.path).or(by_label.get(entry.label())) {
            toml.unknown_keys(table, &ENTRY_KEYS);
        }
    }
    toml.0
}
