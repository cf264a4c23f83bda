//! The tree layout: `versions.json` says all that the solver needs.

use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;

use super::options::IndexOptions;
use super::reader::{ReadEnvironment, valid_iris};
use super::url::IndexUrl;
use super::wire::{
    ARCHIVE_FILE, INDEX_FILE, ProjectList, VERSIONS_FILE, VersionEntry, VersionList,
};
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
    promises_digests: bool,
    listings: OnceMap<Iri, Option<Arc<VersionList>>>,
    manifests: ManifestCache,
}

/// A release's two JSON files, checked against its entry.
struct Details {
    manifest: Manifest,
    project_digest: Option<Digest>,
}

pub(super) fn versions_location(root: &IndexUrl, iri: &Iri) -> Result<Location> {
    root.join(&format!("{}/{VERSIONS_FILE}", iri.index_folder()))
}

impl TreeIndex {
    pub(super) fn new(
        client: Arc<Client>,
        root: IndexUrl,
        options: IndexOptions,
        promises_digests: bool,
    ) -> Self {
        let manifests = ManifestCache::new(
            client.cache.manifests_file(&root.to_string()).filter(|_| root.folder().is_none()),
        );
        Self { client, root, options, promises_digests, listings: OnceMap::default(), manifests }
    }

    pub(super) fn root(&self) -> &IndexUrl {
        &self.root
    }

    /// The project's `versions.json`, newest first. `fetched` is that file, if it is at hand.
    pub(super) async fn listing(
        &self,
        iri: &Iri,
        fetched: Option<Result<Option<Text>>>,
    ) -> Result<Option<Arc<VersionList>>> {
        let load = || async {
            let text = match fetched {
                Some(text) => text?,
                None => {
                    self.client
                        .listing(
                            &versions_location(&self.root, iri)?,
                            self.options.refresh.of(Some(iri)),
                        )
                        .await?
                }
            };
            let Some(text) = text else { return Ok(None) };
            let mut list = VersionList::parse(&text)?;
            let insists = match (self.promises_digests, self.options.strict) {
                (true, _) => Some("the index promises it"),
                (_, true) => Some("`--strict-index` is on"),
                _ => None,
            };
            list.check_digests(&text, insists)?;
            list.sort();
            Ok(Some(Arc::new(list)))
        };
        self.listings.get(iri, load).await
    }

    pub(super) async fn project_list(&self) -> Result<Option<ProjectList>> {
        let text = self
            .client
            .listing(&self.root.join(INDEX_FILE)?, self.options.refresh.of(None))
            .await?;
        text.map(|text| text.json()).transpose()
    }

    /// Applies `read` to the entry for `version`.
    pub(super) async fn entry<T>(
        &self,
        iri: &Iri,
        version: &Version,
        read: impl FnOnce(&VersionEntry) -> T,
    ) -> Result<Option<T>> {
        let Some(list) = self.listing(iri, None).await? else { return Ok(None) };
        let found = list.versions.binary_search_by(|entry| version.cmp(&entry.release.version));
        Ok(found.ok().and_then(|position| list.versions.get(position)).map(read))
    }

    fn file(&self, iri: &Iri, version: &Version, name: &str) -> Result<Location> {
        self.root.join(&format!("{}/{version}/{name}", iri.index_folder()))
    }

    pub(super) fn source(&self, iri: &Iri, entry: &VersionEntry) -> Result<Source> {
        let location = self.file(iri, &entry.release.version, ARCHIVE_FILE)?;
        Ok(Source::Archive {
            location,
            pin: entry.archive,
            project_digest: entry.project_digest,
            in_tree_index: true,
        })
    }

