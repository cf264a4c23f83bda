//! One version of a project: as it is offered, and as it is locked.

use std::fmt;
use std::path::{Path, PathBuf};

use semver::Version;
use serde::{Deserialize, Serialize};

use super::git_selection::GitSelection;
use super::git_url::{Commit, GitUrl};
use super::history::{Deprecation, Moment};
use super::location::Location;
use super::manifest::Manifest;
use super::standard::Library;
use super::usage::Usage;
use crate::digest::Digest;

/// Where a release stands. It only ever moves down this list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It can be chosen.
    #[default]
    Available,
    /// It is never newly chosen, but a lockfile that pins it still installs.
    Yanked,
    /// Its files are gone.
    Removed,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Available => "available",
            Self::Yanked => "yanked",
            Self::Removed => "removed",
        })
    }
}

/// A version that is listed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Release {
    /// Its version.
    pub version: Version,
    /// Whether it can still be chosen or installed.
    pub status: Status,
    /// Why it was yanked or removed.
    pub reason: Option<String>,
    /// When its index took it, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published: Option<Moment>,
    /// It is chosen and installed all the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deprecation: Option<Box<Deprecation>>,
    /// The movable names that it has now.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// The fingerprints of the keys that its index says have signed it. Nothing has verified that.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub signers: Vec<String>,
}

impl Release {
    /// An available release.
    pub fn new(version: Version) -> Self {
        Self {
            version,
            status: Status::Available,
            reason: None,
            published: None,
            deprecation: None,
            tags: Vec::new(),
            signers: Vec::new(),
        }
    }

    /// "yanked", or "yanked (the reason)".
    pub fn standing(&self) -> String {
        match &self.reason {
            Some(reason) => format!("{} ({reason})", self.status),
            None => self.status.to_string(),
        }
    }
}

impl From<Version> for Release {
    fn from(version: Version) -> Self {
        Self::new(version)
    }
}

/// The exact bytes of an archive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ArchivePin {
    /// `kpar_size`.
    pub size: u64,
    /// `kpar_digest`.
    pub digest: Digest,
}

impl ArchivePin {
    /// Pins `size` bytes that hash to `digest`.
    pub fn new(size: u64, digest: Digest) -> Self {
        Self { size, digest }
    }
}

/// Where a project's files come from, with what it takes to verify them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// A `.kpar` file.
    #[non_exhaustive]
    Archive {
        /// Where the file is.
        location: Location,
        /// The size and digest that the file must have.
        pin: ArchivePin,
        /// The digest that its manifests must have, if one is promised.
        project_digest: Option<Digest>,
        /// Whether a tree index lists it. Its URL is then locked as `index_kpar`, and is taken to
        /// lie three directories below that index.
        in_tree_index: bool,
    },
    /// A project directory, which is copied.
    #[non_exhaustive]
    Folder {
        /// Where the directory is.
        location: Location,
        /// The digest that its manifests must have.
        project_digest: Digest,
        /// Covers the model files that have no entry in `checksum`, and so escape `project_digest`.
        files_digest: Option<Digest>,
    },
    /// A project directory, which is used in place.
    Editable(PathBuf),
    /// A project in a repository.
    #[non_exhaustive]
    Git {
        /// Where the repository is.
        url: GitUrl,
        /// The tag, branch or revision that was asked for, and the project's directory.
        selection: GitSelection,
        /// Absent in a lockfile that sysand wrote.
        commit: Option<Commit>,
    },
}

impl Source {
    /// The `.kpar` file at `location`, which has to have the size and digest of `pin`.
    ///
    /// If a `project_digest` is given, the manifests in the archive have to match it too.
    pub fn archive(location: Location, pin: ArchivePin, project_digest: Option<Digest>) -> Self {
        Self::Archive { location, pin, project_digest, in_tree_index: false }
    }

