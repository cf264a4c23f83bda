//! `env.toml`, through which modelling tools find what is installed.

use std::path::Path;

use serde::Deserialize;

use super::names::LibFolder;
use crate::fs::{self, Text, TomlWriter};
use crate::lockfile::LockedProject;
use crate::model::{Iri, Source};
use crate::trust::SignedRelease;
use crate::{Digest, Error, Result};

pub(super) const ENV_FILE: &str = "env.toml";
const ENV_VERSION: &str = "0.1";

#[derive(Debug, Deserialize)]
pub(super) struct EnvFile {
    version: String,
    #[serde(default, rename = "project")]
    pub(super) entries: Vec<EnvEntry>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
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
    fn parse_by_entry(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct OneEntry {
            project: [EnvEntry; 1],
        }
        let parse = |part: &str| toml::from_str::<OneEntry>(part).ok()?.project.into_iter().next();
        let (head, entries) = fs::toml_entries(text, "[[project]]", &parse)?;
        let head: Self = toml::from_str(head).ok()?;
        head.entries.is_empty().then_some(Self { entries, ..head })
    }

    pub(super) fn read(folder: &Path) -> Result<Option<Self>> {
        let Some(text) = Text::read(&folder.join(ENV_FILE))? else { return Ok(None) };
        let listing = match Self::parse_by_entry(text.as_str()) {
            Some(listing) => listing,
            None => text
                .toml()
                .map_err(|error| error.hint("or delete it; `kerpin sync` writes it anew"))?,
        };
        if listing.version != ENV_VERSION {
            let error = Error::input(format!(
                "`version` is {}, and this Kerpin reads {ENV_VERSION}",
                listing.version
            ));
            let hint =
                "use the newer tool that wrote it, or delete the folder and run `kerpin sync`";
            return Err(text.at_value(&listing.version, error.hint(hint)));
        }
        Ok(Some(listing))
    }
}

impl EnvEntry {
    /// The entry for a project installed in `slot`.
    pub(super) fn installed(project: &LockedProject, slot: &LibFolder) -> Self {
        let source = project.sources.first();
        let kpar_cksum = source.and_then(Source::pin).map(|pin| pin.digest.hex());
        let project_cksum = source.and_then(Source::project_digest).map(|digest| digest.hex());
        let src_cksum = if kpar_cksum.is_some() { None } else { project_cksum };
        Self { kpar_cksum, src_cksum, ..Self::at(project, slot.to_path()) }
    }

    pub(super) fn in_place(
        project: &LockedProject,
        root: &Path,
        folder: &Path,
        is_member: bool,
    ) -> Self {
        Self {
            editable: true,
            workspace: is_member,
            ..Self::at(project, fs::relative(root, folder))
        }
    }

    fn at(project: &LockedProject, path: String) -> Self {
        let LockedProject { name, publisher, version, identifiers, usages, .. } = project.clone();
        Self {
            publisher,
            name,
            version,
            path,
            identifiers,
            usages,
            kpar_cksum: None,
            src_cksum: None,
            editable: false,
            workspace: false,
        }
    }

    pub(crate) fn label(&self) -> &str {
        self.identifiers.first().map_or(&self.name, Iri::short)
    }

    pub(super) fn slot(&self) -> Option<LibFolder> {
        if self.editable { None } else { LibFolder::from_path(&self.path) }
    }

    /// What its files came from, in the form of [`super::receipt::origin`].
    pub(super) fn origin(&self) -> Option<String> {
        self.kpar_cksum
            .as_ref()
            .map(|digest| format!("kpar:{digest}"))
            .or_else(|| Some(format!("src:{}", self.src_cksum.as_ref()?)))
    }

    /// The release that a signature would have to cover, if the files came from an archive.
    pub(crate) fn signed_release(&self) -> Option<SignedRelease> {
        Some(SignedRelease {
            iri: self.identifiers.first()?.clone(),
            version: self.version.parse().ok()?,
            kpar_digest: Digest::from_hex(self.kpar_cksum.as_ref()?)?,
        })
    }

    /// Whether this is `project` in its locked version, though perhaps from other files.
    pub(crate) fn is_version_of(&self, project: &LockedProject) -> bool {
        if self.version != project.version {
            return false;
        }
        if self.identifiers.is_empty() && project.identifiers.is_empty() {
            return self.name == project.name;
        }
        self.identifiers.iter().any(|iri| project.identifiers.contains(iri))
    }
}

/// An order that does not depend on how the entries came about.
pub(super) fn in_order(entries: &[EnvEntry]) -> Vec<&EnvEntry> {
    let mut sorted: Vec<_> = entries.iter().collect();
    sorted.sort_by_key(|entry| (entry.editable, &entry.name, &entry.path));
    sorted
}

pub(super) fn render(entries: &[EnvEntry]) -> String {
    let mut toml = TomlWriter::new();
    toml.text("version", Some(ENV_VERSION));
    for entry in in_order(entries) {
        toml.table("project");
        toml.text("publisher", entry.publisher.as_ref());
        toml.text("name", Some(&entry.name));
        toml.text("version", Some(&entry.version));
        toml.text("path", Some(&entry.path));
        toml.list("identifiers", &entry.identifiers);
        toml.list("usages", &entry.usages);
        toml.text("kpar_cksum", entry.kpar_cksum.as_ref());
        toml.text("src_cksum", entry.src_cksum.as_ref());
        for (flag, _) in [("editable", entry.editable), ("workspace", entry.workspace)]
            .iter()
            .filter(|(_, is_set)| *is_set)
        {
            toml.plain(flag, true);
        }
    }
    toml.finish()
}
