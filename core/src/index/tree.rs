//! Reads the tree layout, in which `versions.json` contains everything that the solver needs.

use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;

use super::catalog::CatalogProject;
use super::catalog_reader::CatalogReader;
use super::layout::LockedRelease;
use super::options::IndexOptions;
use super::paths::{ARCHIVE_FILE, INDEX_FILE, ProjectDirectory};
use super::reader::{ReadEnvironment, ReleaseUsages, valid_iris};
use super::url::IndexUrl;
use super::wire::{CHECK_INDEX_HINT, ProjectEntry, ProjectList, VersionEntry, VersionList};
use crate::cache::ManifestCache;
use crate::digest::Digest;
use crate::fetch::Client;
use crate::fs::Text;
use crate::kpar::ManifestFiles;
use crate::model::{
    INFO_FILE, Iri, Location, META_FILE, Manifest, Project, Release, Source, Status,
};
use crate::once_map::OnceMap;
use crate::{Error, ErrorKind, Result};

pub(super) struct TreeIndex {
    client: Arc<Client>,
    root: IndexUrl,
    options: IndexOptions,
    requires_digests: bool,
    listings: OnceMap<Iri, Option<Arc<VersionList>>>,
    manifests: ManifestCache,
    catalog: Option<CatalogReader>,
}

/// A release's two manifests, after they have been checked against its `versions.json` entry.
struct VerifiedManifest {
    manifest: Manifest,
    project_digest: Option<Digest>,
}

pub(super) async fn fetch_listing(
    client: &Client,
    root: &IndexUrl,
    iri: &Iri,
    options: &IndexOptions,
) -> Result<Option<Text>> {
    let location = root.join(&ProjectDirectory::of(iri).versions_file())?;
    client.listing(&location, options.refresh.of(Some(iri))).await
}

pub(super) fn release_path(release: &LockedRelease) -> Option<String> {
    let path_of = |iri| ProjectDirectory::of(iri).release_file(release.version, ARCHIVE_FILE);
    release.iris.iter().map(path_of).find(|path| release.location.contains(path))
}

impl TreeIndex {
    pub(super) fn new(
        client: Arc<Client>,
        root: IndexUrl,
        options: IndexOptions,
        requires_digests: bool,
        catalog: Option<CatalogReader>,
    ) -> Self {
        // Reading a local directory is as fast as reading the cache.
        let file = if root.directory().is_some() {
            None
        } else {
            client.cache.manifests_file(&root.to_string())
        };
        let manifests = ManifestCache::new(file);
        Self {
            client,
            root,
            options,
            requires_digests,
            listings: OnceMap::default(),
            manifests,
            catalog,
        }
    }

    pub(super) fn root(&self) -> &IndexUrl {
        &self.root
    }

    /// Returns the project's `versions.json`, sorted newest first.
    pub(super) async fn listing(&self, iri: &Iri) -> Result<Option<Arc<VersionList>>> {
        let load = || async {
            self.parse(fetch_listing(&self.client, &self.root, iri, &self.options).await?)
        };
        self.listings.get(iri, load).await
    }

    /// Stores a `versions.json` that was requested before the index's settings arrived.
    pub(super) async fn preload(&self, iri: &Iri, fetched: Result<Option<Text>>) {
        // An error is stored too, and the next lookup reports it.
        let _ = self.listings.get(iri, || async { self.parse(fetched?) }).await;
    }

    pub(super) fn is_fetching_catalog(&self) -> bool {
        self.catalog.as_ref().is_some_and(CatalogReader::is_fetching)
    }

    /// Whether any project has been found. If so, the index has the tree layout.
    pub(super) fn has_listing(&self) -> bool {
        self.listings.any(Option::is_some)
            || self.catalog.as_ref().is_some_and(CatalogReader::has_found_project)
    }

