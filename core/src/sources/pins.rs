//! Records the origin of each locked project, and which projects may switch to another index.

use std::collections::HashMap;
use std::fmt;

use semver::Version;

use crate::digest::Digest;
use crate::index::IndexUrl;
use crate::model::{ArchivePin, Iri, Source, shell_word};

/// A locked release: its version, the digest of its files, and its origin.
#[derive(Debug, Clone)]
pub(crate) struct Pin {
    pub(crate) version: Version,
    pub(crate) files: PinnedFiles,
    pub(crate) origin: PinOrigin,
    /// Whether the release was locked from a tree index, which never deletes an entry.
    pub(crate) is_from_tree: bool,
}

/// The digest that another index must list to count as a mirror of the release.
#[derive(Debug, Clone, Copy)]
pub(crate) enum PinnedFiles {
    Archive(ArchivePin),
    /// A `project_digest`, which stays the same when a directory is packed.
    Project(Digest),
    /// The lockfile has no digest.
    Unknown,
}

impl PinnedFiles {
    pub(crate) fn of(source: &Source) -> Self {
        match source {
            Source::Archive { pin, .. } => Self::Archive(*pin),
            Source::Folder { project_digest, .. } => Self::Project(*project_digest),
            Source::Editable(_) | Source::Git { .. } => Self::Unknown,
        }
    }
}

/// The origin of a project: the index or URL that it was locked from.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum PinOrigin {
    Index(IndexUrl),
    /// The URL or repository that the project's IRI names.
    OwnUrl,
}

impl PinOrigin {
    pub(crate) fn is_custom(&self) -> bool {
        matches!(self, Self::Index(url) if url.custom_name().is_some())
    }
}

impl fmt::Display for PinOrigin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(url) => write!(f, "the index `{url}`"),
            Self::OwnUrl => f.write_str("its own URL"),
        }
    }
}

/// The locked releases of a lockfile, keyed by each of their identifiers.
#[derive(Debug, Clone, Default)]
pub(crate) struct Pins(HashMap<Iri, Pin>);

impl Pins {
    /// Adds a pin. If a merge conflict locks two versions of a project, the higher version is kept,
    /// because the solver prefers that version too.
    pub(crate) fn insert(&mut self, iri: Iri, pin: Pin) {
        if self.0.get(&iri).is_none_or(|other| other.version < pin.version) {
            self.0.insert(iri, pin);
        }
    }

    pub(crate) fn get(&self, iri: &Iri) -> Option<&Pin> {
        self.0.get(iri)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Iri, &Pin)> {
        self.0.iter()
    }
}

/// The indexes that a locked project may switch to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum IndexMobility {
    /// The project stays with its origin index. A mirror may substitute for that index.
    #[default]
    Stay,
    /// For `update`: an index that the user configured before the origin index.
    Ahead,
    /// For `lock --switch-index`: the first configured index that has the same files.
    SameFiles,
    /// For `update --switch-index`: the first configured index that has the project.
    Anywhere,
}

impl IndexMobility {
    pub(crate) fn is_switch(self) -> bool {
        matches!(self, Self::SameFiles | Self::Anywhere)
    }
}

/// The [`IndexMobility`] that one command gives each project.
#[derive(Debug, Clone, Default)]
pub(crate) struct IndexMoves {
    pub(crate) mobility: IndexMobility,
    /// The projects that `mobility` applies to, or `None` if it applies to all projects.
    pub(crate) only: Option<Vec<Iri>>,
    /// The projects whose locked versions no longer match the user's own constraints.
    pub(crate) excluded_pins: Vec<Iri>,
}

impl IndexMoves {
    pub(crate) fn of(&self, iri: &Iri) -> IndexMobility {
        match &self.only {
            Some(named) if !named.contains(iri) => IndexMobility::Stay,
            _ => self.mobility,
        }
    }
}

/// Returns the command that switches the project `iri` to `index`, even if the files differ.
///
/// The command names the index, because the index may not be in any configuration file. If the
/// index is not known, the command has a placeholder.
pub(crate) fn switch_command(iri: &Iri, index: Option<&IndexUrl>) -> String {
    let command = format!("kerpin update {} --switch-index", iri.for_shell());
    match index {
        Some(url) if url.custom_name().is_some() => command,
        Some(url) => format!("{command} --index {}", shell_word(&url.to_string())),
        None => format!("{command} --index URL"),
    }
}
