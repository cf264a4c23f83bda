//! Exposes the installed projects through the same interface as an index.

use std::collections::BTreeSet;
use std::path::Path;

use async_trait::async_trait;
use semver::Version;

use super::env_file::EnvEntry;
use super::environment::Environment;
use crate::index::ReadEnvironment;
use crate::kpar::{Contents, Directory};
use crate::model::{Iri, Location, Project, Release, Source};
use crate::tasks::blocking;
use crate::workspace::Member;
use crate::{Result, fs};

/// The projects in a `.sysand/` directory.
pub struct Installed(Environment);

impl Installed {
    /// Reads the `.sysand/` directory in `root`. A missing directory counts as empty.
    pub fn read(root: &Path) -> Result<Self> {
        Environment::read(&fs::absolute(root)?).map(Self)
    }

    fn releases<'a>(&'a self, iri: &'a Iri) -> impl Iterator<Item = (Version, &'a EnvEntry)> {
        let entries = self.0.entries().iter().filter(|entry| entry.identifiers.contains(iri));
        entries.filter_map(|entry| Some((Version::parse(&entry.version).ok()?, entry)))
    }
}

#[async_trait]
impl ReadEnvironment for Installed {
    async fn iris(&self) -> Result<Vec<Iri>> {
        let iris: BTreeSet<_> =
            self.0.entries().iter().flat_map(|entry| &entry.identifiers).cloned().collect();
        Ok(iris.into_iter().collect())
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let versions: BTreeSet<_> = self.releases(iri).map(|(version, _)| version).collect();
        Ok((!versions.is_empty()).then(|| versions.into_iter().rev().map(Release::new).collect()))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let found = self.releases(iri).find(|(installed, _)| installed == version);
        let Some((_, entry)) = found else { return Ok(None) };
        let directory = self.0.path_of(entry);
        if !fs::is_dir(&directory)? {
            return Ok(None);
        }
        if entry.editable {
            return Ok(Some(Member::read(&directory, Vec::new())?.project()));
        }
        blocking(move || {
            let contents = Contents::verify(&mut Directory::new(&directory))?;
            let source = Source::Folder {
                location: Location::Path(directory),
                project_digest: contents.project_digest.current,
                files_digest: contents.files_digest,
            };
            Ok(Some(Project::new(contents.manifest(), source)))
        })
        .await
    }
}
