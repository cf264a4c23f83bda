//! Implements an index that stores its releases in memory.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::sync::Arc;

use async_trait::async_trait;
use rustc_hash::FxHashMap;
use semver::Version;

use super::reader::{ReadEnvironment, ReleaseUsages};
use crate::Result;
use crate::digest::Digest;
use crate::kpar::{Archive, Contents};
use crate::model::{
    ArchivePin, Iri, Location, Manifest, Project, ProjectInfo, Release, Requirement, Source,
    listed_version,
};

/// A [`ReadEnvironment`] that stores its releases in memory, for tests, benchmarks and tools that
/// have their own storage.
#[derive(Debug, Clone, Default)]
pub struct MemoryEnvironment {
    projects: FxHashMap<Iri, BTreeMap<Version, StoredRelease>>,
}

#[derive(Debug, Clone)]
struct StoredRelease {
    release: Release,
    manifest: Manifest,
    archive: Option<(Source, Arc<[u8]>)>,
}

impl MemoryEnvironment {
    /// Adds a release that has `dependencies` and no files. It replaces any release with the same
    /// version.
    ///
    /// [`resolve`](crate::ops::resolve) can choose such a release, but the release cannot be
    /// installed.
    /// `release` is a [`Version`], or a [`Release`] with a status or a date.
    pub fn add(&mut self, iri: Iri, release: impl Into<Release>, dependencies: &[Requirement]) {
        let release = release.into();
        let (publisher, name) = match iri.names() {
            Some((publisher, name)) => (Some(publisher.to_owned()), name.to_owned()),
            None => (None, iri.to_string()),
        };
        let info = ProjectInfo {
            name,
            publisher,
            version: release.version.to_string(),
            usage: dependencies.iter().map(Requirement::to_usage).collect(),
            ..ProjectInfo::default()
        };
        let manifest = Manifest::new(info, Default::default());
        self.insert(iri, StoredRelease { release, manifest, archive: None });
    }

    /// Adds the release in the `.kpar` file `bytes`, or replaces the release of that version.
    ///
    /// # Errors
    ///
    /// Fails if the bytes are not a valid archive, or if its version is not semver.
    pub fn add_archive(&mut self, iri: Iri, bytes: impl Into<Arc<[u8]>>) -> Result<()> {
        let bytes = bytes.into();
        let location =
            Location::web(&format!("https://memory.invalid/{}.kpar", Digest::of(&bytes).hex()))?;
        let (manifest, source) = describe_archive(&bytes, location)?;
        let release = Release::new(listed_version(&manifest.info.version)?);
        self.insert(iri, StoredRelease { release, manifest, archive: Some((source, bytes)) });
        Ok(())
    }

    fn insert(&mut self, iri: Iri, stored: StoredRelease) {
        self.projects.entry(iri).or_default().insert(stored.release.version.clone(), stored);
    }

    fn get(&self, iri: &Iri, version: &Version) -> Option<&StoredRelease> {
        self.projects.get(iri)?.get(version)
    }
}

impl Project {
    /// Describes the `.kpar` file `bytes`, which will be fetched from `location`. The result has
    /// the archive's size and both digests, as [`ReadEnvironment::open`] should return them.
    ///
    /// # Errors
    ///
    /// Fails if the bytes are not a valid archive.
    pub fn from_archive(bytes: &[u8], location: Location) -> Result<Self> {
        let (manifest, source) = describe_archive(bytes, location)?;
        Ok(Self::new(&manifest, source))
    }
}

fn describe_archive(bytes: &[u8], location: Location) -> Result<(Manifest, Source)> {
    let contents = Contents::verify(&mut Archive::open(Cursor::new(bytes), &location)?)?;
    let pin = ArchivePin::new(bytes.len() as u64, Digest::of(bytes));
    let source = Source::archive(location, pin, Some(contents.project_digest.current));
    Ok((contents.manifest().clone(), source))
}

#[async_trait]
impl ReadEnvironment for MemoryEnvironment {
    async fn iris(&self) -> Result<Vec<Iri>> {
        let mut iris: Vec<_> = self.projects.keys().cloned().collect();
        iris.sort();
        Ok(iris)
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let Some(versions) = self.projects.get(iri) else { return Ok(None) };
        Ok(Some(versions.values().rev().map(|stored| stored.release.clone()).collect()))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let Some(stored) = self.get(iri, version) else { return Ok(None) };
        let source = stored.archive.as_ref().map(|(source, _)| source.clone());
        Ok(Some(Project::with_source(&stored.manifest, source)))
    }

    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        Ok(match self.get(iri, version) {
            Some(stored) => ReleaseUsages::Listed(stored.manifest.info.usage.clone()),
            None => ReleaseUsages::Missing,
        })
    }

    async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        Ok(self.get(iri, version).map(|stored| stored.manifest.clone()))
    }

    async fn read_archive(
        &self,
        iri: &Iri,
        version: &Version,
    ) -> Result<Option<Box<dyn Read + Send>>> {
        match self.get(iri, version).and_then(|stored| stored.archive.as_ref()) {
            Some((_, bytes)) => Ok(Some(Box::new(Cursor::new(bytes.clone())))),
            None => Ok(None),
        }
    }
}
