//! Opens an index by its address, and detects its layout.
//!
//! Detection should not cost an extra round trip. The first lookups therefore assume the tree
//! layout, and are sent together with the request for the settings. If any of these files exists,
//! the index is a tree. Kerpin probes for other layouts only if all of the files are missing.
//!
//! `docs/architecture.md` explains how to add a layout.

use std::io::Read;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use futures_util::future::maybe_done;
use semver::Version;
use tokio::sync::{OnceCell, RwLock};

use super::catalog::CatalogProject;
use super::config::IndexConfig;
use super::custom::{CustomIndex, CustomReader};
use super::discovery::{Discovery, SettingsReader, await_while_polling};
use super::layout::{FoundIndex, Layout, LockedRelease};
use super::options::IndexOptions;
use super::paths::{CATALOG_FILE, INDEX_FILE, ProjectDirectory, SETTINGS_FILE};
use super::reader::{ReadEnvironment, ReleaseUsages};
use super::tree::{TreeIndex, fetch_listing};
use super::url::IndexUrl;
use super::wire::VersionList;
use super::{legacy, tree};
use crate::auth::advice::hint_for_404;
use crate::cache::Freshness;
use crate::fetch::Client;
use crate::model::{Iri, Location, Manifest, Project, Release, Source};
use crate::signatures::KeyId;
use crate::{Error, ErrorKind, Result, limits};

/// The maximum number of version lists that are requested together with the settings. The requests
/// save a round trip if the index has no catalog, and are wasted if it has a catalog.
const MAX_EARLY_LISTINGS: usize = 64;

/// The layouts other than the tree, in the order in which Kerpin probes for them.
const LAYOUTS: &[Layout] = &[
    legacy::LAYOUT,
    #[cfg(test)]
    super::flat::LAYOUT,
];

/// Returns the layouts other than the tree. Writing a tree into a directory that has one of their
/// marker files would hide the existing index.
pub fn other_layouts() -> &'static [Layout] {
    LAYOUTS
}

/// Returns the path of `release` relative to its index's root, if its location matches any layout.
pub(crate) fn path_in_index(release: &LockedRelease) -> Option<String> {
    tree::release_path(release)
        .or_else(|| LAYOUTS.iter().find_map(|layout| (layout.release_path)(release)))
}

/// An index of any layout. Each file is read at most once, so repeated lookups agree.
pub struct Index {
    url: IndexUrl,
    pub(crate) client: Arc<Client>,
    options: IndexOptions,
    settings: SettingsReader,
    early_listings: AtomicUsize,
    readability_check: OnceCell<Result<()>>,
    /// A lookup holds the read lock while it tries the tree layout, so that probing waits for it.
    detection: RwLock<Detection>,
}

#[derive(Clone)]
enum Reader {
    /// A tree index has more methods than [`ReadEnvironment`] does.
    Tree(Arc<TreeIndex>),
    Other(Arc<dyn ReadEnvironment>),
}

impl std::ops::Deref for Reader {
    type Target = dyn ReadEnvironment;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Tree(tree) => &**tree,
            Self::Other(reader) => &**reader,
        }
    }
}

enum Detection {
    Unknown,
    Known(Reader),
    /// Probing failed, and is not retried.
    Undetectable(Error),
}

impl Index {
    /// Creates the index without sending any request.
    pub fn new(url: IndexUrl, client: Arc<Client>, options: IndexOptions) -> Self {
        if let Some(credential) = url.embedded_credential() {
            client.http.credentials.add(credential.clone());
        }
        Self {
            settings: SettingsReader::new(url.clone(), client.clone(), options.clone()),
            url,
            client,
            options,
            early_listings: AtomicUsize::new(0),
            readability_check: OnceCell::new(),
            detection: RwLock::new(Detection::Unknown),
        }
    }

    pub(crate) fn custom(custom: &CustomIndex, client: Arc<Client>) -> Self {
        let reader = Reader::Other(Arc::new(CustomReader(custom.clone())));
        Self {
            detection: RwLock::new(Detection::Known(reader)),
            readability_check: OnceCell::new_with(Some(Ok(()))),
            ..Self::new(custom.url(), client, IndexOptions::default())
        }
    }

    /// Returns the address that the index was opened with.
    pub fn url(&self) -> &IndexUrl {
        &self.url
    }

    /// Returns the address of the index's files.
    pub(crate) async fn root(&self) -> Result<&IndexUrl> {
        if self.url.custom_name().is_some() {
            return Ok(&self.url);
        }
        Ok(self.settings.discovery().await?.tree.root())
    }

