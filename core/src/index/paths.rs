//! Where a tree index keeps each file. Readers, writers and the server all ask here.

use std::fmt::{self, Display};

use crate::digest::Digest;
use crate::model::Iri;

/// The index's settings, at its address.
pub const SETTINGS_FILE: &str = "sysand-index-config.json";
/// The list of projects, at its root.
pub const INDEX_FILE: &str = "index.json";
/// The summary of every project, at its root, if its settings promise one.
pub const CATALOG_FILE: &str = "catalog.jsonl.gz";
/// The list of releases, in a project's directory.
pub const VERSIONS_FILE: &str = "versions.json";
/// The archive, in a release's directory.
pub const ARCHIVE_FILE: &str = "project.kpar";
/// Stands in for the publisher of every IRI that has none.
pub const HASHED_DIRECTORY: &str = "_iri";

/// A project's directory: `publisher/name`, or `_iri/` and the digest of its IRI.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum ProjectDirectory {
    /// `publisher/name`, for a `pkg:sysand` IRI.
    Named(Iri),
    /// Under `_iri/`, by the digest of any other IRI.
    Hashed(Digest),
}

impl ProjectDirectory {
    /// The directory that holds this project.
    pub fn of(iri: &Iri) -> Self {
        match iri.names() {
            Some(_) => Self::Named(iri.clone()),
            None => Self::Hashed(Digest::of(iri.as_str())),
        }
    }

    /// The directory `first/second`, if a project could have it.
    pub fn parse(first: &str, second: &str) -> Option<Self> {
        if first == HASHED_DIRECTORY {
            return Digest::from_hex(second)
                .filter(|digest| digest.hex() == second)
                .map(Self::Hashed);
        }
        Iri::parse(&format!("pkg:sysand/{first}/{second}")).ok().map(Self::Named)
    }

    /// The path of its `versions.json`, from the index's root.
    pub fn versions_file(&self) -> String {
        format!("{self}/{VERSIONS_FILE}")
    }

    /// The path of one file of a release, from the index's root.
    pub fn release_file(&self, version: impl Display, name: &str) -> String {
        format!("{self}/{version}/{name}")
    }
}

impl Display for ProjectDirectory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(iri) => f.write_str(iri.short()),
            Self::Hashed(digest) => write!(f, "{HASHED_DIRECTORY}/{}", digest.hex()),
        }
    }
}

impl Iri {
    /// The project's directory in a tree index.
    pub fn index_folder(&self) -> String {
        ProjectDirectory::of(self).to_string()
    }
}
