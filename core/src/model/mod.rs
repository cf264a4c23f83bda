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
pub(crate) use rel_path::composed;
pub(crate) use usage::UsageTarget;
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
                deserializer.deserialize_str(crate::model::Parsed(std::marker::PhantomData))
            }
        }
    };
}
use serde_as_text;

/// Parses a string where it lies, without a copy.
struct Parsed<T>(std::marker::PhantomData<T>);

impl<T: std::str::FromStr<Err = crate::Error>> serde::de::Visitor<'_> for Parsed<T> {
    type Value = T;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(|error: crate::Error| E::custom(error.one_line()))
    }
}