    /// Whether `url` is an address of this index. This check sends no request.
    pub(crate) fn is_at(&self, url: &IndexUrl) -> bool {
        self.url == *url || (url.is_public() && self.url.is_public())
    }

    /// Whether the index's files are at `url`, according to its settings.
    pub(crate) async fn has_root(&self, url: &IndexUrl) -> bool {
        self.root().await.is_ok_and(|root| root == url)
    }

    /// Returns the URL of the upload API, if the index accepts uploads.
    pub(crate) async fn api_root(&self) -> Result<Option<&IndexUrl>> {
        Ok(self.settings.discovery().await?.api_root.as_ref())
    }

    /// Returns the index's settings, or the defaults if the index has no settings file.
    pub async fn settings(&self) -> Result<&IndexConfig> {
        Ok(&self.settings.discovery().await?.config)
    }

    /// Returns the contact in the index's settings.
    pub(crate) async fn contact(&self) -> Option<&str> {
        self.settings.discovery().await.ok()?.config.contact()
    }

    /// Adds the index's contact to an error whose hint refers to the index's maintainer.
    pub(crate) async fn with_contact<T>(&self, outcome: Result<T>) -> Result<T> {
        match outcome {
            Err(error) if error.wants_contact() => {
                Err(error.with_contact(Box::pin(self.contact()).await))
            }
            outcome => outcome,
        }
    }

    /// Fetches the signature of a release by `key` from a tree index, without verifying it.
    pub async fn signature(
        &self,
        iri: &Iri,
        version: &Version,
        key: KeyId,
    ) -> Result<Option<Vec<u8>>> {
        let path = ProjectDirectory::of(iri).release_file(version, &key.file_name());
        self.client.bytes(&self.root().await?.join(&path)?, limits::SIGNATURE).await
    }

    /// Returns the projects that were removed entirely, each with the reason. Only a tree index
    /// records removals.
    pub async fn removed_projects(&self) -> Result<Vec<(Iri, Option<String>)>> {
        match self.reader(None).await? {
            Reader::Tree(tree) => tree.removed_projects().await,
            Reader::Other(_) => Ok(Vec::new()),
        }
    }

    /// Returns a project from the catalog, if the index has a catalog and this command uses it.
    pub async fn catalog_project(&self, iri: &Iri) -> Result<Option<Arc<CatalogProject>>> {
        if self.url.custom_name().is_some() || !self.settings.discovery().await?.config.catalog {
            return Ok(None);
        }
        match self.reader(Some(iri)).await? {
            Reader::Tree(tree) => Ok(tree.in_catalog(iri).await),
            Reader::Other(_) => Ok(None),
        }
    }

    /// Returns the project's complete `versions.json`, so that a mirror can copy unknown fields.
    pub async fn version_list(&self, iri: &Iri) -> Result<Option<Arc<VersionList>>> {
        match self.reader(Some(iri)).await? {
            Reader::Tree(tree) => self.settings.with_contact(tree.listing(iri).await),
            Reader::Other(_) => Ok(None),
        }
    }

    /// Returns the reader for this index's layout. `wanted` is the project that the caller will
    /// look up next.
    async fn reader(&self, wanted: Option<&Iri>) -> Result<Reader> {
        let detection = self.detection.read().await;
        match &*detection {
            Detection::Known(reader) => return Ok(reader.clone()),
            // Offline, a version list may be cached even though the probe's response is not.
            Detection::Undetectable(error) if *error.kind() != ErrorKind::Offline => {
                return Err(error.clone());
            }
            Detection::Unknown | Detection::Undetectable(_) => {}
        }
        let discovery = self.settings.with_contact(Box::pin(self.try_as_tree(wanted)).await)?;
        drop(detection);
        if discovery.is_tree() {
            // If other lookups are still running, the last one to finish stores the result.
            if let Ok(mut detection) = self.detection.try_write() {
                *detection = Detection::Known(Reader::Tree(discovery.tree.clone()));
            }
            return Ok(Reader::Tree(discovery.tree.clone()));
        }

        let mut detection = self.detection.write().await;
        let probed = match &*detection {
            Detection::Known(reader) => Ok(reader.clone()),
            Detection::Undetectable(error) if !discovery.is_tree() => Err(error.clone()),
            Detection::Unknown | Detection::Undetectable(_) => {
                self.settings.with_contact(Box::pin(self.probe(discovery)).await)
            }
        };
        *detection = probed.clone().map_or_else(Detection::Undetectable, Detection::Known);
        probed
    }

