//! Defines `.project.json` and `.meta.json`, and computes the `project_digest` of the two files.

use indexmap::IndexMap;
use serde::{Deserialize, Deserializer, Serialize};

use super::iri::Iri;
use super::usage::Usage;
use crate::Result;
use crate::digest::Digest;

/// The manifest that authors edit.
pub const INFO_FILE: &str = ".project.json";
/// The manifest that lists the model files.
pub const META_FILE: &str = ".meta.json";

/// The known fields of `.project.json`, in canonical order. Values are kept exactly as written.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(expecting = "an object with `name` and `version`")]
#[non_exhaustive]
pub struct ProjectInfo {
    /// The project's name.
    pub name: String,
    /// The publisher. The publisher and the name form the project's `pkg:sysand` IRI.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub publisher: Option<String>,
    /// A description of the project.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The version as written. An index accepts only semver.
    pub version: String,
    /// The licence, as an SPDX expression.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub license: Option<String>,
    /// The project's maintainers.
    #[serde(default, deserialize_with = "list_or_null", skip_serializing_if = "Vec::is_empty")]
    pub maintainer: Vec<String>,
    /// The project's home page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub website: Option<String>,
    /// Keywords for search.
    #[serde(default, deserialize_with = "list_or_null", skip_serializing_if = "Vec::is_empty")]
    pub topic: Vec<String>,
    /// The project's dependencies.
    #[serde(default, deserialize_with = "list_or_null", skip_serializing_if = "Vec::is_empty")]
    pub usage: Vec<Usage>,
}

fn list_or_null<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

impl ProjectInfo {
    /// Returns the field to change if the publisher and name do not form an IRI.
    pub(crate) fn field_that_prevents_iri(&self) -> &'static str {
        match self.publisher.as_deref().and_then(super::publisher_part) {
            Some(_) => "name",
            None => "publisher",
        }
    }

    /// Returns the `pkg:sysand` identifier, if the publisher and name are valid in one.
    pub fn iri(&self) -> Option<Iri> {
        Iri::from_names(self.publisher.as_deref()?, &self.name)
    }
}

/// The known fields of `.meta.json`, in canonical order. Values are kept exactly as written.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object with `index` and `created`")]
#[non_exhaustive]
pub struct ProjectMeta {
    /// The file that declares each top-level name.
    pub index: IndexMap<String, String>,
    /// When the project was created, as an RFC 3339 timestamp.
    pub created: String,
    /// The IRI of the language release that the model is written in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metamodel: Option<String>,
    /// Whether the model files include derived properties.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub includes_derived: Option<bool>,
    /// Whether the model files include implied relationships.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub includes_implied: Option<bool>,
    /// The model files, each with its checksum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checksum: Option<IndexMap<String, Checksum>>,
}

/// The checksum of one model file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Checksum {
    /// The digest, in hex. It is empty if the algorithm is `NONE`.
    pub value: String,
    /// The algorithm, such as `SHA256` or `NONE`.
    pub algorithm: String,
}

impl Checksum {
    pub(crate) const NO_ALGORITHM: &str = "NONE";

    /// Returns the placeholder for a checksum that `build` will compute.
    pub(crate) fn none() -> Self {
        Self { value: String::new(), algorithm: Self::NO_ALGORITHM.to_owned() }
    }

    pub(crate) fn sha256(digest: Digest) -> Self {
        Self { value: digest.hex(), algorithm: "SHA256".to_owned() }
    }

    pub(crate) fn is_sha256(&self) -> bool {
        self.algorithm == "SHA256"
    }
}

impl ProjectMeta {
    /// Returns the top-level names that the project exports, sorted.
    pub fn exports(&self) -> Vec<String> {
        let mut exports: Vec<_> = self.index.keys().cloned().collect();
        exports.sort();
        exports
    }

    pub(crate) fn checksums(&self) -> impl Iterator<Item = (&String, &Checksum)> {
        self.checksum.iter().flatten()
    }

    /// Returns the paths of the model files as written, including duplicates.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &String> {
        self.checksums().map(|(path, _)| path).chain(self.index.values())
    }
}

/// The two JSON files of a project.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Manifest {
    /// The contents of `.project.json`.
    pub info: ProjectInfo,
    /// The contents of `.meta.json`.
    pub meta: ProjectMeta,
}

/// A `project_digest` in its current form, and in the form that clients before sysand 0.1.0 wrote.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProjectDigest {
    /// The form to write.
    pub current: Digest,
    /// The form that includes `"usage":[]`. It equals `current` if the project has dependencies.
    pub earlier: Digest,
}

impl ProjectDigest {
    /// Whether `expected` equals either form.
    pub fn matches(&self, expected: Digest) -> bool {
        expected == self.current || expected == self.earlier
    }
}

impl Manifest {
    /// Creates a manifest from the contents of the two files.
    pub fn new(info: ProjectInfo, meta: ProjectMeta) -> Self {
        Self { info, meta }
    }

    /// Computes `project_digest`.
    ///
    /// `file_digest` is called for each file whose listed checksum is not SHA-256. If it returns
    /// `None`, so does this function.
    pub fn project_digest(
        &self,
        file_digest: impl Fn(&str) -> Option<Digest>,
    ) -> Option<ProjectDigest> {
        let mut meta = self.meta.clone();
        for (file, checksum) in meta.checksum.iter_mut().flatten() {
            if checksum.is_sha256() {
                checksum.value.make_ascii_lowercase();
            } else {
                *checksum = Checksum::sha256(file_digest(file)?);
            }
        }
        let info = serde_json::to_string(&self.info).ok()?;
        let meta = serde_json::to_string(&meta).ok()?;
        let current = Digest::of(format!("{info}{meta}"));
        let earlier = match info.strip_suffix('}') {
            Some(open) if self.info.usage.is_empty() => {
                Digest::of(format!("{open},\"usage\":[]}}{meta}"))
            }
            _ => current,
        };
        Some(ProjectDigest { current, earlier })
    }
}
