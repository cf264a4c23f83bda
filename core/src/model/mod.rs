//! Values that are valid once made. Nothing here does I/O.

mod digest;
mod git_url;
mod iri;
mod location;
mod manifest;
mod project;
mod rel_path;
pub(crate) mod standard;
mod usage;

pub use digest::{Digest, Hasher};
pub use git_url::{Commit, GitUrl};
pub use iri::{Iri, shell_word};
pub use location::Location;
pub use location::redact;
pub(crate) use location::{is_secret_parameter, refuse_secrets};
pub use manifest::{
    Checksum, INFO_FILE, META_FILE, Manifest, ProjectDigest, ProjectInfo, ProjectMeta,
};
pub use project::{ArchivePin, Project, Release, Source, Status};
pub use rel_path::RelPath;
pub(crate) use usage::Target;
pub use usage::{Constraint, Requirement, Usage};

/// Implements serde for a type through its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($name:ty) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;
                text.parse()
                    .map_err(|error: crate::Error| serde::de::Error::custom(error.one_line()))
            }
        }
    };
}
use serde_as_text;
