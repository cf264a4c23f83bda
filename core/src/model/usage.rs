//! Defines dependencies. A [`Usage`] is a dependency as written in a manifest, and a
//! [`Requirement`] is a dependency that has been validated for the solver.

use std::collections::BTreeMap;
use std::fmt;

use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::constraint::{Constraint, as_range};
use super::iri::{Iri, NAME_RULE};
use super::standard;
use crate::{Error, Result};

/// A dependency, which KerML calls a *usage*.
///
/// The text is kept exactly as its author wrote it, because `project_digest` covers that text.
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
        /// The publisher of the project in the directory.
        publisher: String,
        /// The name of the project in the directory.
        name: String,
    },
    /// A project in an archive, relative to the project that declares it.
    Kpar {
        /// The archive.
        kpar_path: String,
        /// The publisher of the project in the archive.
        publisher: String,
        /// The name of the project in the archive.
        name: String,
    },
    /// A project in an index, identified by the publisher and name in its manifest. sysand 0.2.1
    /// cannot read this form.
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
        /// The publisher of the project in the archive.
        publisher: String,
        /// The name of the project in the archive.
        name: String,
    },
    /// A project in an archive at a URL. The URL is also the project's IRI. sysand 0.2.1 cannot
    /// read this form.
    #[non_exhaustive]
    KparUrl {
        /// The `http(s)` URL of the archive.
        #[serde(rename = "kparUrl")]
        kpar_url: String,
        /// The publisher of the project in the archive. A standard library has no publisher.
        #[serde(skip_serializing_if = "Option::is_none")]
        publisher: Option<String>,
        /// The name of the project in the archive.
        name: String,
    },
}

/// The fields of every form of [`Usage`]. Deserializing these first gives better errors than
/// serde's "did not match any variant".
#[derive(Deserialize)]
#[serde(expecting = "a dependency such as {\"resource\": \"pkg:sysand/acme/units\"}")]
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
        // sysand 0.2.1 ignores unknown keys, so Kerpin does too in the forms that it can read.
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
                // An unknown key could specify a kind of source that Kerpin does not support yet.
                if let Some(key) = others.keys().next() {
                    return Err(format!("the dependency `{name}` has the unknown key `{key}`"));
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
                        "the dependency on the archive `{name}` cannot have a `versionConstraint`"
                    )),
                    _ => Err(NO_KNOWN_FORM.to_owned()),
                }
            }
            _ => Err(NO_KNOWN_FORM.to_owned()),
        }
    }
}

const NO_KNOWN_FORM: &str = "a dependency needs either `resource`, or `publisher` and `name` with \
                             at most one of `dir`, `kpar_path`, `kparPath` and `kparUrl`";

fn take_text(fields: &mut BTreeMap<String, Value>, key: &str) -> Result<Option<String>, String> {
    match fields.remove(key) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(_) => Err(format!("`{key}` is not a string")),
    }
}

/// How a dependency identifies its project.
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
    /// Returns the text to search for in `.project.json`, so that an error can give a line number.
    pub(crate) fn text(self) -> &'a str {
        let (Self::Resource(text) | Self::Index(text) | Self::Dir(text) | Self::Kpar(text)) = self;
        text
    }
}

impl Usage {
    /// Returns the IRI of the dependency. A standard library always gets its canonical IRI.
    pub fn iri(&self) -> Result<Iri> {
        match self {
            Self::Resource { resource, .. } => Iri::parse(resource).map(standard::canonical_iri),
            Self::KparUrl { kpar_url, .. } => {
                let iri = Iri::parse(kpar_url)?;
                if !matches!(iri.scheme(), "http" | "https") {
                    return Err(Error::input(format!("`{iri}` is not an `http(s)` URL"))
                        .hint("use `kparPath` for an archive on this machine"));
                }
                Ok(standard::canonical_iri(iri))
            }
            Self::Index { publisher, name, .. } => {
                Iri::from_names(publisher, name).ok_or_else(|| {
                    Error::input(format!(
                    "the publisher `{publisher}` and the name `{name}` are not valid for a project \
                     in an index"
                ))
                .hint(format!("the publisher and the name must each have {NAME_RULE}"))
                })
            }
            Self::Dir { publisher, name, .. }
            | Self::Kpar { publisher, name, .. }
            | Self::KparPath { publisher, name, .. } => Ok(Iri::for_local(publisher, name)),
        }
    }

    /// Returns the constraint as written.
    pub fn constraint(&self) -> Option<&str> {
        match self {
            Self::Resource { constraint, .. } | Self::Index { constraint, .. } => {
                constraint.as_deref()
            }
            _ => None,
        }
    }

    /// Returns the JSON key whose value is [`UsageTarget::text`].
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

    /// Whether the dependency has one of the forms that were introduced after sysand 0.2.1.
    pub(crate) fn is_newer_form(&self) -> bool {
        matches!(self, Self::Index { .. } | Self::KparPath { .. } | Self::KparUrl { .. })
    }

    /// Whether this form of dependency can have a `versionConstraint`.
    pub(crate) fn takes_constraint(&self) -> bool {
        matches!(self, Self::Resource { .. } | Self::Index { .. })
    }

    /// Parses the IRI and the constraint.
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

    /// Returns the path or `file:` IRI, if the dependency refers to the local file system.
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

/// A dependency whose IRI and constraint have been parsed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Requirement {
    /// The project that is required.
    pub iri: Iri,
    /// The versions allowed. `None` allows every version, including pre-releases.
    pub constraint: Option<Constraint>,
}

impl Requirement {
    /// Converts the requirement to the form that a manifest uses.
    pub(crate) fn to_usage(&self) -> Usage {
        let constraint = self.constraint.as_ref().map(Constraint::to_string);
        Usage::Resource { resource: self.iri.to_string(), constraint }
    }

    /// Creates a requirement on the project `iri`.
    pub fn new(iri: Iri, constraint: Option<Constraint>) -> Self {
        Self { iri, constraint }
    }

    /// Creates a requirement that only `version` of `iri` satisfies.
    pub(crate) fn exactly(iri: &Iri, version: impl fmt::Display) -> Result<Self> {
        Ok(Self::new(iri.clone(), Some(format!("={version}").parse()?)))
    }

    /// Whether `version` satisfies the requirement.
    pub fn allows(&self, version: &Version) -> bool {
        self.constraint.as_ref().is_none_or(|constraint| constraint.matches(version))
    }
}

/// Formats the requirement for a message. A bare version is shown as a range: `acme/units ^1.0`.
impl fmt::Display for Requirement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.iri.short())?;
        match &self.constraint {
            Some(constraint) => write!(f, " {}", as_range(constraint.as_str())),
            None => Ok(()),
        }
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