    /// Returns the project from the catalog, if the catalog should replace its version list.
    pub(super) async fn in_catalog(&self, iri: &Iri) -> Option<Arc<CatalogProject>> {
        let catalog = self.catalog.as_ref()?;
        let is_allowed = if self.client.offline {
            // Prefer a cached version list. It was requested specifically, so it is probably newer.
            self.listing(iri).await.is_err()
        } else {
            self.options.refresh.allows_catalog_for(iri)
        };
        if is_allowed { catalog.project(iri).await } else { None }
    }

    fn parse(&self, text: Option<Text>) -> Result<Option<Arc<VersionList>>> {
        let Some(text) = text else { return Ok(None) };
        let mut list = VersionList::parse(&text)?;
        let required_because = match (self.requires_digests, self.options.strict) {
            (true, _) => Some("the index's settings require it"),
            (_, true) => Some("`--strict-index` is on"),
            _ => None,
        };
        list.check_digests(&text, required_because)?;
        for entry in list.versions.iter().filter(|entry| entry.has_unknown_status()) {
            self.client.progress.warning(&format!(
                "`{}` has an unknown `status` for version {}, so that version is treated as yanked",
                text.origin(),
                entry.release.version
            ));
        }
        list.sort();
        Ok(Some(Arc::new(list)))
    }

    async fn projects(&self) -> Result<Vec<ProjectEntry>> {
        match self
            .client
            .listing(&self.root.join(INDEX_FILE)?, self.options.refresh.of(None))
            .await?
        {
            Some(text) => Ok(text.json::<ProjectList>()?.projects),
            None => Ok(Vec::new()),
        }
    }

    /// Returns the projects that were removed entirely, each with the reason.
    pub(super) async fn removed_projects(&self) -> Result<Vec<(Iri, Option<String>)>> {
        let removed =
            self.projects().await?.into_iter().filter(|entry| entry.status == Status::Removed);
        Ok(removed.filter_map(|entry| Some((Iri::parse(&entry.iri).ok()?, entry.reason))).collect())
    }

    /// Applies `read` to the entry for `version`.
    async fn entry<T>(
        &self,
        iri: &Iri,
        version: &Version,
        read: impl FnOnce(&VersionEntry) -> T,
    ) -> Result<Option<T>> {
        let project = self.in_catalog(iri).await;
        if let Some(entry) = project.and_then(|project| project.release(version)?.full_entry()) {
            return Ok(Some(read(&entry)));
        }
        let Some(list) = self.listing(iri).await? else { return Ok(None) };
        let found = list.versions.binary_search_by(|entry| version.cmp(&entry.release.version));
        Ok(found.ok().and_then(|position| list.versions.get(position)).map(read))
    }

    fn file(&self, iri: &Iri, version: &Version, name: &str) -> Result<Location> {
        self.root.join(&ProjectDirectory::of(iri).release_file(version, name))
    }

    fn source_of(&self, iri: &Iri, entry: &VersionEntry) -> Result<Source> {
        let location = self.file(iri, &entry.release.version, ARCHIVE_FILE)?;
        let (pin, project_digest) = (entry.archive, entry.project_digest);
        Ok(Source::Archive { location, pin, project_digest, in_tree_index: true })
    }

    async fn live_entry(&self, iri: &Iri, version: &Version) -> Result<Option<VersionEntry>> {
        Ok(self
            .entry(iri, version, VersionEntry::clone)
            .await?
            .filter(|entry| entry.release.status != Status::Removed))
    }

