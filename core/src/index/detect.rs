//! An index by its address: discovery, and finding out which layout it has.
//!
//! Detection rides on the first lookups instead of preceding them. The settings file or any
//! `versions.json` proves a tree; only when both are missing are the other files asked about.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use semver::Version;
use tokio::sync::{OnceCell, RwLock};

use super::legacy::{ENTRIES_FILE, LegacyIndex};
use super::options::IndexOptions;
use super::reader::ReadEnvironment;
use super::tree::{TreeIndex, versions_location};
use super::url::IndexUrl;
use super::wire::{INDEX_FILE, IndexConfig, ProjectList, SETTINGS_FILE, VersionList};
use crate::fetch::Client;
use crate::model::{Iri, Manifest, Project, Release, Source, Usage};
use crate::{Error, ErrorKind, Result};

/// An index of either layout. It reads each file at most once, so it shows one moment.
pub struct Index {
    url: IndexUrl,
    client: Arc<Client>,
    options: IndexOptions,
    discovered: OnceCell<Result<Discovered>>,
    proven_tree: AtomicBool,
    /// Read-locked by lookups that may yet prove a tree, so that probing waits for them.
    guesses: RwLock<()>,
    legacy: OnceCell<Result<Option<LegacyIndex>>>,
}

struct Discovered {
    tree: TreeIndex,
    api_root: Option<IndexUrl>,
}

enum Layout<'a> {
    Tree(&'a TreeIndex),
    Legacy(&'a LegacyIndex),
}

impl<'a> Layout<'a> {
    fn reader(self) -> &'a dyn ReadEnvironment {
        match self {
            Self::Tree(tree) => tree,
            Self::Legacy(legacy) => legacy,
        }
    }
}

impl Index {
    /// Makes no request yet.
    pub fn new(url: IndexUrl, client: Arc<Client>, options: IndexOptions) -> Self {
        if let Some(credential) = url.embedded() {
            client.http.add_credential(credential.clone());
        }
        Self {
            url,
            client,
            options,
            discovered: OnceCell::new(),
            proven_tree: AtomicBool::new(false),
            guesses: RwLock::new(()),
            legacy: OnceCell::new(),
        }
    }

    pub fn url(&self) -> &IndexUrl {
        &self.url
    }

    async fn discovered(&self) -> Result<&Discovered> {
        self.discovered
            .get_or_init(|| Box::pin(self.discover()))
            .await
            .as_ref()
            .map_err(Clone::clone)
    }

    async fn discover(&self) -> Result<Discovered> {
        let text = self
            .client
            .listing(&self.url.join(SETTINGS_FILE)?, self.options.refresh.of(None))
            .await?;
        let (mut root, mut api_root, mut promises_digests) = (None, None, false);
        if let Some(text) = text {
            let config: IndexConfig = text.json()?;
            for warning in IndexConfig::KEYS.misspelt_in_json(&text) {
                self.client.progress.warning(&warning);
            }
            let advertised = |field, value: &String| {
                advertised(field, value).map_err(|error| text.at_value(value, error))
            };
            root = config
                .index_root
                .as_ref()
                .map(|value| advertised("index_root", value))
                .transpose()?;
            api_root =
                config.api_root.as_ref().map(|value| advertised("api_root", value)).transpose()?;
            promises_digests = config.project_digests;
            // An index that only points elsewhere has yet to show that something is there.
            self.proven_tree
                .store(root.as_ref().is_none_or(|root| *root == self.url), Ordering::Relaxed);
        }
        let root = root.unwrap_or_else(|| self.url.clone());
        Ok(Discovered {
            tree: TreeIndex::new(self.client.clone(), root, self.options.clone(), promises_digests),
            api_root,
        })
    }

    /// Where the index keeps its files.
    pub(crate) async fn root(&self) -> Result<&IndexUrl> {
        Ok(self.discovered().await?.tree.root())
    }

    /// Where the index takes uploads, if it does.
    pub(crate) async fn api_root(&self) -> Result<Option<&IndexUrl>> {
        Ok(self.discovered().await?.api_root.as_ref())
    }

    /// Looks `iri` up as if this were a tree, which is the cheapest way to learn that it is one.
    async fn guess_tree(&self, iri: &Iri) -> Result<()> {
        let _pending = self.guesses.read().await;
        let early = async {
            match self.discovered.initialized() {
                true => None,
                false => Some(
                    self.client
                        .listing(
                            &versions_location(&self.url, iri).ok()?,
                            self.options.refresh.of(Some(iri)),
                        )
                        .await,
                ),
            }
        };
        let (discovered, early) = tokio::try_join!(self.discovered(), async { Ok(early.await) })?;
        let early = early.filter(|_| *discovered.tree.root() == self.url);
        match discovered.tree.listing(iri, early).await {
            Ok(Some(_)) => self.proven_tree.store(true, Ordering::Relaxed),
            // Offline, a legacy index has no cached answer to this guess.
            Err(error) if *error.kind() != ErrorKind::Offline => return Err(error),
            Ok(None) | Err(_) => {}
        }
        Ok(())
    }

