//! Dependencies: as written in a manifest, and as checked for the solver.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use semver::{Op, Version, VersionReq};
use serde::{Deserialize, Serialize};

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
    /// A project in a folder, relative to the project that declares it.
    Dir {
        /// The folder.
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
}

impl TryFrom<UsageFields> for Usage {
    type Error = &'static str;

    fn try_from(fields: UsageFields) -> Result<Self, Self::Error> {
        match (fields.resource, fields.dir, fields.kpar_path, fields.publisher.zip(fields.name)) {
            (Some(resource), None, None, _) => {
                Ok(Self::Resource { resource, constraint: fields.constraint })
            }
            (None, Some(dir), None, Some((publisher, name))) => {
                Ok(Self::Dir { dir, publisher, name })
            }
            (None, None, Some(kpar_path), Some((publisher, name))) => {
                Ok(Self::Kpar { kpar_path, publisher, name })
            }
            _ => Err("a usage needs `resource`, or else `dir` or `kpar_path` with `publisher` \
                      and `name`"),
        }
    }
}

/// How a usage points at its project.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UsageTarget<'a> {
    Resource(&'a str),
    Dir(&'a str),
    Kpar(&'a str),
}

impl Usage {
    /// The project that is used. Other spellings of a standard library become its listed IRI.
    pub fn iri(&self) -> Result<Iri> {
        match self {
            Self::Resource { resource, .. } => Iri::parse(resource).map(standard::listed_spelling),
            Self::Dir { publisher, name, .. } | Self::Kpar { publisher, name, .. } => {
                Ok(Iri::for_local(publisher, name))
            }
        }
    }

    /// The constraint as written.
    pub fn constraint(&self) -> Option<&str> {
        match self {
            Self::Resource { constraint, .. } => constraint.as_deref(),
            _ => None,
        }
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
            Self::Dir { dir, .. } => UsageTarget::Dir(dir),
            Self::Kpar { kpar_path, .. } => UsageTarget::Kpar(kpar_path),
        }
    }

    /// The path or `file:` IRI, if the usage points at the reader's own disk.
    pub fn local_path(&self) -> Option<&str> {
        match self.target() {
            UsageTarget::Dir(path) | UsageTarget::Kpar(path) => Some(path),
            UsageTarget::Resource(text) => {
                let scheme = text.split_once(':')?.0.to_ascii_lowercase();
                matches!(scheme.as_str(), "file" | "git+file").then_some(text)
            }
        }
    }
}

/// A version constraint that remembers its text, for reports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Constraint(Arc<(String, VersionReq)>);

impl Constraint {
    /// Whether `version` is allowed, by the rules of [`VersionReq::matches`].
    pub fn matches(&self, version: &Version) -> bool {
        self.0.1.matches(version)
    }

    /// Whether it rules out this stable version, and every lower one.
    pub(crate) fn is_above(&self, version: &Version) -> bool {
        self.misses(version).any(|is_too_low| is_too_low)
    }

    /// Whether it rules out this stable version, and every higher one.
    pub(crate) fn is_below(&self, version: &Version) -> bool {
        self.misses(version).any(|is_too_low| !is_too_low)
    }

    /// For each comparator that `version` fails, whether that is by being too low.
    fn misses(&self, version: &Version) -> impl Iterator<Item = bool> {
        self.0.1.comparators.iter().filter(|it| !it.matches(version)).map(|it| match it.op {
            Op::Greater | Op::GreaterEq => true,
            Op::Less | Op::LessEq => false,
            _ => {
                (version.major, version.minor, version.patch)
                    < (it.major, it.minor.unwrap_or(0), it.patch.unwrap_or(0))
            }
        })
    }

    /// The text as its author wrote it.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    /// Parses a constraint from a command line, where `v1.2` and `==1.2.0` are accepted too.
    pub(crate) fn from_argument(text: &str) -> Result<Self> {
        text.parse().or_else(|error| Self::normalize_syntax(text).parse().map_err(|_| error))
    }

    /// The one version that a command such as `clone` takes `1.2.0` or `=1.2.0` to mean.
    pub(crate) fn exact_version(&self) -> Option<Version> {
        Version::parse(self.as_str().trim().trim_start_matches('=').trim_start()).ok()
    }

    /// Removes git's `v` before a version number, and turns pip's `==` into `=`.
    pub(crate) fn normalize_syntax(text: &str) -> String {
        let text = text.replace("==", "=");
        let mut plain = String::new();
        let mut characters = text.chars().peekable();
        while let Some(character) = characters.next() {
            let starts_version =
                plain.is_empty() || plain.ends_with(['=', '<', '>', '^', '~', ',', ' ']);
            let is_prefix = matches!(character, 'v' | 'V')
                && characters.peek().is_some_and(char::is_ascii_digit);
            if !(starts_version && is_prefix) {
                plain.push(character);
            }
        }
        plain
    }

    /// What `text`, which is no constraint, was probably meant as.
    pub(crate) fn likely_meant(text: &str) -> Option<String> {
        with_commas(&Self::normalize_syntax(text))
    }
}

impl FromStr for Constraint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match VersionReq::parse(text) {
            Ok(parsed) => Ok(Self(Arc::new((text.to_owned(), parsed)))),
            Err(cause) => Err(Error::input(format!("`{text}` is not a version constraint"))
                .caused_by(cause)
                .hint(match Self::likely_meant(text) {
                    Some(right) => format!("write `{right}`"),
                    None => "write a constraint such as `^1.2`, `=1.2.3` or `>=1, <2`".to_owned(),
                })),
        }
    }
}

/// Corrects npm's habit of separating comparators by spaces alone.
fn with_commas(text: &str) -> Option<String> {
    let mut mended = String::new();
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        if mended.ends_with(|c: char| c.is_ascii_alphanumeric() || c == '*') {
            mended.push_str(", ");
        }
        mended.push_str(word);
    }
    (!text.contains(" - ") && VersionReq::parse(&mended).is_ok()).then_some(mended)
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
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
    /// A requirement of `iri`.
    pub fn new(iri: Iri, constraint: Option<Constraint>) -> Self {
        Self { iri, constraint }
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
