//! Dependencies: as written in a manifest, and as checked for the solver.

use std::collections::BTreeMap;
use std::fmt;

use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::constraint::Constraint;
use super::iri::Iri;
use super::standard;
use crate::{Error, Result};

/// A dependency exactly as its author wrote it, because the text counts towards `project_digest`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, try_from = "UsageFields")]
#[non_exhaustive]
pub enum Usage {
    /// A project named by an IRI.
    Resource {
        /// The IRI.
        resource: String,
        /// The versions allowed.
        #[serde(rename = "versionConstraint", skip_serializing_if = "Option::is_none")]
        constraint: Option<String>,
    },
    /// A project in a directory, relative to the project that declares it.
    Dir {
        /// The directory.
        dir: String,
        /// The publisher of the project there.
        publisher: String,
        /// The name of the project there.
        name: String,
    },
    /// A project in an archive, relative to the project that declares it.
    Kpar {
        /// The archive.
        kpar_path: String,
        /// The publisher of the project there.
        publisher: String,
        /// The name of the project there.
        name: String,
    },
    /// A project in an index, named as its own manifest names it. sysand 0.2.1 cannot read this form.
    #[non_exhaustive]
    Index {
        /// The publisher of the project.
        publisher: String,
        /// The name of the project.
        name: String,
        /// The versions allowed.
        #[serde(rename = "versionConstraint", skip_serializing_if = "Option::is_none")]
        constraint: Option<String>,
    },
    /// The same as [`Usage::Kpar`], with the key `kparPath`. sysand 0.2.1 cannot read this form.
    #[non_exhaustive]
    KparPath {
        /// The archive.
        #[serde(rename = "kparPath")]
        kpar_path: String,
        /// The publisher of the project there.
        publisher: String,
        /// The name of the project there.
        name: String,
    },
    /// A project in an archive at a URL, which is also its IRI. sysand 0.2.1 cannot read this form.
    #[non_exhaustive]
    KparUrl {
        /// The `http(s)` URL of the archive.
        #[serde(rename = "kparUrl")]
        kpar_url: String,
        /// The publisher of the project there. A standard library has none.
        #[serde(skip_serializing_if = "Option::is_none")]
        publisher: Option<String>,
        /// The name of the project there.
        name: String,
    },
}

/// Read first, so that a wrong usage gets a better message than "matched no variant".
#[derive(Deserialize)]
#[serde(expecting = "a usage such as {\"resource\": \"pkg:sysand/acme/units\"}")]
struct UsageFields {
    resource: Option<String>,
    #[serde(rename = "versionConstraint")]
    constraint: Option<String>,
    dir: Option<String>,
    kpar_path: Option<String>,
    publisher: Option<String>,
    name: Option<String>,
    #[serde(flatten)]
    others: BTreeMap<String, Value>,
}

impl TryFrom<UsageFields> for Usage {
    type Error = String;

    fn try_from(fields: UsageFields) -> Result<Self, String> {
        let UsageFields { resource, constraint, dir, kpar_path, publisher, name, mut others } =
            fields;
        // The forms that sysand 0.2.1 reads ignore unknown keys, as that release does.
        match (resource, dir, kpar_path, publisher, name) {
            (Some(resource), None, None, ..) => Ok(Self::Resource { resource, constraint }),
            (None, Some(dir), None, Some(publisher), Some(name)) => {
                Ok(Self::Dir { dir, publisher, name })
            }
            (None, None, Some(kpar_path), Some(publisher), Some(name)) => {
                Ok(Self::Kpar { kpar_path, publisher, name })
            }
            (None, None, None, publisher, Some(name)) => {
                let path = take_text(&mut others, "kparPath")?;
                let url = take_text(&mut others, "kparUrl")?;
                // An unknown key could name the source of a kind of usage that is newer than Kerpin.
                if let Some(key) = others.keys().next() {
                    return Err(format!("the usage of `{name}` has the unknown key `{key}`"));
                }
                match (path, url, publisher, constraint) {
                    (None, None, Some(publisher), constraint) => {
                        Ok(Self::Index { publisher, name, constraint })
                    }
                    (Some(kpar_path), None, Some(publisher), None) => {
                        Ok(Self::KparPath { kpar_path, publisher, name })
                    }
                    (None, Some(kpar_url), publisher, None) => {
                        Ok(Self::KparUrl { kpar_url, publisher, name })
                    }
                    (Some(_), None, _, Some(_)) | (None, Some(_), _, Some(_)) => Err(format!(
                        "the usage of the archive `{name}` cannot have a `versionConstraint`"
                    )),
                    _ => Err(NO_KNOWN_FORM.to_owned()),
                }
            }
            _ => Err(NO_KNOWN_FORM.to_owned()),
        }
    }
}