    async fn layout(&self, wanted: Option<&Iri>) -> Result<Layout<'_>> {
        let is_proven = || self.proven_tree.load(Ordering::Relaxed);
        // Offline, a probe that the cache cannot answer settles nothing: a cached listing still may.
        let is_settled = || {
            self.legacy.get().is_some_and(|probed| {
                !probed.as_ref().is_err_and(|error| *error.kind() == ErrorKind::Offline)
            })
        };
        if let Some(iri) = wanted.filter(|_| !is_proven() && !is_settled()) {
            Box::pin(self.guess_tree(iri)).await?;
        }
        let tree = &self.discovered().await?.tree;
        if is_proven() && !is_settled() {
            return Ok(Layout::Tree(tree));
        }
        let probe = async {
            let _alone = self.guesses.write().await;
            if is_proven() { Ok(None) } else { Box::pin(self.probe(tree.root())).await }
        };
        let legacy = self.legacy.get_or_init(|| probe).await.as_ref().map_err(Clone::clone)?;
        Ok(legacy.as_ref().map_or(Layout::Tree(tree), Layout::Legacy))
    }

    async fn probe(&self, root: &IndexUrl) -> Result<Option<LegacyIndex>> {
        let freshness = self.options.refresh.of(None);
        if self.client.exists(&root.join(INDEX_FILE)?, freshness).await? {
            return Ok(None);
        }
        match self.client.listing(&root.join(ENTRIES_FILE)?, freshness).await? {
            Some(entries) => Ok(Some(LegacyIndex::new(
                self.client.clone(),
                root.clone(),
                self.options.clone(),
                entries,
            ))),
            None => Err(not_an_index(root)),
        }
    }

    /// The usages of a release, which on a tree cost no request. `Ok(Err(_))` is a malformed list.
    pub async fn usages(&self, iri: &Iri, version: &Version) -> Result<Option<Result<Vec<Usage>>>> {
        match self.layout(Some(iri)).await? {
            Layout::Tree(tree) => tree.entry(iri, version, |entry| entry.usage.parse()).await,
            Layout::Legacy(legacy) => Ok(legacy
                .opened(iri, version)
                .await?
                .map(|opened| Ok(opened.manifest.info.usage.clone()))),
        }
    }

    /// Where a release's files are, which on a tree costs no request.
    pub async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        match self.layout(Some(iri)).await? {
            Layout::Tree(tree) => {
                tree.entry(iri, version, |entry| tree.source(iri, entry)).await?.transpose()
            }
            Layout::Legacy(legacy) => {
                Ok(legacy.opened(iri, version).await?.map(|opened| opened.source.clone()))
            }
        }
    }

    /// The two JSON files of a release.
    pub(crate) async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        match self.layout(Some(iri)).await? {
            Layout::Tree(tree) => tree.manifest(iri, version).await,
            Layout::Legacy(legacy) => {
                Ok(legacy.opened(iri, version).await?.map(|opened| opened.manifest.clone()))
            }
        }
    }

    /// A tree's `versions.json` for a project, newest first; `None` in a legacy index.
    pub async fn version_list(&self, iri: &Iri) -> Result<Option<Arc<VersionList>>> {
        match self.layout(Some(iri)).await? {
            Layout::Tree(tree) => tree.listing(iri, None).await,
            Layout::Legacy(_) => Ok(None),
        }
    }

    /// A tree's `index.json`, removed projects included; `None` in a legacy index.
    pub async fn project_list(&self) -> Result<Option<ProjectList>> {
        match self.layout(None).await? {
            Layout::Tree(tree) => tree.project_list().await,
            Layout::Legacy(_) => Ok(None),
        }
    }
}

fn advertised(field: &str, value: &str) -> Result<IndexUrl> {
    match IndexUrl::web(value) {
        Ok(url) if !url.has_credentials() => Ok(url),
        _ => Err(Error::input(format!(
            "`{field}` must be an absolute `http(s)` URL with no user name or password"
        ))
        .hint("tell whoever runs the index")),
    }
}

fn not_an_index(root: &IndexUrl) -> Error {
    let error = Error::input(format!("`{root}` is not an index"))
        .detail(format!("it has neither `{INDEX_FILE}` nor `{ENTRIES_FILE}`"));
    match root.folder() {
        Some(_) => error.hint(
            "check the path (a URL starts with `https://`), or make an index there with `kerpin \
             index init`",
        ),
        None => error.hint(
            "check the URL; GitLab and GitHub also answer 404 until `SYSAND_CRED_*` gives them \
             credentials",
        ),
    }
}

#[async_trait]
impl ReadEnvironment for Index {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.layout(None).await?.reader().iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        self.layout(Some(iri)).await?.reader().versions(iri).await
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        self.layout(Some(iri)).await?.reader().open(iri, version).await
    }
}
