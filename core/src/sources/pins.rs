//! Where each locked project came from, and which of them may go elsewhere.

use std::collections::HashMap;
use std::fmt;

use semver::Version;

use crate::digest::Digest;
use crate::index::IndexUrl;
use crate::model::{ArchivePin, Iri, Source};

/// A locked release: its version, its files, and where it was locked from.
#[derive(Debug, Clone)]
pub(crate) struct Pin {
    pub(crate) version: Version,
    pub(crate) files: PinnedFiles,
    pub(crate) home: Home,
    /// Whether it was locked from a tree index, which never drops an entry.
    pub(crate) is_from_tree: bool,
}

/// What another index has to list, in order to have the same release.
#[derive(Debug, Clone, Copy)]
pub(crate) enum PinnedFiles {
    Archive(ArchivePin),
    /// A `project_digest`, which a directory keeps when it is packed.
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

/// Where a project was locked from.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Home {
    Index(IndexUrl),
    /// The URL or repository that its IRI names.
    OwnUrl,
}

impl Home {
    pub(crate) fn is_custom(&self) -> bool {
        matches!(self, Self::Index(url) if url.custom_name().is_some())
    }
}

impl fmt::Display for Home {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(url) => write!(f, "the index `{url}`"),
            Self::OwnUrl => f.write_str("its own URL"),
        }
    }
}

/// The pins of a lockfile, by each identifier.
#[derive(Debug, Clone, Default)]
pub(crate) struct Pins(HashMap<Iri, Pin>);

impl Pins {
    /// Of two pins of one project, as in mid-merge, the solver prefers the higher; so does this.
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

/// How far a locked project may move between indexes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum IndexMobility {
    /// It stays with its own, or with a mirror that stands in.
    #[default]
    Stay,
    /// `update`: to an index that the user put ahead of its own.
    Ahead,
    /// `lock --switch-index`: to the first configured index that has the same files.
    SameFiles,
    /// `update --switch-index`: to the first configured index that has the project.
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
    /// The projects that have it, if not all do.
    pub(crate) only: Option<Vec<Iri>>,
    /// The projects whose pins the user's own constraints rule out.
    pub(crate) outgrown: Vec<Iri>,
}

impl IndexMoves {
    pub(crate) fn of(&self, iri: &Iri) -> IndexMobility {
        match &self.only {
            Some(named) if !named.contains(iri) => IndexMobility::Stay,
            _ => self.mobility,
        }
    }
}