    /// Reads the settings, and requests the `versions.json` of `wanted` at the same time.
    async fn try_as_tree(&self, wanted: Option<&Iri>) -> Result<&Discovery> {
        let Some(iri) = wanted else { return self.settings.discovery().await };
        if self.settings.allows_early_listing()
            && self.early_listings.fetch_add(1, Ordering::Relaxed) < MAX_EARLY_LISTINGS
        {
            let mut early =
                pin!(maybe_done(fetch_listing(&self.client, &self.url, iri, &self.options)));
            let tree = &await_while_polling(self.settings.discovery(), early.as_mut()).await?.tree;
            // A catalog download must not queue behind the version lists that it replaces.
            if *tree.root() == self.url && !tree.is_fetching_catalog() {
                let is_needed =
                    await_while_polling(tree.in_catalog(iri), early.as_mut()).await.is_none();
                if is_needed {
                    early.as_mut().await;
                }
                if let Some(listing) = early
                    .take_output()
                    .filter(|listing| is_needed || matches!(listing, Ok(Some(_))))
                {
                    tree.preload(iri, listing).await;
                }
            }
        }
        let discovery = self.settings.discovery().await?;
        if discovery.tree.in_catalog(iri).await.is_some() {
            return Ok(discovery);
        }
        match discovery.tree.listing(iri).await {
            // Offline, this request fails for a legacy index, because no response is cached.
            Err(error) if *error.kind() != ErrorKind::Offline => Err(error),
            _ => Ok(discovery),
        }
    }

    /// Requests the marker file of each layout, in order.
    async fn probe(&self, discovery: &Discovery) -> Result<Reader> {
        let root = discovery.tree.root();
        let freshness = self.options.refresh.of(None);
        if discovery.is_tree() || self.client.exists(&root.join(INDEX_FILE)?, freshness).await? {
            return Ok(Reader::Tree(discovery.tree.clone()));
        }
        for layout in LAYOUTS {
            if let Some(marker) = self.client.listing(&root.join(layout.marker)?, freshness).await?
            {
                let (client, options) = (self.client.clone(), self.options.clone());
                let found = FoundIndex { client, root: root.clone(), options, marker };
                return (layout.open)(found).map(Reader::Other);
            }
        }
        Err(self.not_an_index(root))
    }

    /// Checks that the index is still readable, before a project is reported as not found.
    ///
    /// Some hosts return 404 for every request after a token expires, while cached data still shows
    /// an index. Kerpin would then look for private projects in the next index, which could allow
    /// dependency confusion.
    async fn check_still_readable(&self) -> Result<()> {
        let root = self.root().await?;
        let Location::Url(url) = root.join(INDEX_FILE)? else { return Ok(()) };
        if self.client.offline || hint_for_404(&self.client.http.credentials, &url).is_none() {
            return Ok(());
        }
        let markers = LAYOUTS.iter().map(|layout| layout.marker);
        for name in [INDEX_FILE, SETTINGS_FILE].into_iter().chain(markers) {
            if self.client.exists(&root.join(name)?, Freshness::Revalidated).await? {
                return Ok(());
            }
        }
        Err(self.not_an_index(root))
    }

    fn not_an_index(&self, root: &IndexUrl) -> Error {
        let others: String =
            LAYOUTS.iter().map(|layout| format!(" nor `{}`", layout.marker)).collect();
        let error = Error::input(format!("`{root}` is not an index"))
            .detail(format!("it has neither `{INDEX_FILE}`{others}"));
        let Ok(Location::Url(url)) = root.join(INDEX_FILE) else {
            return error.hint("check the path, or start a URL with `https://` or `http://`");
        };
        let error = error.hint("check that the URL is the index's root, not the page of a project");
        match hint_for_404(&self.client.http.credentials, &url) {
            Some(auth_hint) => error.hint(auth_hint),
            None => error.hint(
                "GitLab and GitHub also return 404 for a private repository. If the index is \
                 private, set its credentials in the `SYSAND_CRED_*` environment variables",
            ),
        }
    }

    /// Whether the project list can be read. Readable settings do not prove that.
    pub(crate) async fn has_project_list(&self) -> bool {
        let Ok(root) = self.root().await else { return false };
        for name in std::iter::once(INDEX_FILE).chain(LAYOUTS.iter().map(|layout| layout.marker)) {
            if let Ok(location) = root.join(name)
                && self
                    .client
                    .listing(&location, Freshness::Revalidated)
                    .await
                    .is_ok_and(|text| text.is_some())
            {
                return true;
            }
        }
        false
    }