const NO_KNOWN_FORM: &str = "a usage needs `resource`, or else `publisher` and `name` with at most \
                             one of `dir`, `kpar_path`, `kparPath` and `kparUrl`";

fn take_text(fields: &mut BTreeMap<String, Value>, key: &str) -> Result<Option<String>, String> {
    match fields.remove(key) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(_) => Err(format!("`{key}` is not a string")),
    }
}

/// How a usage points at its project.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UsageTarget<'a> {
    /// An IRI, or the URL of an archive.
    Resource(&'a str),
    /// The name of a project in an index.
    Index(&'a str),
    Dir(&'a str),
    Kpar(&'a str),
}

impl<'a> UsageTarget<'a> {
    /// The text to look for in `.project.json` when a message points at the usage.
    pub(crate) fn text(self) -> &'a str {
        let (Self::Resource(text) | Self::Index(text) | Self::Dir(text) | Self::Kpar(text)) = self;
        text
    }
}

impl Usage {
    /// The project that is used. Other spellings of a standard library become its listed IRI.
    pub fn iri(&self) -> Result<Iri> {
        match self {
            Self::Resource { resource, .. } => Iri::parse(resource).map(standard::listed_spelling),
            Self::KparUrl { kpar_url, .. } => {
                let iri = Iri::parse(kpar_url)?;
                if !matches!(iri.scheme(), "http" | "https") {
                    return Err(Error::input(format!("`{iri}` is not an `http(s)` URL"))
                        .hint("use `kparPath` for an archive on this machine"));
                }
                Ok(standard::listed_spelling(iri))
            }
            Self::Index { publisher, name, .. } => Iri::from_names(publisher, name).ok_or_else(|| {
                Error::input(format!(
                    "no index can hold a project with the publisher `{publisher}` and the name `{name}`"
                ))
                .hint("use 3 to 50 letters, digits and single inner spaces or hyphens in each")
            }),
            Self::Dir { publisher, name, .. }
            | Self::Kpar { publisher, name, .. }
            | Self::KparPath { publisher, name, .. } => Ok(Iri::for_local(publisher, name)),
        }
    }

    /// The constraint as written.
    pub fn constraint(&self) -> Option<&str> {
        match self {
            Self::Resource { constraint, .. } | Self::Index { constraint, .. } => {
                constraint.as_deref()
            }
            _ => None,
        }
    }

    /// The key whose value is [`UsageTarget::text`].
    pub(crate) fn target_key(&self) -> &'static str {
        match self {
            Self::Resource { .. } => "resource",
            Self::Dir { .. } => "dir",
            Self::Kpar { .. } => "kpar_path",
            Self::Index { .. } => "name",
            Self::KparPath { .. } => "kparPath",
            Self::KparUrl { .. } => "kparUrl",
        }
    }

    /// Whether the usage has one of the forms that were designed after sysand 0.2.1.
    pub(crate) fn is_typed(&self) -> bool {
        matches!(self, Self::Index { .. } | Self::KparPath { .. } | Self::KparUrl { .. })
    }

    /// Whether this form of usage can have a `versionConstraint`.
    pub(crate) fn takes_constraint(&self) -> bool {
        matches!(self, Self::Resource { .. } | Self::Index { .. })
    }

    /// Checks the IRI and the constraint.
    pub fn requirement(&self) -> Result<Requirement> {
        Ok(Requirement {
            iri: self.iri()?,
            constraint: self.constraint().map(str::parse).transpose()?,
        })
    }

    pub(crate) fn target(&self) -> UsageTarget<'_> {
        match self {
            Self::Resource { resource, .. } => UsageTarget::Resource(resource),
            Self::KparUrl { kpar_url, .. } => UsageTarget::Resource(kpar_url),
            Self::Index { name, .. } => UsageTarget::Index(name),
            Self::Dir { dir, .. } => UsageTarget::Dir(dir),
            Self::Kpar { kpar_path, .. } | Self::KparPath { kpar_path, .. } => {
                UsageTarget::Kpar(kpar_path)
            }
        }
    }

    /// The path or `file:` IRI, if the usage points at the reader's own disk.
    pub fn local_path(&self) -> Option<&str> {
        match self.target() {
            UsageTarget::Dir(path) | UsageTarget::Kpar(path) => Some(path),
            UsageTarget::Index(_) => None,
            UsageTarget::Resource(text) => {
                let scheme = text.split_once(':')?.0.to_ascii_lowercase();
                matches!(scheme.as_str(), "file" | "git+file").then_some(text)
            }
        }
    }
}

