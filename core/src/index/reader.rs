//! The one interface to every kind of index.

use std::collections::BTreeSet;
use std::io::Read;

use async_trait::async_trait;
use semver::Version;

use super::url::IndexUrl;
use crate::model::{Iri, Manifest, Project, Release, Source, Usage};
use crate::{Error, Progress, Result};

/// A place that holds versions of projects: an index of any layout, or an installed `.sysand/`.
///
/// Resolving, installing and mirroring read an index through this trait. To use your own
/// implementation as an index, wrap it in a [`CustomIndex`](crate::CustomIndex).
///
/// Three methods are required. Of the others, [`manifest`](Self::manifest) adds descriptions,
/// [`read_archive`](Self::read_archive) supplies files that have no URL, and the rest only save work.
/// A method may be called more than once with the same arguments, and from several tasks at once.
#[async_trait]
pub trait ReadEnvironment: Send + Sync {
    /// Every project, sorted; removed ones are left out.
    async fn iris(&self) -> Result<Vec<Iri>>;

    /// The releases of a project, newest first, or `None` if the project is not here.
    /// A place that cannot be reached is an error, never `None`.
    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>>;

    /// One release, or `None` if it is not listed or its files are gone. Its source should carry the
    /// `project_digest`, so that the lockfile has it.
    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>>;

    /// The usages of a release. The solver asks this of many releases that it does not choose.
    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        let project = self.open(iri, version).await?;
        Ok(project.map_or(ReleaseUsages::Missing, |project| ReleaseUsages::Listed(project.usages)))
    }

    /// Where a release's files are, and their digests.
    async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        Ok(self.open(iri, version).await?.and_then(|project| project.source))
    }

    /// The two JSON files of a release, if this place can give them. `info` and `search` show them,
    /// and they tell a mirror that lists no digests.
    async fn manifest(&self, _iri: &Iri, _version: &Version) -> Result<Option<Manifest>> {
        Ok(None)
    }

    /// The bytes of a release's archive, for a place that does not serve them at a URL or path.
    ///
    /// With `None`, which is the default, the archive is fetched from its [`Source`]. Either way, the
    /// bytes are checked against the locked size and digest. The reader may block.
    async fn read_archive(
        &self,
        _iri: &Iri,
        _version: &Version,
    ) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(None)
    }
}

/// What an index says that a release uses.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum ReleaseUsages {
    /// As its author wrote them.
    Listed(Vec<Usage>),
    /// They cannot be read, which rules out this release and no other.
    Malformed(Error),
    /// The release is not listed, or its files are gone.
    Missing,
}

/// The sorted IRIs among `spellings`, with a warning for each that is none.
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