    async fn verified_manifest(&self, iri: &Iri, entry: &VersionEntry) -> Result<VerifiedManifest> {
        let version = &entry.release.version;
        let (info, meta) =
            (self.file(iri, version, INFO_FILE)?, self.file(iri, version, META_FILE)?);
        // A release is immutable, so this cache entry never expires.
        let key = format!("{info} {} {:?}", entry.archive.digest, entry.project_digest);
        if let Some((info, meta, project_digest)) =
            self.manifests.get_record(&key).and_then(|record| serde_json::from_slice(record).ok())
        {
            return Ok(VerifiedManifest { manifest: Manifest::new(info, meta), project_digest });
        }

        // Wait for both requests, so that the reported error does not depend on timing.
        let (info_text, meta_text) = tokio::join!(
            Box::pin(self.fetch_required(&info)),
            Box::pin(self.fetch_required(&meta))
        );
        let manifest = ManifestFiles::parse(info_text?, meta_text?)?.manifest;
        let computed = manifest.project_digest(|_| None);
        if let Some((computed, listed)) = computed
            .zip(entry.project_digest)
            .filter(|(computed, listed)| !computed.matches(*listed))
        {
            return Err(Error::mismatch("`project_digest`", &info, listed, computed.current)
                .with_hint(CHECK_INDEX_HINT));
        }
        if manifest.info.version != version.to_string() {
            let message = format!(
                "`{info}` has version {}, but the index lists it as {version}",
                manifest.info.version
            );
            return Err(Error::integrity(message).with_hint(CHECK_INDEX_HINT));
        }
        let project_digest = computed.map(|digest| digest.current).or(entry.project_digest);
        if let Ok(record) = serde_json::to_vec(&(&manifest.info, &manifest.meta, project_digest)) {
            self.manifests.put_record(&self.client.cache, &key, &record);
        }
        Ok(VerifiedManifest { manifest, project_digest })
    }

    async fn fetch_required(&self, location: &Location) -> Result<Text> {
        let missing = || {
            let message = format!("`{location}` is missing, although its version is listed");
            Error::new(ErrorKind::Gone, message).with_hint(CHECK_INDEX_HINT)
        };
        self.client.manifest(location).await?.ok_or_else(missing)
    }
}

#[async_trait]
impl ReadEnvironment for TreeIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        let projects = self.projects().await?;
        let live = projects.iter().filter(|project| project.status != Status::Removed);
        Ok(valid_iris(live.map(|project| project.iri.as_str()), &self.root, &*self.client.progress))
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        if let Some(project) = self.in_catalog(iri).await {
            return Ok(Some(project.releases()));
        }
        let list = self.listing(iri).await?;
        Ok(list.map(|list| list.releases()))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let Some(mut entry) = self.live_entry(iri, version).await? else { return Ok(None) };
        let usages = entry.usage.parse().map_err(|error| {
            error
                .context(format!("{} {version} in `{}` is invalid", iri.short(), self.root))
                .with_hint(CHECK_INDEX_HINT)
        })?;
        let (name, publisher, mut exports) =
            match (entry.name.take(), entry.exports.take(), entry.project_digest) {
                (Some(name), Some(exports), Some(_)) if !entry.unknown.has("publisher") => {
                    (name, entry.publisher.take(), exports)
                }
                _ => {
                    let VerifiedManifest { manifest, project_digest } =
                        Box::pin(self.verified_manifest(iri, &entry)).await?;
                    if manifest.info.usage != usages {
                        let short = iri.short();
                        self.client.progress.warning(&format!(
                            "the dependencies that `{}` lists for {short} {version} differ from \
                             those in its `{INFO_FILE}`",
                            self.root
                        ));
                    }
                    entry.project_digest = project_digest;
                    (manifest.info.name, manifest.info.publisher, manifest.meta.exports())
                }
            };
        exports.sort();
        exports.dedup();
        let source = Some(self.source_of(iri, &entry)?);
        Ok(Some(Project { name, publisher, version: version.to_string(), exports, usages, source }))
    }

    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        let project = self.in_catalog(iri).await;
        let usages = match project.as_ref().and_then(|project| project.release(version)) {
            Some(release) => Some(release.usage.parse()),
            None => self.entry(iri, version, |entry| entry.usage.parse()).await?,
        };
        Ok(match usages {
            Some(Ok(usages)) => ReleaseUsages::Listed(usages),
            Some(Err(error)) => ReleaseUsages::Malformed(error),
            None => ReleaseUsages::Missing,
        })
    }

    async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        self.entry(iri, version, |entry| self.source_of(iri, entry)).await?.transpose()
    }

    async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        let Some(entry) = self.live_entry(iri, version).await? else { return Ok(None) };
        Ok(Some(self.verified_manifest(iri, &entry).await?.manifest))
    }
}
