//! An index by its address: reading its settings, and finding out which layout it has.
//!
//! Detection costs no round trip of its own. The first lookups are made as if the index were a tree,
//! together with the request for its settings, and any file that is found proves that it is one. Only
//! when all are missing are the other layouts probed for. `docs/architecture.md` says how to add one.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::maybe_done;
use semver::Version;
use tokio::sync::{OnceCell, RwLock};

use super::catalog::CatalogProject;
use super::catalog_reader::{CatalogReader, LastSeen};
use super::layout::FoundIndex;
use super::layouts::LAYOUTS;
use super::options::IndexOptions;
use super::paths::{CATALOG_FILE, INDEX_FILE, ProjectFolder, SETTINGS_FILE};
use super::reader::{ReadEnvironment, ReleaseUsages};
use super::tree::{TreeIndex, fetch_listing};
use super::url::IndexUrl;
use super::wire::{IndexConfig, VersionList};
use crate::auth::Secret;
use crate::cache::Freshness;
use crate::fetch::{Capped, Client};
use crate::fs::Text;
use crate::model::{Iri, Location, Manifest, Project, Release, Source};
use crate::signatures::KeyId;
use crate::{Error, ErrorKind, Result, limits};

/// No more requests go out before a first answer, so further guesses could only delay the settings.
const MOST_EARLY_LISTINGS: usize = 64;

/// An index of any layout. It reads each file at most once, so it shows one moment.
pub struct Index {
    url: IndexUrl,
    pub(super) client: Arc<Client>,
    options: IndexOptions,
    settings: OnceCell<Result<Discovery>>,
    /// What the cache said when it was first asked.
    pointed_elsewhere: OnceLock<bool>,
    catalog_last_seen: OnceLock<LastSeen>,
    early_listings: AtomicUsize,
    presence: OnceCell<Result<()>>,
    /// Lookups hold it for reading while they may prove a tree, so that probing waits for them.
    detection: RwLock<Detection>,
}

enum Detection {
    Unknown,
    Known(Arc<dyn ReadEnvironment>),
    /// Probing failed, and is not repeated.
    Undetectable(Error),
}

/// What follows from the index's settings file, or from its absence.
struct Discovery {
    /// The reader to use if the index is a tree.
    tree: Arc<TreeIndex>,
    api_root: Option<IndexUrl>,
    /// Settings that only point elsewhere do not show that anything is there.
    proves_tree: bool,
    offers_catalog: bool,
    contact: Option<String>,
}

impl Index {
    /// Makes no request yet.
    pub fn new(url: IndexUrl, client: Arc<Client>, options: IndexOptions) -> Self {
        if let Some(credential) = url.embedded() {
            client.http.credentials.add(credential.clone());
        }
        Self {
            url,
            client,
            options,
            settings: OnceCell::new(),
            pointed_elsewhere: OnceLock::new(),
            catalog_last_seen: OnceLock::new(),
            early_listings: AtomicUsize::new(0),
            presence: OnceCell::new(),
            detection: RwLock::new(Detection::Unknown),
        }
    }

    /// The address that it was opened with.
    pub fn url(&self) -> &IndexUrl {
        &self.url
    }

    /// Where the index keeps its files.
    pub(crate) async fn root(&self) -> Result<&IndexUrl> {
        Ok(self.discovery().await?.tree.root())
    }

    /// Where the index takes uploads, if it does.
    pub(crate) async fn api_root(&self) -> Result<Option<&IndexUrl>> {
        Ok(self.discovery().await?.api_root.as_ref())
    }

    /// The file that a tree has for the signature of a release by `key`, unverified.
    pub async fn signature(
        &self,
        iri: &Iri,
        version: &Version,
        key: KeyId,
    ) -> Result<Option<Vec<u8>>> {
        let path = ProjectFolder::of(iri).release_file(version, &key.file_name());
        self.client.bytes(&self.root().await?.join(&path)?, limits::SIGNATURE).await
    }

