//! `.project.json`, `.meta.json`, and the digest of the two.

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

/// The known fields of `.project.json`, in canonical order and with their text untouched.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(expecting = "an object with `name` and `version`")]
#[non_exhaustive]
pub struct ProjectInfo {
    /// The project's name.
    pub name: String,
    /// Who publishes it; with the name, this makes its `pkg:sysand` IRI.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub publisher: Option<String>,
    /// What it is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// As written; an index takes only semver.
    pub version: String,
    /// An SPDX expression.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub license: Option<String>,
    /// Who looks after it.
    #[serde(default, deserialize_with = "list_or_null", skip_serializing_if = "Vec::is_empty")]
    pub maintainer: Vec<String>,
    /// Its home page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub website: Option<String>,
    /// Words to find it by.
    #[serde(default, deserialize_with = "list_or_null", skip_serializing_if = "Vec::is_empty")]
    pub topic: Vec<String>,
    /// The projects that it depends on.
    #[serde(default, deserialize_with = "list_or_null", skip_serializing_if = "Vec::is_empty")]
    pub usage: Vec<Usage>,
}

fn list_or_null<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

impl ProjectInfo {
    /// The `pkg:sysand` identifier that the publisher and name give, if they fit that form.
    pub fn iri(&self) -> Option<Iri> {
        Iri::from_names(self.publisher.as_deref()?, &self.name)
    }
}

/// The known fields of `.meta.json`, in canonical order and with their text untouched.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object with `index` and `created`")]
#[non_exhaustive]
pub struct ProjectMeta {
    /// The file of each top-level symbol.
    pub index: IndexMap<String, String>,
    /// When the project was made, as an RFC 3339 time.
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
    /// The digest, in hex; empty if the algorithm is `NONE`.
    pub value: String,
    /// Such as `SHA256` or `NONE`.
    pub algorithm: String,
}

impl Checksum {
    pub(crate) const NO_ALGORITHM: &str = "NONE";

    /// Marks a file whose checksum is left for `build`.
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
    /// The symbols that the project exports, sorted.
    pub fn exports(&self) -> Vec<String> {
        let mut exports: Vec<_> = self.index.keys().cloned().collect();
        exports.sort();
        exports
    }

    pub(crate) fn checksums(&self) -> impl Iterator<Item = (&String, &Checksum)> {
        self.checksum.iter().flatten()
    }

    /// The model files as they are written, each as often as it is.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &String> {
        self.checksums().map(|(path, _)| path).chain(self.index.values())
    }
}

/// The two JSON files of a project.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Manifest {
    /// `.project.json`.
    pub info: ProjectInfo,
    /// `.meta.json`.
    pub meta: ProjectMeta,
}

/// A `project_digest` in today's form, and in the form that clients before sysand 0.1.0 wrote.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProjectDigest {
    /// The form to write.
    pub current: Digest,
    /// The form with `"usage":[]`; the same as `current` for a project that has usages.
    pub earlier: Digest,
}

impl ProjectDigest {
    /// Whether `promised` is either form.
    pub fn matches(&self, promised: Digest) -> bool {
        promised == self.current || promised == self.earlier
    }
}

impl Manifest {
    /// Pairs the two files.
    pub fn new(info: ProjectInfo, meta: ProjectMeta) -> Self {
        Self { info, meta }
    }

    /// Computes `project_digest`. `file_digest` is asked for each file whose listed checksum is
    /// not SHA-256; if it cannot answer, there is no digest.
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
