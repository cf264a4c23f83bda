//! Defines the path of each file in a tree index. Readers, writers and the server share this code.

use std::fmt::{self, Display};

use crate::digest::Digest;
use crate::model::Iri;

/// The settings file, at the index's address.
pub const SETTINGS_FILE: &str = "sysand-index-config.json";
/// The project list, in the index's root directory.
pub const INDEX_FILE: &str = "index.json";
/// The summary of every project, in the index's root directory. It exists if the settings enable
/// `catalog`.
pub const CATALOG_FILE: &str = "catalog.jsonl.gz";
/// The version list, in a project's directory.
pub const VERSIONS_FILE: &str = "versions.json";
/// The archive, in a release's directory.
pub const ARCHIVE_FILE: &str = "project.kpar";
/// The directory that replaces the publisher's directory for an IRI that has no publisher.
pub const HASHED_DIRECTORY: &str = "_iri";

/// A project's directory: `publisher/name`, or `_iri/` and the digest of its IRI.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum ProjectDirectory {
    /// `publisher/name`, for a `pkg:sysand` IRI.
    Named(Iri),
    /// `_iri/` and the digest of the IRI, for any other IRI.
    Hashed(Digest),
}

impl ProjectDirectory {
    /// Returns the directory of the project `iri`.
    pub fn of(iri: &Iri) -> Self {
        match iri.names() {
            Some(_) => Self::Named(iri.clone()),
            None => Self::Hashed(Digest::of(iri.as_str())),
        }
    }

    /// Parses the path `first/second`. Returns `None` if no project could have that directory.
    pub fn parse(first: &str, second: &str) -> Option<Self> {
        if first == HASHED_DIRECTORY {
            return Digest::from_hex(second)
                .filter(|digest| digest.hex() == second)
                .map(Self::Hashed);
        }
        Iri::parse(&format!("pkg:sysand/{first}/{second}")).ok().map(Self::Named)
    }

    /// Whether a top-level directory with this name could contain projects.
    pub fn is_parent(name: &str) -> bool {
        name == HASHED_DIRECTORY || Self::parse(name, "any").is_some()
    }

    /// Returns the path of the project's `versions.json`, relative to the index's root.
    pub fn versions_file(&self) -> String {
        format!("{self}/{VERSIONS_FILE}")
    }

    /// Returns the path of the file `name` of a release, relative to the index's root.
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
    /// Returns the project's directory in a tree index.
    pub fn index_folder(&self) -> String {
        ProjectDirectory::of(self).to_string()
    }
}
