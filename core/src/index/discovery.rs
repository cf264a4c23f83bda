//! Reads an index's settings file.
//!
//! Only the settings show whether the index has a catalog. To save a round trip, the catalog is
//! requested speculatively, at the same time as the settings.

use std::pin::pin;
use std::sync::{Arc, OnceLock};

use futures_util::future::maybe_done;
use tokio::sync::OnceCell;

use super::catalog_reader::{CatalogReader, LastSeen};
use super::config::{IndexConfig, SignInMethod};
use super::options::IndexOptions;
use super::paths::SETTINGS_FILE;
use super::tree::TreeIndex;
use super::url::IndexUrl;
use crate::auth::Secret;
use crate::auth::advice;
use crate::error::Hint;
use crate::fetch::{Capped, Client};
use crate::fs::Text;
use crate::{Error, Result};

/// The result of reading an index's settings file. The file may be absent.
pub(super) struct Discovery {
    /// The reader to use if the index is a tree.
    pub(super) tree: Arc<TreeIndex>,
    pub(super) api_root: Option<IndexUrl>,
    /// Whether the settings show that the index is a tree. Settings that name another `index_root`
    /// do not show that an index exists at that root.
    is_tree_by_settings: bool,
    /// The contents of the settings file, or the defaults if the file is absent.
    pub(super) config: IndexConfig,
}

/// Reads one index's settings, once.
pub(super) struct SettingsReader {
    url: IndexUrl,
    client: Arc<Client>,
    options: IndexOptions,
    settings: OnceCell<Result<Discovery>>,
    /// Whether the cache, when first read, recorded an `index_root` other than the index's URL.
    has_cached_external_root: OnceLock<bool>,
    catalog_last_seen: OnceLock<LastSeen>,
}

impl SettingsReader {
    pub(super) fn new(url: IndexUrl, client: Arc<Client>, options: IndexOptions) -> Self {
        Self {
            url,
            client,
            options,
            settings: OnceCell::new(),
            has_cached_external_root: OnceLock::new(),
            catalog_last_seen: OnceLock::new(),
        }
    }

    /// Whether to request a version list from the index's own URL before the settings arrive.
    pub(super) fn allows_early_listing(&self) -> bool {
        let expects_catalog = || {
            matches!(self.catalog_last_seen(), LastSeen::Size(_))
                && self.speculative_catalog().is_some()
        };
        !self.settings.initialized() && !self.is_root_known_to_be_external() && !expects_catalog()
    }

    /// Adds the index's contact, and any way to sign in, to an error from a reader. A reader exists
    /// only after the settings have been read, so this function does not need to wait for them.
    pub(super) fn with_contact<T>(&self, outcome: Result<T>) -> Result<T> {
        let config = self.settings.get().and_then(|read| Some(&read.as_ref().ok()?.config));
        outcome.map_err(|mut error| {
            if config.is_some_and(|it| it.offers(SignInMethod::People)) {
                error = advice::with_sign_in_hint(error, &self.url.to_string());
            }
            error.with_contact(config.and_then(IndexConfig::contact))
        })
    }

    pub(super) async fn discovery(&self) -> Result<&Discovery> {
        self.settings.get_or_init(|| Box::pin(self.discover())).await.as_ref().map_err(Clone::clone)
    }

    async fn discover(&self) -> Result<Discovery> {
        let speculative = self.speculative_catalog();
        let (text, early_catalog) = self.read_settings(speculative.as_ref()).await?;
        let mut root = self.url.clone();
        let (mut api_root, mut config) = (None, IndexConfig::default());
        if let Some(text) = &text {
            config = text.json()?;
            IndexConfig::KEYS.warn_in_json(text, &*self.client.progress);
            let locate =
                |value, error: Error| text.at_value(value, error.with_contact(config.contact()));
            if let Some(value) = &config.index_root
                && !self.options.ignore_index_root
            {
                root =
                    self.parse_root("index_root", value).map_err(|error| locate(value, error))?;
            }
            if let Some(value) = &config.api_root {
                api_root =
                    Some(self.parse_root("api_root", value).map_err(|error| locate(value, error))?);
            }
        }
        self.cache_root(&root);
        let is_tree_by_settings = text.is_some() && root == self.url;
        let mut catalog = None;
        if config.catalog {
            catalog = CatalogReader::new(&self.client, &root, &self.options);
        } else if speculative.is_some() {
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
            config.project_digests,
            catalog,
        );
        Ok(Discovery { tree: Arc::new(tree), api_root, is_tree_by_settings, config })
    }

