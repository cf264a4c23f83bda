//! Defines a layout that exists only in tests. It shows that a new layout needs only one file, and
//! one line in the list in `detect.rs`.
//!
//! `flat.txt` has a line `publisher/name version` for each release, and the archive is
//! `flat/publisher/name@version.kpar`.

use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;

use super::layout::{FoundIndex, Layout, LockedRelease};
use super::reader::ReadEnvironment;
use crate::Result;
use crate::fetch::{SourceSpec, open_first};
use crate::model::{Iri, Project, Release};

pub(super) const LAYOUT: Layout = Layout {
    name: "flat",
    marker: "flat.txt",
    open: |found| Ok(Arc::new(FlatIndex(found))),
    release_path,
};

fn archive_path(iri: &Iri, version: &str) -> String {
    format!("flat/{}@{version}.kpar", iri.short())
}

fn release_path(release: &LockedRelease) -> Option<String> {
    let mut paths = release.iris.iter().map(|iri| archive_path(iri, release.version));
    paths.find(|path| release.location.contains(path))
}

struct FlatIndex(FoundIndex);

impl FlatIndex {
    fn releases(&self) -> impl Iterator<Item = (Iri, Version)> {
        self.0.marker.entries().filter_map(|line| {
            let (name, version) = line.split_once(' ')?;
            Some((Iri::from_argument(name).ok()?, version.parse().ok()?))
        })
    }
}

#[async_trait]
impl ReadEnvironment for FlatIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        let iris: std::collections::BTreeSet<_> = self.releases().map(|(iri, _)| iri).collect();
        Ok(iris.into_iter().collect())
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let matching = self.releases().filter(|(listed, _)| listed == iri);
        let releases: Vec<_> = matching.map(|(_, version)| Release::new(version)).collect();
        Ok((!releases.is_empty()).then_some(releases))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let FoundIndex { client, root, options, .. } = &self.0;
        let location = root.join(&archive_path(iri, &version.to_string()))?;
        let specs = [SourceSpec::Archive(location)];
        let opened = open_first(client, &specs, None, options.refresh.of(Some(iri))).await?;
        Ok(opened.map(|opened| opened.project()))
    }
}

mod tests {
    use std::fs;
    use std::io::Write;
    use std::path::Path;

    use super::*;
    use crate::index::other_layouts;
    use crate::ops::{LockPolicy, SyncOptions, Synced, sync};
    use crate::{CacheMode, Session, Settings, Silent};

    const META: &str = r#"{"index": {}, "created": "2026-01-01T00:00:00Z"}"#;

    fn write_index(root: &Path) {
        fs::create_dir_all(root.join("flat/acme")).unwrap();
        fs::write(root.join(LAYOUT.marker), "acme/units 1.0.0\n").unwrap();
        let info = r#"{"name": "units", "publisher": "acme", "version": "1.0.0"}"#;
        let file = fs::File::create(root.join("flat/acme/units@1.0.0.kpar")).unwrap();
        let mut archive = zip::ZipWriter::new(file);
        for (name, text) in [(".project.json", info), (".meta.json", META)] {
            archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
            archive.write_all(text.as_bytes()).unwrap();
        }
        archive.finish().unwrap();
    }

    async fn sync_from(app: &Path, index: &str, lock: LockPolicy) -> Synced {
        let mut settings =
            Settings { directory: app.into(), no_config: true, ..Settings::default() };
        settings.default_indexes = vec![index.to_owned()];
        settings.network.cache = CacheMode::Off;
        let session = Session::new(settings, Arc::new(Silent)).unwrap();
        sync(&session, &SyncOptions { lock, ..SyncOptions::default() }).await.unwrap()
    }

    #[tokio::test]
    async fn a_new_layout_supports_locking_validity_checks_and_mirrors() {
        let directory = tempfile::tempdir().unwrap();
        let [app, origin, mirror] =
            ["app", "origin", "mirror"].map(|name| directory.path().join(name));
        write_index(&origin);
        fs::create_dir(&app).unwrap();
        let info = r#"{"name": "app", "version": "1.0.0", "usage": [{"resource": "pkg:sysand/acme/units"}]}"#;
        fs::write(app.join(".project.json"), info).unwrap();
        fs::write(app.join(".meta.json"), META).unwrap();
        let marked = other_layouts().iter().find(|layout| origin.join(layout.marker).exists());
        assert_eq!(marked.map(|layout| layout.name), Some("flat"));

        let synced = sync_from(&app, "../origin", LockPolicy::Relock).await;
        assert_eq!(synced.changes.len(), 1);
        // `index mirror --lockfile` copies only the releases that pass this check.
        let units = synced.locked.lockfile.projects.iter().find(|it| it.name == "units").unwrap();
        assert!(units.is_from_index(&units.sources[0]));

        fs::rename(&origin, &mirror).unwrap();
        fs::remove_dir_all(app.join(".sysand")).unwrap();
        assert_eq!(sync_from(&app, "../mirror", LockPolicy::Locked).await.changes.len(), 1);
    }
}