    /// Where to ask for help, if its settings say.
    pub(crate) async fn contact(&self) -> Option<&str> {
        self.discovery().await.ok()?.contact.as_deref()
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

    /// The same for a reader's failure, which comes only once the settings are known.
    fn told(&self, error: Error) -> Error {
        let discovery = self.settings.get().and_then(|read| read.as_ref().ok());
        error.with_contact(discovery.and_then(|it| it.contact.as_deref()))
    }

    async fn offers_catalog(&self) -> Result<bool> {
        Ok(self.discovery().await?.offers_catalog)
    }

    async fn discovery(&self) -> Result<&Discovery> {
        self.settings.get_or_init(|| Box::pin(self.discover())).await.as_ref().map_err(Clone::clone)
    }

    async fn discover(&self) -> Result<Discovery> {
        let guessed = self.catalog_to_guess();
        let (text, early_catalog) = self.read_settings(guessed.as_ref()).await?;
        let mut root = self.url.clone();
        let (mut api_root, mut contact) = (None, None);
        let (mut promises_digests, mut offers_catalog) = (false, false);
        if let Some(text) = &text {
            let config: IndexConfig = text.json()?;
            IndexConfig::KEYS.warn_in_json(text, &*self.client.progress);
            contact = config.contact().map(str::to_owned);
            let at =
                |value, error: Error| text.at_value(value, error.with_contact(config.contact()));
            if let Some(value) = &config.index_root {
                root = self.advertised("index_root", value).map_err(|error| at(value, error))?;
            }
            if let Some(value) = &config.api_root {
                api_root =
                    Some(self.advertised("api_root", value).map_err(|error| at(value, error))?);
            }
            promises_digests = config.project_digests;
            offers_catalog = config.catalog;
        }
        self.remember_root(&root);
        let proves_tree = text.is_some() && root == self.url;
        let mut catalog = None;
        if offers_catalog {
            catalog = CatalogReader::new(&self.client, &root, &self.options);
        } else if guessed.is_some() {
            LastSeen::NotOffered.remember(&self.client, &self.url);
        }
        if let (Some(catalog), Some(downloaded), true) = (&catalog, early_catalog, root == self.url)
        {
            catalog.preload(downloaded).await;
        }
        let tree = TreeIndex::new(
            self.client.clone(),
            root,
            self.options.clone(),
            promises_digests,
            catalog,
        );
        Ok(Discovery { tree: Arc::new(tree), api_root, proves_tree, offers_catalog, contact })
    }

    /// The catalog that the index may have, if it is worth asking for before its settings say.
    fn catalog_to_guess(&self) -> Option<CatalogReader> {
        if self.url.folder().is_some() || self.is_known_to_point_elsewhere() {
            return None;
        }
        let catalog = CatalogReader::new(&self.client, &self.url, &self.options)?;
        match self.catalog_last_seen() {
            LastSeen::Never => Some(catalog),
            LastSeen::NotOffered => None,
            LastSeen::Size(size) => catalog.is_worth(size).then_some(catalog),
        }
    }

    fn catalog_last_seen(&self) -> LastSeen {
        *self.catalog_last_seen.get_or_init(|| LastSeen::of(&self.client, &self.url))
    }

    /// Reads the settings and, at the same time, the catalog that is `guessed` at.
    async fn read_settings(
        &self,
        guessed: Option<&CatalogReader>,
    ) -> Result<(Option<Text>, Option<Result<Capped>>)> {
        let location = self.url.join(SETTINGS_FILE)?;
        let settings = self.client.listing(&location, self.options.refresh.of(None));
        let Some(catalog) = guessed else { return Ok((settings.await?, None)) };
        let mut download = pin!(maybe_done(catalog.download()));
        let text = alongside(settings, download.as_mut()).await?;
        let config = text.as_ref().and_then(|text| text.json::<IndexConfig>().ok());
        if config.is_some_and(|config| config.catalog) {
            download.as_mut().await;
        } else {
            // Its 404 is likely on the way, and to drop the request would close a good connection.
            let _ = tokio::time::timeout(Duration::from_millis(2), download.as_mut()).await;
        }
        Ok((text, download.take_output()))
    }

    /// The reader for this index's layout. `wanted` is the project that it is about to be asked for.
    async fn reader(&self, wanted: Option<&Iri>) -> Result<Arc<dyn ReadEnvironment>> {
        let detection = self.detection.read().await;
        match &*detection {
            Detection::Known(reader) => return Ok(reader.clone()),
            // Offline, the cache may lack the probe's answer and still have a listing.
            Detection::Undetectable(error) if *error.kind() != ErrorKind::Offline => {
                return Err(error.clone());
            }
            Detection::Unknown | Detection::Undetectable(_) => {}
        }
        let discovery =
            Box::pin(self.try_as_tree(wanted)).await.map_err(|error| self.told(error))?;
        drop(detection);
        if discovery.is_tree() {
            // If other lookups are still under way, the last of them records it.
            if let Ok(mut detection) = self.detection.try_write() {
                *detection = Detection::Known(discovery.tree.clone());
            }
            return Ok(discovery.tree.clone());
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
        let Some(iri) = wanted else { return self.discovery().await };
        let expects_catalog = || {
            matches!(self.catalog_last_seen(), LastSeen::Size(_))
                && self.catalog_to_guess().is_some()
        };
        if !self.settings.initialized()
            && !self.is_known_to_point_elsewhere()
            && !expects_catalog()
            && self.early_listings.fetch_add(1, Ordering::Relaxed) < MOST_EARLY_LISTINGS
        {
            let mut early =
                pin!(maybe_done(fetch_listing(&self.client, &self.url, iri, &self.options)));
            let tree = &alongside(self.discovery(), early.as_mut()).await?.tree;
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
        let discovery = self.discovery().await?;
        if discovery.tree.in_catalog(iri).await.is_some() {
            return Ok(discovery);
        }
        match discovery.tree.listing(iri).await {
            // Offline, a legacy index has no cached answer to this request.
            Err(error) if *error.kind() != ErrorKind::Offline => Err(error),
            _ => Ok(discovery),
        }
    }

    /// Whether its settings last named another `index_root`, so that a guess at its own URL is wasted.
    fn is_known_to_point_elsewhere(&self) -> bool {
        let recall =
            || self.url.is_public() || self.client.cache.recall(&self.elsewhere_key()).is_some();
        *self.pointed_elsewhere.get_or_init(recall)
    }

    fn elsewhere_key(&self) -> String {
        format!("ROOT-ELSEWHERE {}", self.url)
    }

    fn remember_root(&self, root: &IndexUrl) {
        match (*root != self.url, self.is_known_to_point_elsewhere()) {
            (true, false) => self.client.cache.remember(&self.elsewhere_key(), Vec::new()),
            (false, true) => self.client.cache.forget(&self.elsewhere_key()),
            _ => {}
        }
    }

    /// Asks for the file that marks each layout, in turn.
    async fn probe(&self, discovery: &Discovery) -> Result<Arc<dyn ReadEnvironment>> {
        let root = discovery.tree.root();
        let freshness = self.options.refresh.of(None);
        if discovery.is_tree() || self.client.exists(&root.join(INDEX_FILE)?, freshness).await? {
            return Ok(discovery.tree.clone());
        }
        for layout in LAYOUTS {
            if let Some(marker) = self.client.listing(&root.join(layout.marker)?, freshness).await?
            {
                let (client, options) = (self.client.clone(), self.options.clone());
                return (layout.open)(FoundIndex { client, root: root.clone(), options, marker });
            }
        }
        Err(self.not_an_index(root))
    }

    /// Once a token expires, some hosts answer 404 to everything. While the cache still shows an index
    /// there, its projects would be sought in the next one, which may be a stranger's.
    async fn confirm_presence(&self) -> Result<()> {
        let root = self.root().await?;
        let Location::Url(url) = root.join(INDEX_FILE)? else { return Ok(()) };
        if self.client.offline || self.client.http.credentials.doubt_of_absence(&url).is_none() {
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

    /// A root that the settings name. A signature in its query is sent, but not shown or locked.
    fn advertised(&self, field: &str, value: &str) -> Result<IndexUrl> {
        let is_fit = |url: &IndexUrl| {
            url.embedded().is_none_or(|given| matches!(given.secret, Secret::Query(_)))
        };
        let Some(url) = IndexUrl::web(value).ok().filter(is_fit) else {
            return Err(Error::input(format!(
                "`{field}` must be an absolute `http(s)` URL with no user name or password"
            ))
            .hint("tell whoever runs the index"));
        };
        if let Some(signature) = url.embedded() {
            self.client.http.credentials.add_signature(signature.clone());
        }
        Ok(url)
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
        match self.client.http.credentials.doubt_of_absence(&url) {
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
        for path in [&ProjectFolder::of(iri).versions_file(), CATALOG_FILE] {
            if let Ok(location) = self.root().await.and_then(|root| root.join(path)) {
                self.client.forget_listing(&location);
            }
        }
    }
}

/// Awaits `wanted`, and keeps `guess` moving meanwhile. A request that nobody polls still holds its
/// place in the server's window, which `wanted` may be waiting for.
async fn alongside<T>(wanted: impl Future<Output = T>, guess: impl Future<Output = ()>) -> T {
    let mut wanted = pin!(wanted);
    tokio::select! {
        biased;
        outcome = &mut wanted => outcome,
        () = guess => wanted.await,
    }
}

impl Discovery {
    fn is_tree(&self) -> bool {
        self.proves_tree || self.tree.has_listing()
    }
}

#[async_trait]
impl ReadEnvironment for Index {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.reader(None).await?.iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let mut releases =
            self.reader(Some(iri)).await?.versions(iri).await.map_err(|error| self.told(error))?;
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
        self.reader(Some(iri)).await?.open(iri, version).await.map_err(|error| self.told(error))
    }

    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        self.reader(Some(iri)).await?.usages(iri, version).await.map_err(|error| self.told(error))
    }

    async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        self.reader(Some(iri)).await?.source(iri, version).await.map_err(|error| self.told(error))
    }

    async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        self.reader(Some(iri)).await?.manifest(iri, version).await.map_err(|error| self.told(error))
    }

    async fn removed_projects(&self) -> Result<Vec<(Iri, Option<String>)>> {
        self.reader(None).await?.removed_projects().await
    }

    async fn catalog_project(&self, iri: &Iri) -> Result<Option<Arc<CatalogProject>>> {
        if !self.offers_catalog().await? {
            return Ok(None);
        }
        self.reader(Some(iri)).await?.catalog_project(iri).await
    }

    async fn version_list(&self, iri: &Iri) -> Result<Option<Arc<VersionList>>> {
        self.reader(Some(iri)).await?.version_list(iri).await.map_err(|error| self.told(error))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::index::ENTRIES_FILE;
    use crate::{CacheMode, NetworkSettings, Silent};

    fn index_in(folder: &Path, files: &[(&str, &str)]) -> Index {
        for (name, text) in files {
            std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
            std::fs::write(folder.join(name), text).unwrap();
        }
        let settings = NetworkSettings { cache: CacheMode::Off, ..NetworkSettings::default() };
        let client = Client::new(&settings, Arc::new(Silent));
        Index::new(IndexUrl::parse(".", folder).unwrap(), client, IndexOptions::default())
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
            let folder = tempfile::tempdir().unwrap();
            let index = index_in(folder.path(), files);
            assert_eq!(index.versions(&units()).await.unwrap(), None);
            assert_eq!(index.iris().await.unwrap(), [Iri::parse(expected).unwrap()]);
        }
    }

    #[tokio::test]
    async fn a_listing_or_settings_prove_a_tree_with_no_probe() {
        for file in [("acme/units/versions.json", r#"{"versions": []}"#), (SETTINGS_FILE, "{}")] {
            let folder = tempfile::tempdir().unwrap();
            let index = index_in(folder.path(), &[file]);
            index.versions(&units()).await.unwrap();
            assert!(matches!(*index.detection.read().await, Detection::Known(_)));
        }
    }

    #[tokio::test]
    async fn a_failed_probe_is_an_error_and_is_not_repeated() {
        let folder = tempfile::tempdir().unwrap();
        let index = index_in(folder.path(), &[("README", "")]);
        for _ in 0..2 {
            let error = index.versions(&units()).await.unwrap_err();
            assert!(error.one_line().contains("is not an index"), "{error}");
            std::fs::write(folder.path().join(LEGACY.0), LEGACY.1).unwrap();
        }
    }
}