    /// Evicts the cached version list and catalog, after this command has changed the project.
    pub(crate) async fn invalidate_listing(&self, iri: &Iri) {
        for path in [&ProjectDirectory::of(iri).versions_file(), CATALOG_FILE] {
            if let Ok(location) = self.root().await.and_then(|root| root.join(path)) {
                self.client.invalidate_listing(&location);
            }
        }
    }
}

#[async_trait]
impl ReadEnvironment for Index {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.settings.with_contact(self.reader(None).await?.iris().await)
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let mut releases =
            self.settings.with_contact(self.reader(Some(iri)).await?.versions(iri).await)?;
        if releases.is_none() && self.client.may_be_stale() {
            self.readability_check
                .get_or_init(|| Box::pin(self.check_still_readable()))
                .await
                .clone()?;
        }
        // The solver relies on this order, and a layout may list releases in any order.
        if let Some(releases) = &mut releases {
            releases.sort_by(|a, b| b.version.cmp(&a.version));
        }
        Ok(releases)
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        self.settings.with_contact(self.reader(Some(iri)).await?.open(iri, version).await)
    }

    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        self.settings.with_contact(self.reader(Some(iri)).await?.usages(iri, version).await)
    }

    async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        self.settings.with_contact(self.reader(Some(iri)).await?.source(iri, version).await)
    }

    async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        self.settings.with_contact(self.reader(Some(iri)).await?.manifest(iri, version).await)
    }

    async fn read_archive(
        &self,
        iri: &Iri,
        version: &Version,
    ) -> Result<Option<Box<dyn Read + Send>>> {
        // Only a custom index supplies archives directly, so skip layout detection for the others.
        if self.url.custom_name().is_none() {
            return Ok(None);
        }
        self.reader(Some(iri)).await?.read_archive(iri, version).await
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::index::ENTRIES_FILE;
    use crate::{CacheMode, NetworkSettings, Silent};

    fn index_in(directory: &Path, files: &[(&str, &str)]) -> Index {
        for (name, text) in files {
            std::fs::create_dir_all(directory.join(name).parent().unwrap()).unwrap();
            std::fs::write(directory.join(name), text).unwrap();
        }
        let settings = NetworkSettings { cache: CacheMode::Off, ..NetworkSettings::default() };
        let client = Client::new(&settings, Arc::new(Silent));
        Index::new(IndexUrl::parse(".", directory).unwrap(), client, IndexOptions::default())
    }

    fn units() -> Iri {
        Iri::from_argument("acme/units").unwrap()
    }

    const TREE: (&str, &str) = (INDEX_FILE, r#"{"projects": [{"iri": "urn:tree"}]}"#);
    const LEGACY: (&str, &str) = (ENTRIES_FILE, "urn:legacy\n");

    #[tokio::test]
    async fn each_layout_is_detected_by_its_marker_and_a_tree_takes_precedence() {
        for (files, expected) in
            [(&[TREE][..], "urn:tree"), (&[LEGACY], "urn:legacy"), (&[LEGACY, TREE], "urn:tree")]
        {
            let directory = tempfile::tempdir().unwrap();
            let index = index_in(directory.path(), files);
            assert_eq!(index.versions(&units()).await.unwrap(), None);
            assert_eq!(index.iris().await.unwrap(), [Iri::parse(expected).unwrap()]);
        }
    }

    #[tokio::test]
    async fn a_version_list_or_settings_file_identifies_a_tree_without_probing() {
        for file in [("acme/units/versions.json", r#"{"versions": []}"#), (SETTINGS_FILE, "{}")] {
            let directory = tempfile::tempdir().unwrap();
            let index = index_in(directory.path(), &[file]);
            index.versions(&units()).await.unwrap();
            assert!(matches!(*index.detection.read().await, Detection::Known(_)));
        }
    }

    #[tokio::test]
    async fn a_failed_probe_is_an_error_and_is_not_repeated() {
        let directory = tempfile::tempdir().unwrap();
        let index = index_in(directory.path(), &[("README", "")]);
        for _ in 0..2 {
            let error = index.versions(&units()).await.unwrap_err();
            assert!(error.one_line().contains("is not an index"), "{error}");
            std::fs::write(directory.path().join(LEGACY.0), LEGACY.1).unwrap();
        }
    }
}
