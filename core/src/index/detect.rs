//! An index by its address: finding out which layout it has.
//!
//! Detection costs no round trip of its own. The first lookups are made as if the index were a tree,
//! together with the request for its settings, and any file that is found proves that it is one. Only
//! when all are missing are the other layouts probed for. `docs/architecture.md` says how to add one.

use std::io::Read;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use futures_util::future::maybe_done;
use semver::Version;
use tokio::sync::{OnceCell, RwLock};

use super::catalog::CatalogProject;
use super::custom::{CustomIndex, CustomReader};
use super::discovery::{Discovery, SettingsReader, alongside};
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

/// The most listings that are requested together with the settings. They save a round trip on an index
/// without a catalog, and are wasted on an index with one.
const MOST_EARLY_LISTINGS: usize = 64;

/// The layouts other than the tree, in the order in which they are probed for.
const LAYOUTS: &[Layout] = &[
    legacy::LAYOUT,
    #[cfg(test)]
    super::flat::LAYOUT,
];

/// The layouts other than the tree. A tree written beside the marker of one would hide that index.
pub fn other_layouts() -> &'static [Layout] {
    LAYOUTS
}

/// The path of `release` from the root of its index, if it lies as any index would keep it.
pub(crate) fn path_in_index(release: &LockedRelease) -> Option<String> {
    tree::release_path(release)
        .or_else(|| LAYOUTS.iter().find_map(|layout| (layout.release_path)(release)))
}

/// An index of any layout. It reads each file at most once, so it shows one moment.
pub struct Index {
    url: IndexUrl,
    pub(crate) client: Arc<Client>,
    options: IndexOptions,
    settings: SettingsReader,
    early_listings: AtomicUsize,
    presence: OnceCell<Result<()>>,
    /// Lookups hold it for reading while they may prove a tree, so that probing waits for them.
    detection: RwLock<Detection>,
}

#[derive(Clone)]
enum Reader {
    /// A tree offers more than [`ReadEnvironment`] does.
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
    /// Probing failed, and is not repeated.
    Undetectable(Error),
}

impl Index {
    /// Makes no request yet.
    pub fn new(url: IndexUrl, client: Arc<Client>, options: IndexOptions) -> Self {
        if let Some(credential) = url.embedded() {
            client.http.credentials.add(credential.clone());
        }
        Self {
            settings: SettingsReader::new(url.clone(), client.clone(), options.clone()),
            url,
            client,
            options,
            early_listings: AtomicUsize::new(0),
            presence: OnceCell::new(),
            detection: RwLock::new(Detection::Unknown),
        }
    }

    pub(crate) fn custom(custom: &CustomIndex, client: Arc<Client>) -> Self {
        let reader = Reader::Other(Arc::new(CustomReader(custom.clone())));
        Self {
            detection: RwLock::new(Detection::Known(reader)),
            presence: OnceCell::new_with(Some(Ok(()))),
            ..Self::new(custom.url(), client, IndexOptions::default())
        }
    }

    /// The address that it was opened with.
    pub fn url(&self) -> &IndexUrl {
        &self.url
    }

    /// Where the index keeps its files.
    pub(crate) async fn root(&self) -> Result<&IndexUrl> {
        if self.url.custom_name().is_some() {
            return Ok(&self.url);
        }
        Ok(self.settings.discovery().await?.tree.root())
    }

    /// Whether `url` is an address of this index. This makes no request.
    pub(crate) fn is_at(&self, url: &IndexUrl) -> bool {
        self.url == *url || (url.is_public() && self.url.is_public())
    }

    /// Whether the index's settings say that its files are at `url`.
    pub(crate) async fn has_root(&self, url: &IndexUrl) -> bool {
        self.root().await.is_ok_and(|root| root == url)
    }

    /// Where the index takes uploads, if it does.
    pub(crate) async fn api_root(&self) -> Result<Option<&IndexUrl>> {
        Ok(self.settings.discovery().await?.api_root.as_ref())
    }

    /// Where to ask for help, if its settings say.
    pub(crate) async fn contact(&self) -> Option<&str> {
        self.settings.discovery().await.ok()?.contact.as_deref()
    }

    /// `outcome`, with the contact in any hint that sends the user to this index's owner.
    pub(crate) async fn with_contact<T>(&self, outcome: Result<T>) -> Result<T> {
        match outcome {
            Err(error) if error.wants_contact() => {
                Err(error.with_contact(Box::pin(self.contact()).await))
            }
            outcome => outcome,
        }
    }

    /// The file that a tree has for the signature of a release by `key`, unverified.
    pub async fn signature(
        &self,
        iri: &Iri,
        version: &Version,
        key: KeyId,
    ) -> Result<Option<Vec<u8>>> {
        let path = ProjectDirectory::of(iri).release_file(version, &key.file_name());
        self.client.bytes(&self.root().await?.join(&path)?, limits::SIGNATURE).await
    }

    /// The projects that were removed whole, each with the reason. Only a tree records that.
    pub async fn removed_projects(&self) -> Result<Vec<(Iri, Option<String>)>> {
        match self.reader(None).await? {
            Reader::Tree(tree) => tree.removed_projects().await,
            Reader::Other(_) => Ok(Vec::new()),
        }
    }