    pub(super) async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        match self.live_entry(iri, version).await? {
            Some(entry) => Ok(Some(self.details(iri, &entry).await?.manifest)),
            None => Ok(None),
        }
    }

    async fn live_entry(&self, iri: &Iri, version: &Version) -> Result<Option<VersionEntry>> {
        Ok(self
            .entry(iri, version, VersionEntry::clone)
            .await?
            .filter(|entry| entry.release.status != Status::Removed))
    }

    async fn details(&self, iri: &Iri, entry: &VersionEntry) -> Result<Details> {
        let version = &entry.release.version;
        let (info, meta) =
            (self.file(iri, version, INFO_FILE)?, self.file(iri, version, META_FILE)?);
        // A release never changes, so this needs no expiry.
        let key = format!("{info} {} {:?}", entry.archive.digest, entry.project_digest);
        if let Some((info, meta, project_digest)) =
            self.manifests.recall(&key).and_then(|fact| serde_json::from_slice(fact).ok())
        {
            return Ok(Details { manifest: Manifest::new(info, meta), project_digest });
        }

        // Joined whole, so that which failure is reported does not depend on timing.
        let (info_text, meta_text) =
            tokio::join!(Box::pin(self.required(&info)), Box::pin(self.required(&meta)));
        let manifest = ManifestFiles::parse(info_text?, meta_text?)?.manifest;
        let computed = manifest.project_digest(|_| None);
        if let Some((computed, listed)) = computed
            .zip(entry.project_digest)
            .filter(|(computed, listed)| !computed.matches(*listed))
        {
            return Err(Error::mismatch("`project_digest`", &info, listed, computed.current)
                .hint(OWNER_HINT));
        }
        if manifest.info.version != version.to_string() {
            let message = format!(
                "`{info}` is of version {}, but is listed as {version}",
                manifest.info.version
            );
            return Err(Error::integrity(message).hint(OWNER_HINT));
        }
        let project_digest = computed.map(|digest| digest.current).or(entry.project_digest);
        if let Ok(fact) = serde_json::to_vec(&(&manifest.info, &manifest.meta, project_digest)) {
            self.manifests.remember(&self.client.cache, &key, &fact);
        }
        Ok(Details { manifest, project_digest })
    }

    async fn required(&self, location: &Location) -> Result<Text> {
        let gone = || {
            Error::new(
                ErrorKind::Gone,
                format!("`{location}` is missing, although its version is listed"),
            )
            .hint(OWNER_HINT)
        };
        self.client.manifest(location).await?.ok_or_else(gone)
    }
}

const OWNER_HINT: &str = "tell whoever runs the index; `kerpin index check` lists its faults";

#[async_trait]
impl ReadEnvironment for TreeIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        let projects = self.project_list().await?.unwrap_or_default().projects;
        let live = projects.iter().filter(|project| project.status != Status::Removed);
        Ok(valid_iris(live.map(|project| project.iri.as_str()), &self.root, &*self.client.progress))
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let list = self.listing(iri, None).await?;
        Ok(list.map(|list| list.versions.iter().map(|entry| entry.release.clone()).collect()))
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let Some(mut entry) = self.live_entry(iri, version).await? else { return Ok(None) };
        let usages = entry.usage.parse().map_err(|error| {
            error
                .context(format!("{} {version} in `{}` is invalid", iri.short(), self.root))
                .hint(OWNER_HINT)
        })?;
        let (name, publisher, mut exports) =
            match (entry.name.take(), entry.exports.take(), entry.project_digest) {
                (Some(name), Some(exports), Some(_)) => (name, entry.publisher.take(), exports),
                _ => {
                    let Details { manifest, project_digest } =
                        Box::pin(self.details(iri, &entry)).await?;
                    if manifest.info.usage != usages {
                        let short = iri.short();
                        self.client.progress.warning(&format!(
                            "`{}` lists other usages for {short} {version} than its `{INFO_FILE}` \
                             has",
                            self.root
                        ));
                    }
                    entry.project_digest = project_digest;
                    (manifest.info.name, manifest.info.publisher, manifest.meta.exports())
                }
            };
        exports.sort();
        exports.dedup();
        Ok(Some(Project {
            name,
            publisher,
            version: version.to_string(),
            exports,
            usages,
            source: Some(self.source(iri, &entry)?),
        }))
    }
}
