//! Reads the legacy layout. A legacy index lists only IRIs and versions, so all other metadata has
//! to be read from each release.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use semver::Version;

use super::layout::{FoundIndex, Layout, LockedRelease};
use super::options::IndexOptions;
use super::reader::{ReadEnvironment, valid_iris};
use super::url::IndexUrl;
use crate::cache::Freshness;
use crate::digest::Digest;
use crate::error::Hint;
use crate::fetch::{Client, SourceSpec, open_first};
use crate::fs::Text;
use crate::model::{Iri, Location, Manifest, OpenedProject, Project, Release};
use crate::once_map::OnceMap;
use crate::{Error, Result};

/// The project list of a legacy index. Kerpin detects the layout by this file.
pub const ENTRIES_FILE: &str = "entries.txt";

pub(super) const LAYOUT: Layout = Layout {
    name: "legacy",
    marker: ENTRIES_FILE,
    open: |found| Ok(Arc::new(LegacyIndex::new(found))),
    release_path,
};

/// Returns the directory of the project whose IRI is written as `spelling`.
pub fn legacy_directory(spelling: &str) -> String {
    Digest::of(spelling).hex()
}

/// Accepts any hash as the directory. The directory is the hash of the IRI as its publisher wrote
/// it, and the lockfile does not record that spelling.
fn release_path(release: &LockedRelease) -> Option<String> {
    let file = format!("/{}.kpar", release.version);
    let (before, _) = release.location.rsplit_once(&file)?;
    let hash = before.get(before.len().checked_sub(64)?..)?;
    hash.bytes().all(|digit| digit.is_ascii_hexdigit()).then(|| format!("{hash}{file}"))
}

/// The versions of a project, newest first, each with the directory that contains it.
type LegacyListing = Arc<[(Version, Arc<str>)]>;

struct LegacyIndex {
    client: Arc<Client>,
    root: IndexUrl,
    options: IndexOptions,
    entries: Text,
    /// The spellings of each IRI in `entries.txt`. A project's directory depends on the spelling.
    spellings: HashMap<Iri, Vec<String>>,
    listings: OnceMap<Iri, Option<LegacyListing>>,
    opened: OnceMap<(Iri, Version), Option<Arc<OpenedProject>>>,
    /// Whether the last release was a directory, and not an archive. An index usually stores all
    /// releases in the same form, so trying that form first saves a request.
    has_directory_releases: AtomicBool,
}

impl LegacyIndex {
    fn new(found: FoundIndex) -> Self {
        let FoundIndex { client, root, options, marker: entries } = found;
        let mut spellings = HashMap::<_, Vec<_>>::new();
        for (iri, line) in entries.entries().filter_map(|line| Some((Iri::parse(line).ok()?, line)))
        {
            let known = spellings.entry(iri).or_default();
            if !known.iter().any(|spelling| spelling == line) {
                known.push(line.to_owned());
            }
        }
        Self {
            client,
            root,
            options,
            entries,
            spellings,
            listings: OnceMap::default(),
            opened: OnceMap::default(),
            has_directory_releases: AtomicBool::new(false),
        }
    }

    async fn listing(&self, iri: &Iri) -> Result<Option<LegacyListing>> {
        self.listings.get(iri, || self.load_listing(iri)).await
    }

    async fn load_listing(&self, iri: &Iri) -> Result<Option<LegacyListing>> {
        let mut found = None::<Vec<_>>;
        for spelling in self.spellings.get(iri).unwrap_or(&vec![iri.to_string()]) {
            let directory: Arc<str> = legacy_directory(spelling).into();
            let location = self.root.join(&format!("{directory}/versions.txt"))?;
            let Some(text) =
                self.client.listing(&location, self.options.refresh.of(Some(iri))).await?
            else {
                continue;
            };
            let versions = found.get_or_insert_default();
            for line in text.entries() {
                match Version::parse(line) {
                    Ok(version) => versions.push((version, directory.clone())),
                    Err(_) => self.client.progress.warning(&format!(
                        "skipping {} `{line}` in `{}`: that version is not valid semver",
                        iri.short(),
                        self.root
                    )),
                }
            }
        }
        Ok(found.map(|mut versions| {
            versions.sort_by(|a, b| b.0.cmp(&a.0));
            versions.dedup_by(|a, b| a.0 == b.0);
            versions.into()
        }))
    }

    async fn opened(&self, iri: &Iri, version: &Version) -> Result<Option<Arc<OpenedProject>>> {
        let load = || async {
            let listing = self.listing(iri).await?.unwrap_or_default();
            let Some((_, directory)) = listing.iter().find(|(listed, _)| listed == version) else {
                return Ok(None);
            };
            let location = self.root.join(&format!("{directory}/{version}.kpar"))?;
            match self.archive_or_directory(&location, self.options.refresh.of(Some(iri))).await? {
                Some(opened) if opened.manifest.info.version != version.to_string() => {
                    let message = format!(
                        "`{location}` has version {}, but the index lists it as {version}",
                        opened.manifest.info.version
                    );
                    Err(Error::integrity(message).with_hint(Hint::CONTACT_MAINTAINER))
                }
                opened => Ok(opened.map(Arc::new)),
            }
        };
        self.opened.get(&(iri.clone(), version.clone()), load).await
    }

    async fn archive_or_directory(
        &self,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<OpenedProject>> {
        let mut specs =
            [SourceSpec::Archive(location.clone()), SourceSpec::Directory(location.clone())];
        if self.has_directory_releases.load(Ordering::Relaxed) {
            specs.reverse();
        }
        let opened = open_first(&self.client, &specs, None, freshness).await?;
        if let Some(opened) = &opened {
            self.has_directory_releases.store(opened.source.pin().is_none(), Ordering::Relaxed);
        }
        Ok(opened)
    }
}

#[async_trait]
impl ReadEnvironment for LegacyIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        Ok(valid_iris(self.entries.entries(), &self.root, &*self.client.progress))
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let listing = self.listing(iri).await?;
        Ok(listing.map(|listing| {
            listing.iter().map(|(version, _)| Release::new(version.clone())).collect()
        }))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        Ok(self.opened(iri, version).await?.map(|opened| opened.project()))
    }

    async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        Ok(self.opened(iri, version).await?.map(|opened| opened.manifest.clone()))
    }
}