/// A usage that has been checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Requirement {
    /// The project that is used.
    pub iri: Iri,
    /// The versions allowed. Without one every version is, pre-releases too.
    pub constraint: Option<Constraint>,
}

impl Requirement {
    /// The usage that a manifest would have for it.
    pub(crate) fn to_usage(&self) -> Usage {
        let constraint = self.constraint.as_ref().map(Constraint::to_string);
        Usage::Resource { resource: self.iri.to_string(), constraint }
    }

    /// A requirement of `iri`.
    pub fn new(iri: Iri, constraint: Option<Constraint>) -> Self {
        Self { iri, constraint }
    }

    /// A requirement that only `version` of `iri` satisfies.
    pub(crate) fn exactly(iri: &Iri, version: impl fmt::Display) -> Result<Self> {
        Ok(Self::new(iri.clone(), Some(format!("={version}").parse()?)))
    }

    /// Whether `version` satisfies it.
    pub fn allows(&self, version: &Version) -> bool {
        self.constraint.as_ref().is_none_or(|constraint| constraint.matches(version))
    }
}

impl fmt::Display for Requirement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.iri.short())?;
        self.constraint.iter().try_for_each(|constraint| write!(f, " {constraint}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_names_its_project_and_is_written_back_in_canonical_order() {
        let units = "pkg:sysand/acme-corp/units";
        for (text, iri) in [
            (r#"{"resource":"urn:x:y","versionConstraint":"1"}"#, "urn:x:y"),
            (r#"{"publisher":"Acme Corp","name":"Units","versionConstraint":"1"}"#, units),
            (r#"{"publisher":"Acme Corp","name":"Units"}"#, units),
            (r#"{"dir":"a","publisher":"Acme Corp","name":"Units"}"#, units),
            (r#"{"kpar_path":"a","publisher":"Acme Corp","name":"Units"}"#, units),
            (r#"{"kparPath":"a","publisher":"Acme Corp","name":"Units"}"#, units),
            (r#"{"kparUrl":"https://h.example/a.kpar","name":"A"}"#, "https://h.example/a.kpar"),
        ] {
            let usage: Usage = serde_json::from_str(text).unwrap();
            assert_eq!(usage.iri().unwrap().as_str(), iri);
            assert_eq!(serde_json::to_string(&usage).unwrap(), text);
        }
    }

    #[test]
    fn an_unknown_key_is_an_error_only_in_the_forms_after_sysand_0_2_1() {
        for (keys, is_valid) in [
            (r#""resource":"urn:x:y","gitUrl":"a""#, true),
            (r#""dir":"a","note":1"#, true),
            (r#""versionConstraint":"1","gitUrl":"a""#, false),
            (r#""kparPath":"a","note":1"#, false),
            (r#""kparPath":"a","versionConstraint":"1""#, false),
            (r#""kparPath":"a","kparUrl":"https://h.example/""#, false),
        ] {
            let text = format!(r#"{{"publisher":"acme","name":"units",{keys}}}"#);
            assert_eq!(serde_json::from_str::<Usage>(&text).is_ok(), is_valid, "{text}");
        }
    }
}