    /// Returns the catalog to request before the settings arrive, if the request is likely to help.
    fn speculative_catalog(&self) -> Option<CatalogReader> {
        if self.url.directory().is_some() || self.is_root_known_to_be_external() {
            return None;
        }
        let catalog = CatalogReader::new(&self.client, &self.url, &self.options)?;
        match self.catalog_last_seen() {
            LastSeen::Never => Some(catalog),
            LastSeen::NotOffered => None,
            LastSeen::Size(size) => catalog.should_fetch(size).then_some(catalog),
        }
    }

    fn catalog_last_seen(&self) -> LastSeen {
        *self.catalog_last_seen.get_or_init(|| LastSeen::of(&self.client, &self.url))
    }

    /// Reads the settings, and downloads the `speculative` catalog at the same time.
    async fn read_settings(
        &self,
        speculative: Option<&CatalogReader>,
    ) -> Result<(Option<Text>, Option<Result<Capped>>)> {
        let location = self.url.join(SETTINGS_FILE)?;
        let settings = self.client.listing(&location, self.options.refresh.of(None));
        let Some(catalog) = speculative else { return Ok((settings.await?, None)) };
        let mut download = pin!(maybe_done(catalog.download()));
        let text = await_while_polling(settings, download.as_mut()).await?;
        let config = text.as_ref().and_then(|text| text.json::<IndexConfig>().ok());
        if config.is_some_and(|config| config.catalog) {
            download.as_mut().await;
        }
        Ok((text, download.take_output()))
    }

    /// Whether the settings named another `index_root` when they were last read. If so, speculative
    /// requests to the index's own URL would be wasted.
    fn is_root_known_to_be_external(&self) -> bool {
        let recall = || {
            self.url.is_public()
                || self.client.cache.get_record(&self.external_root_key()).is_some()
        };
        *self.has_cached_external_root.get_or_init(recall)
    }

    fn external_root_key(&self) -> String {
        format!("ROOT-ELSEWHERE {}", self.url)
    }

    fn cache_root(&self, root: &IndexUrl) {
        match (*root != self.url, self.is_root_known_to_be_external()) {
            (true, false) => self.client.cache.put_record(&self.external_root_key(), Vec::new()),
            (false, true) => self.client.cache.remove_record(&self.external_root_key()),
            _ => {}
        }
    }

    /// Parses `index_root` or `api_root`. The signature of a signed URL is sent with requests, but
    /// is not displayed or written to the lockfile.
    fn parse_root(&self, field: &str, value: &str) -> Result<IndexUrl> {
        let is_allowed = |url: &IndexUrl| {
            url.embedded_credential()
                .is_none_or(|credential| matches!(credential.secret, Secret::Query(_)))
        };
        let Some(url) = IndexUrl::web(value).ok().filter(is_allowed) else {
            return Err(Error::input(format!(
                "`{field}` must be an absolute `http(s)` URL with no user name or password"
            ))
            .with_hint(Hint::CONTACT_MAINTAINER));
        };
        if let Some(signature) = url.embedded_credential() {
            self.client.http.credentials.add_signature(signature.clone());
        }
        Ok(url)
    }
}

/// Awaits `wanted`, and polls `speculative` in the meantime.
///
/// A request that is not polled still occupies a slot in the per-server request limit. `wanted`
/// could be waiting for that slot, so not polling `speculative` could deadlock.
pub(super) async fn await_while_polling<T>(
    wanted: impl Future<Output = T>,
    speculative: impl Future<Output = ()>,
) -> T {
    let mut wanted = pin!(wanted);
    tokio::select! {
        biased;
        outcome = &mut wanted => outcome,
        () = speculative => wanted.await,
    }
}

impl Discovery {
    pub(super) fn is_tree(&self) -> bool {
        self.is_tree_by_settings || self.tree.has_listing()
    }
}
