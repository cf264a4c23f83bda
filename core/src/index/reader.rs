//! Defines the interface that every kind of index implements.

use std::collections::BTreeSet;
use std::io::Read;

use async_trait::async_trait;
use semver::Version;

use super::url::IndexUrl;
use crate::model::{Iri, Manifest, Project, Release, Source, Usage};
use crate::{Error, Progress, Result};

/// A collection of projects and their releases: an index of any layout, or an installed `.sysand/`.
///
/// Resolving, installing and mirroring read an index through this trait. To use your own
/// implementation as an index, wrap it in a [`CustomIndex`](crate::CustomIndex).
///
/// Three methods are required: `iris`, `versions` and `open`. [`manifest`](Self::manifest) adds
/// descriptions, and [`read_archive`](Self::read_archive) supplies archives that have no URL. The
/// remaining methods are optimizations.
///
/// A method may be called more than once with the same arguments, and from several tasks at once.
#[async_trait]
pub trait ReadEnvironment: Send + Sync {
    /// Returns the IRI of every project that has not been removed, sorted.
    async fn iris(&self) -> Result<Vec<Iri>>;

    /// Returns the releases of a project, newest first, or `None` if the project does not exist.
    ///
    /// If the index is unreachable, this method must return an error, and not `None`.
    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>>;

    /// Returns one release, or `None` if the release is not listed or its files are missing.
    ///
    /// The release's source should include the `project_digest`, so that the lockfile records it.
    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>>;

    /// Returns the dependencies of a release. The solver also calls this method for many releases
    /// that it does not choose.
    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        let project = self.open(iri, version).await?;
        Ok(project.map_or(ReleaseUsages::Missing, |project| ReleaseUsages::Listed(project.usages)))
    }

    /// Returns the location and the digests of a release's files.
    async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        Ok(self.open(iri, version).await?.and_then(|project| project.source))
    }

    /// Returns the `.project.json` and `.meta.json` of a release, if they are available.
    ///
    /// `info` and `search` display the manifests. Kerpin also uses them to recognize a mirror that
    /// lists no digests.
    async fn manifest(&self, _iri: &Iri, _version: &Version) -> Result<Option<Manifest>> {
        Ok(None)
    }

    /// Returns a reader for a release's archive. Implement this if the archive has no URL or path.
    ///
    /// The default returns `None`, and Kerpin then fetches the archive from its [`Source`]. In both
    /// cases, Kerpin checks the bytes against the locked size and digest. The reader may block.
    async fn read_archive(
        &self,
        _iri: &Iri,
        _version: &Version,
    ) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(None)
    }
}

/// The dependencies of a release, as an index lists them.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum ReleaseUsages {
    /// The dependencies, as the release's author wrote them.
    Listed(Vec<Usage>),
    /// The dependencies cannot be parsed. The solver excludes only this release.
    Malformed(Error),
    /// The release is not listed, or its files are missing.
    Missing,
}

/// Parses and sorts the IRIs in `spellings`. Invalid IRIs are skipped with a warning.
pub(super) fn valid_iris<'a>(
    spellings: impl Iterator<Item = &'a str>,
    root: &IndexUrl,
    progress: &dyn Progress,
) -> Vec<Iri> {
    let warn = |error: &Error| {
        progress.warning(&format!("skipping an entry of `{root}`: {}", error.one_line()))
    };
    let iris: BTreeSet<_> =
        spellings.filter_map(|text| Iri::parse(text).inspect_err(warn).ok()).collect();
    iris.into_iter().collect()
}