    /// What the index's catalog says of a project, if it has a catalog that is in use.
    pub async fn catalog_project(&self, iri: &Iri) -> Result<Option<Arc<CatalogProject>>> {
        if self.url.custom_name().is_some() || !self.settings.discovery().await?.offers_catalog {
            return Ok(None);
        }
        match self.reader(Some(iri)).await? {
            Reader::Tree(tree) => Ok(tree.in_catalog(iri).await),
            Reader::Other(_) => Ok(None),
        }
    }

    /// The project's `versions.json`, if it has one, so that a mirror keeps fields unknown to it.
    pub async fn version_list(&self, iri: &Iri) -> Result<Option<Arc<VersionList>>> {
        match self.reader(Some(iri)).await? {
            Reader::Tree(tree) => self.settings.with_contact(tree.listing(iri).await),
            Reader::Other(_) => Ok(None),
        }
    }

    /// The reader for this index's layout. `wanted` is the project that it is about to be asked for.
    async fn reader(&self, wanted: Option<&Iri>) -> Result<Reader> {
        let detection = self.detection.read().await;
        match &*detection {
            Detection::Known(reader) => return Ok(reader.clone()),
            // Offline, the cache may lack the probe's answer and still have a listing.
            Detection::Undetectable(error) if *error.kind() != ErrorKind::Offline => {
                return Err(error.clone());
            }
            Detection::Unknown | Detection::Undetectable(_) => {}
        }
        let discovery = self.settings.with_contact(Box::pin(self.try_as_tree(wanted)).await)?;
        drop(detection);
        if discovery.is_tree() {
            // If other lookups are still under way, the last of them records it.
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
                Box::pin(self.probe(discovery)).await
            }
        };
        *detection = probed.clone().map_or_else(Detection::Undetectable, Detection::Known);
        probed
    }

    /// Reads the settings and, at the same time, the `versions.json` that a tree has for `wanted`.
    async fn try_as_tree(&self, wanted: Option<&Iri>) -> Result<&Discovery> {
        let Some(iri) = wanted else { return self.settings.discovery().await };
        if self.settings.allows_early_listing()
            && self.early_listings.fetch_add(1, Ordering::Relaxed) < MOST_EARLY_LISTINGS
        {
            let mut early =
                pin!(maybe_done(fetch_listing(&self.client, &self.url, iri, &self.options)));
            let tree = &alongside(self.settings.discovery(), early.as_mut()).await?.tree;
            // A catalog that is on its way must not queue behind the listings that it replaces.
            if *tree.root() == self.url && !tree.is_fetching_catalog() {
                let is_needed = alongside(tree.in_catalog(iri), early.as_mut()).await.is_none();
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
            // Offline, a legacy index has no cached answer to this request.
            Err(error) if *error.kind() != ErrorKind::Offline => Err(error),
            _ => Ok(discovery),
        }
    }

    /// Asks for the file that marks each layout, in turn.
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

    /// Once a token expires, some hosts answer 404 to everything. While the cache still shows an index
    /// there, its projects would be sought in the next one, which may be a stranger's.
    async fn confirm_presence(&self) -> Result<()> {
        let root = self.root().await?;
        let Location::Url(url) = root.join(INDEX_FILE)? else { return Ok(()) };
        if self.client.offline || hint_for_404(&self.client.http.credentials, &url).is_none() {
            return Ok(());
        }
        let markers = LAYOUTS.iter().map(|layout| layout.marker);
        for name in [INDEX_FILE, SETTINGS_FILE].into_iter().chain(markers) {
            if self.client.exists(&root.join(name)?, Freshness::Confirmed).await? {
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
            return error.hint(
                "check the path (a URL starts with `https://`), or make an index there with `kerpin \
                 index init`",
            );
        };
        match hint_for_404(&self.client.http.credentials, &url) {
            Some(doubt) => error.hint("check the URL").hint(doubt),
            None => error.hint(
                "check the URL; GitLab and GitHub also answer 404 until `SYSAND_CRED_*` gives them \
                 credentials",
            ),
        }
    }

    /// Whether its list of projects can be read, which its settings alone do not show.
    pub(crate) async fn has_project_list(&self) -> bool {
        let Ok(root) = self.root().await else { return false };
        for name in std::iter::once(INDEX_FILE).chain(LAYOUTS.iter().map(|layout| layout.marker)) {
            if let Ok(location) = root.join(name)
                && self
                    .client
                    .listing(&location, Freshness::Confirmed)
                    .await
                    .is_ok_and(|text| text.is_some())
            {
                return true;
            }
        }
        false
    }

    /// Drops the cached listing of a project that this command has changed.
    pub(crate) async fn forget_listing(&self, iri: &Iri) {
        for path in [&ProjectDirectory::of(iri).versions_file(), CATALOG_FILE] {
            if let Ok(location) = self.root().await.and_then(|root| root.join(path)) {
                self.client.forget_listing(&location);
            }
        }
    }
}

#[async_trait]
impl ReadEnvironment for Index {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.reader(None).await?.iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let mut releases =
            self.settings.with_contact(self.reader(Some(iri)).await?.versions(iri).await)?;
        if releases.is_none() && self.client.may_be_outdated() {
            self.presence.get_or_init(|| Box::pin(self.confirm_presence())).await.clone()?;
        }
        // The solver and its searches rely on the order, whatever a layout lists.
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
        // Every other index has its archives at their sources, so it need not be detected for this.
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
    async fn each_layout_is_known_by_its_file_and_a_tree_wins() {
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
    async fn a_listing_or_settings_prove_a_tree_with_no_probe() {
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
