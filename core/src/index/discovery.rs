//! Reading an index's settings, together with the catalog that they may promise.

use std::pin::pin;
use std::sync::{Arc, OnceLock};

use futures_util::future::maybe_done;
use tokio::sync::OnceCell;

use super::catalog_reader::{CatalogReader, LastSeen};
use super::config::IndexConfig;
use super::options::IndexOptions;
use super::paths::SETTINGS_FILE;
use super::tree::TreeIndex;
use super::url::IndexUrl;
use crate::auth::Secret;
use crate::error::Hint;
use crate::fetch::{Capped, Client};
use crate::fs::Text;
use crate::{Error, Result};

/// What follows from the index's settings file, or from its absence.
pub(super) struct Discovery {
    /// The reader to use if the index is a tree.
    pub(super) tree: Arc<TreeIndex>,
    pub(super) api_root: Option<IndexUrl>,
    /// Settings that only point elsewhere do not show that anything is there.
    proves_tree: bool,
    pub(super) offers_catalog: bool,
    pub(super) contact: Option<String>,
}

/// Reads one index's settings, once.
pub(super) struct SettingsReader {
    url: IndexUrl,
    client: Arc<Client>,
    options: IndexOptions,
    settings: OnceCell<Result<Discovery>>,
    /// What the cache said when it was first asked.
    pointed_elsewhere: OnceLock<bool>,
    catalog_last_seen: OnceLock<LastSeen>,
}

impl SettingsReader {
    pub(super) fn new(url: IndexUrl, client: Arc<Client>, options: IndexOptions) -> Self {
        Self {
            url,
            client,
            options,
            settings: OnceCell::new(),
            pointed_elsewhere: OnceLock::new(),
            catalog_last_seen: OnceLock::new(),
        }
    }

    /// Whether it is worth asking for a listing at the index's own URL before the settings are in.
    pub(super) fn allows_early_listing(&self) -> bool {
        let expects_catalog = || {
            matches!(self.catalog_last_seen(), LastSeen::Size(_))
                && self.catalog_to_guess().is_some()
        };
        !self.settings.initialized() && !self.is_known_to_point_elsewhere() && !expects_catalog()
    }

    /// Adds the index's contact to a reader's failure, which comes only once the settings are known.
    pub(super) fn with_contact<T>(&self, outcome: Result<T>) -> Result<T> {
        let discovery = self.settings.get().and_then(|read| read.as_ref().ok());
        outcome.map_err(|error| error.with_contact(discovery.and_then(|it| it.contact.as_deref())))
    }

    pub(super) async fn discovery(&self) -> Result<&Discovery> {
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
        if self.url.directory().is_some() || self.is_known_to_point_elsewhere() {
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
        }
        Ok((text, download.take_output()))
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

    /// A root that the settings name. A signature in its query is sent, but not shown or locked.
    fn advertised(&self, field: &str, value: &str) -> Result<IndexUrl> {
        let is_fit = |url: &IndexUrl| {
            url.embedded().is_none_or(|given| matches!(given.secret, Secret::Query(_)))
        };
        let Some(url) = IndexUrl::web(value).ok().filter(is_fit) else {
            return Err(Error::input(format!(
                "`{field}` must be an absolute `http(s)` URL with no user name or password"
            ))
            .advise(Hint::TELL_OWNER));
        };
        if let Some(signature) = url.embedded() {
            self.client.http.credentials.add_signature(signature.clone());
        }
        Ok(url)
    }
}

/// Awaits `wanted`, and keeps `guess` moving meanwhile. A request that nobody polls still holds its
/// place in the server's request limit, which `wanted` may be waiting for.
pub(super) async fn alongside<T>(
    wanted: impl Future<Output = T>,
    guess: impl Future<Output = ()>,
) -> T {
    let mut wanted = pin!(wanted);
    tokio::select! {
        biased;
        outcome = &mut wanted => outcome,
        () = guess => wanted.await,
    }
}

impl Discovery {
    pub(super) fn is_tree(&self) -> bool {
        self.proves_tree || self.tree.has_listing()
    }
}
