//! Describes one version of a project, as an index lists it and as a lockfile records it.

use std::fmt;
use std::path::{Path, PathBuf};

use semver::Version;
use serde::{Deserialize, Serialize};

use super::dates::{Deprecation, Moment};
use super::git_selection::GitSelection;
use super::git_url::{Commit, GitUrl};
use super::location::Location;
use super::manifest::Manifest;
use super::standard::Library;
use super::usage::Usage;
use crate::digest::Digest;

/// The status of a release. A status can only change to a later variant in this list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// The release can be chosen.
    #[default]
    Available,
    /// The release is never newly chosen, but it can still be installed from an existing lockfile.
    Yanked,
    /// The release's files have been deleted.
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

/// A version of a project that an index lists.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Release {
    /// The version number.
    pub version: Version,
    /// Whether the release can still be chosen or installed.
    pub status: Status,
    /// Why the release was yanked or removed.
    pub reason: Option<String>,
    /// When the release was added to its index, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published: Option<Moment>,
    /// The deprecation notice. A deprecated release can still be chosen and installed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deprecation: Option<Box<Deprecation>>,
    /// The tags that currently point to the release.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// The fingerprints of the keys that signed the release, according to the index. They have not
    /// been verified.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub signers: Vec<String>,
}

impl Release {
    /// Creates an available release.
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

    /// Returns the status and its reason as text, such as "yanked" or "yanked (the reason)".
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

/// The size and digest that identify the exact bytes of an archive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ArchivePin {
    /// The size in bytes, which files record as `kpar_size`.
    pub size: u64,
    /// The digest, which files record as `kpar_digest`.
    pub digest: Digest,
}

impl ArchivePin {
    /// Pins `size` bytes that hash to `digest`.
    pub fn new(size: u64, digest: Digest) -> Self {
        Self { size, digest }
    }
}

/// The location of a project's files, and the digests that are needed to verify them.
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
        /// The digest that the project's manifests must have, if it is known.
        project_digest: Option<Digest>,
        /// Whether a tree index lists the archive. If so, the lockfile records the URL as
        /// `index_kpar`, and the index's root is assumed to be three directories above the archive.
        in_tree_index: bool,
    },
    /// A project directory, which is copied.
    #[non_exhaustive]
    Folder {
        /// Where the directory is.
        location: Location,
        /// The digest that the project's manifests must have.
        project_digest: Digest,
        /// The digest of the model files that have no entry in `checksum`. `project_digest` does
        /// not cover those files.
        files_digest: Option<Digest>,
    },
    /// A project directory, which is used in place.
    Editable(PathBuf),
    /// A project in a repository.
    #[non_exhaustive]
    Git {
        /// Where the repository is.
        url: GitUrl,
        /// The requested tag, branch or revision, and the project's directory.
        selection: GitSelection,
        /// The locked commit. It is absent if sysand wrote the lockfile.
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

    /// Returns the name of the variant in JSON output.
    #[doc(hidden)]
    pub fn kind_name(&self) -> &'static str {
        match self {
            Self::Archive { .. } => "archive",
            Self::Folder { .. } => "folder",
            Self::Editable(_) => "editable",
            Self::Git { .. } => "git",
        }
    }

    /// Returns the `project_digest`, if the source records it.
    pub fn project_digest(&self) -> Option<Digest> {
        match self {
            Self::Archive { project_digest, .. } => *project_digest,
            Self::Folder { project_digest, .. } => Some(*project_digest),
            Self::Editable(_) | Self::Git { .. } => None,
        }
    }

    /// Returns the size and digest, if the source is an archive. Other kinds of source are verified
    /// in other ways.
    pub fn pin(&self) -> Option<ArchivePin> {
        match self {
            Self::Archive { pin, .. } => Some(*pin),
            Self::Folder { .. } | Self::Editable(_) | Self::Git { .. } => None,
        }
    }

    /// Returns the location of an archive, or of a directory that is copied.
    pub fn location(&self) -> Option<&Location> {
        match self {
            Self::Archive { location, .. } | Self::Folder { location, .. } => Some(location),
            Self::Editable(_) | Self::Git { .. } => None,
        }
    }

    /// Returns the path, if the files are on this machine.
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

/// The information that a lockfile records about one version of a project.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Project {
    /// The name in the project's manifest.
    pub name: String,
    /// The publisher in the project's manifest.
    pub publisher: Option<String>,
    /// The version as written. The version of a user's own project does not have to be semver.
    pub version: String,
    /// The top-level names, sorted.
    pub exports: Vec<String>,
    /// The dependencies, as the project's author wrote them.
    pub usages: Vec<Usage>,
    /// The source of the files. It is `None` for a standard library that modelling tools supply.
    pub source: Option<Source>,
}

impl Project {
    /// Creates the project that `manifest` describes.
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

/// Returns the version that constraints are checked against, given the `version` as written.
pub(crate) fn solver_version(
    version: &str,
    source: Option<&Source>,
) -> Result<Version, semver::Error> {
    match (Version::parse(version), source) {
        // sysand allows any text as the version of an editable project.
        (Err(_), Some(Source::Editable(_))) => Ok(Version::new(0, 0, 0)),
        (parsed, _) => parsed,
    }
}

/// A project that has been read for the first time, with the source that pins its files.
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
    /// Returns the library as it is locked by default, with no source.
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
