//! Defines the session: the settings, connections and cache that all operations share.

use std::path::Path;
use std::sync::Arc;

use crate::fetch::Client;
use crate::index::{CatalogUse, Index, IndexOptions, IndexUrl, ReadEnvironment, Refresh};
use crate::sources::{Indexes, Pins};
use crate::workspace::{Config, Workspace};
use crate::{Progress, Result, Settings, fs};

/// The context of one command. Operations need a Tokio runtime with I/O and time enabled.
///
/// A session does not retry a server that it has found unreachable, so create a new session for
/// each command.
pub struct Session {
    pub(crate) settings: Settings,
    pub(crate) client: Arc<Client>,
}

impl Session {
    /// Creates a session without reading any file or sending any request.
    pub fn new(mut settings: Settings, progress: Arc<dyn Progress>) -> Result<Self> {
        settings.directory = fs::absolute(&settings.directory)?;
        Ok(Self { client: Client::new(&settings.network, progress), settings })
    }

    /// Opens the index at a URL, URL template or path. Its layout is detected on first use.
    pub fn index(&self, address: &str) -> Result<impl ReadEnvironment + use<>> {
        let url = IndexUrl::parse(address, self.directory())?;
        Ok(self.open_index(&url, Refresh::Nothing))
    }

    pub(crate) fn open_index(&self, url: &IndexUrl, refresh: Refresh) -> Index {
        Index::new(url.clone(), self.client.clone(), self.index_options(refresh))
    }

    pub(crate) fn directory(&self) -> &Path {
        &self.settings.directory
    }

    pub(crate) fn progress(&self) -> &dyn Progress {
        &*self.client.progress
    }

    pub(crate) fn index_options(&self, refresh: Refresh) -> IndexOptions {
        let refresh = if self.settings.refresh { Refresh::Everything } else { refresh };
        let catalog = if matches!(refresh, Refresh::Everything) {
            CatalogUse::Never
        } else {
            CatalogUse::IfCheaper
        };
        IndexOptions {
            strict: self.settings.strict_index,
            refresh,
            catalog,
            ignore_index_root: false,
        }
    }

    /// Returns the indexes for a command that reads the description of every project.
    pub(crate) fn indexes_to_search(&self, config: &Config, pins: Pins) -> Indexes {
        let mut options = self.index_options(Refresh::Nothing);
        if options.catalog == CatalogUse::IfCheaper {
            options.catalog = CatalogUse::Always;
        }
        Indexes::new(config, pins, &self.client, self.settings.index_strategy, options)
    }

    pub(crate) fn indexes(&self, config: &Config, pins: Pins, refresh: Refresh) -> Indexes {
        let options = self.index_options(refresh);
        let mut indexes =
            Indexes::new(config, pins, &self.client, self.settings.index_strategy, options);
        indexes.exclude_newer = self.settings.exclude_newer;
        indexes
    }

    pub(crate) fn find_workspace(&self) -> Result<Option<Workspace>> {
        Workspace::find(self.directory(), self.progress())
    }

    pub(crate) fn require_workspace(&self) -> Result<Workspace> {
        Workspace::require(self.directory(), self.progress())
    }

    pub(crate) fn config(&self, workspace: Option<&Workspace>) -> Result<Config> {
        Config::load(&self.settings, workspace, &[], self.progress())
    }
}
