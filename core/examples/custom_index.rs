//! Uses a list of loose `.kpar` files as an index, and syncs a project from it.
//!
//! Run it in Kerpin's repository with `cargo run --example custom_index`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kerpin_core::ops::{self, SyncOptions};
use kerpin_core::{
    CacheMode, CustomIndex, Iri, Location, Project, ReadEnvironment, Release, Result, Session,
    Settings, Silent, Version, async_trait,
};

#[derive(Default)]
struct LooseFiles(BTreeMap<Iri, BTreeMap<Version, Project>>);

impl LooseFiles {
    fn add(&mut self, name: &str, path: PathBuf) -> Result<(), Box<dyn std::error::Error>> {
        let project = Project::from_archive(&std::fs::read(&path)?, Location::Path(path))?;
        let releases = self.0.entry(Iri::from_argument(name)?).or_default();
        releases.insert(project.version.parse()?, project);
        Ok(())
    }
}

#[async_trait]
impl ReadEnvironment for LooseFiles {
    async fn iris(&self) -> Result<Vec<Iri>> {
        Ok(self.0.keys().cloned().collect())
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let Some(releases) = self.0.get(iri) else { return Ok(None) };
        Ok(Some(releases.keys().rev().cloned().map(Release::new).collect()))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        Ok(self.0.get(iri).and_then(|releases| releases.get(version)).cloned())
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let archives = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata/demo/tree-index/acme");
    let mut index = LooseFiles::default();
    index.add("acme/brakes", archives.join("brakes/1.0.0/project.kpar"))?;
    index.add("acme/units", archives.join("units/1.4.0/project.kpar"))?;

    let project = tempfile::tempdir()?;
    let manifest = r#"{"name": "rover", "version": "0.1.0", "usage": [{"resource": "pkg:sysand/acme/brakes"}]}"#;
    std::fs::write(project.path().join(".project.json"), manifest)?;

    let mut settings = Settings::default();
    settings.directory = project.path().to_owned();
    settings.custom_indexes.push(CustomIndex::new("loose-files", index));
    // Without these two lines, the configured indexes would be queried after the custom index.
    settings.no_config = true;
    settings.no_index = true;
    settings.network.cache = CacheMode::Off;
    let session = Session::new(settings, Arc::new(Silent))?;

    let synced = ops::sync(&session, &SyncOptions::default()).await?;
    assert_eq!(synced.changes.len(), 2);
    for (iri, version) in ops::installed(&session)? {
        println!("installed {iri} {version}");
    }
    Ok(())
}