    /// The name of its variant in JSON output.
    #[doc(hidden)]
    pub fn kind_name(&self) -> &'static str {
        match self {
            Self::Archive { .. } => "archive",
            Self::Folder { .. } => "folder",
            Self::Editable(_) => "editable",
            Self::Git { .. } => "git",
        }
    }

    /// The `project_digest`, where the source records one.
    pub fn project_digest(&self) -> Option<Digest> {
        match self {
            Self::Archive { project_digest, .. } => *project_digest,
            Self::Folder { project_digest, .. } => Some(*project_digest),
            Self::Editable(_) | Self::Git { .. } => None,
        }
    }

    /// The size and digest, if the source is an archive. Other kinds pin their files in other ways.
    pub fn pin(&self) -> Option<ArchivePin> {
        match self {
            Self::Archive { pin, .. } => Some(*pin),
            Self::Folder { .. } | Self::Editable(_) | Self::Git { .. } => None,
        }
    }

    /// The place of an archive or of a directory that is copied.
    pub fn location(&self) -> Option<&Location> {
        match self {
            Self::Archive { location, .. } | Self::Folder { location, .. } => Some(location),
            Self::Editable(_) | Self::Git { .. } => None,
        }
    }

    /// The path, if the files are on this machine.
    pub(crate) fn path(&self) -> Option<&Path> {
        match (self, self.location()) {
            (Self::Editable(path), _) | (_, Some(Location::Path(path))) => Some(path),
            _ => None,
        }
    }

    pub(crate) fn path_mut(&mut self) -> Option<&mut PathBuf> {
        match self {
            Self::Editable(path)
            | Self::Archive { location: Location::Path(path), .. }
            | Self::Folder { location: Location::Path(path), .. } => Some(path),
            _ => None,
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Archive { location, .. } | Self::Folder { location, .. } => location.fmt(f),
            Self::Editable(path) => path.display().fmt(f),
            Self::Git { url, .. } => url.fmt(f),
        }
    }
}

/// What a lockfile needs to know of one version.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Project {
    /// The name in its manifest.
    pub name: String,
    /// The publisher in its manifest.
    pub publisher: Option<String>,
    /// As written: a user's own project need not be semver.
    pub version: String,
    /// The top-level symbols, sorted.
    pub exports: Vec<String>,
    /// What it depends on, as its author wrote it.
    pub usages: Vec<Usage>,
    /// Absent for a standard library that modelling tools supply.
    pub source: Option<Source>,
}

impl Project {
    /// The project that `manifest` describes.
    pub fn new(manifest: &Manifest, source: Source) -> Self {
        Self::with_source(manifest, Some(source))
    }

    pub(crate) fn with_source(manifest: &Manifest, source: Option<Source>) -> Self {
        Self {
            name: manifest.info.name.clone(),
            publisher: manifest.info.publisher.clone(),
            version: manifest.info.version.clone(),
            exports: manifest.meta.exports(),
            usages: manifest.info.usage.clone(),
            source,
        }
    }
}

/// The version by which constraints on a project are checked, given its `version` as written.
pub(crate) fn solver_version(
    version: &str,
    source: Option<&Source>,
) -> Result<Version, semver::Error> {
    match (Version::parse(version), source) {
        // sysand lets a project in development have any version.
        (Err(_), Some(Source::Editable(_))) => Ok(Version::new(0, 0, 0)),
        (parsed, _) => parsed,
    }
}

/// A project seen for the first time, with the source that pins it from now on.
#[derive(Debug, Clone)]
pub(crate) struct OpenedProject {
    pub manifest: Manifest,
    pub source: Source,
}

impl OpenedProject {
    pub(crate) fn project(&self) -> Project {
        Project::new(&self.manifest, self.source.clone())
    }
}

impl Library {
    /// The library as it is locked by default: with no source.
    pub(crate) fn project(&self) -> Project {
        let usage = |iri: &&str| Usage::Resource { resource: (*iri).to_owned(), constraint: None };
        Project {
            name: self.name.to_owned(),
            publisher: None,
            version: self.version.to_owned(),
            exports: self.exports.split(' ').map(str::to_owned).collect(),
            usages: self.usages.iter().map(usage).collect(),
            source: None,
        }
    }
}
