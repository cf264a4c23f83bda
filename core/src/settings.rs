//! Defines the settings that apply to all operations. They correspond to the shared flags.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use crate::auth::Credential;
use crate::http::Proxy;
use crate::index::CustomIndex;
use crate::model::Moment;
use crate::redaction::redact_address;

/// The settings of a session, which correspond to the shared command-line flags. The `Debug` output
/// redacts passwords and tokens.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The directory in which to look for the project, and the base for relative paths. An empty
    /// path means the current directory.
    pub directory: PathBuf,
    /// A `sysand.toml` to read before the others.
    pub config_file: Option<PathBuf>,
    /// Skip the user's and the project's `sysand.toml`.
    pub no_config: bool,
    /// Indexes that the caller implements. They are queried first, in order.
    pub custom_indexes: Vec<CustomIndex>,
    /// Indexes to query before the configured indexes.
    pub indexes: Vec<String>,
    /// Indexes to query last, in place of the configured default indexes.
    pub default_indexes: Vec<String>,
    /// Query no index, except for `custom_indexes`.
    pub no_index: bool,
    /// Whether to use only the first index that has a project, or to merge all indexes.
    pub index_strategy: IndexStrategy,
    /// Require `project_digest` in every `versions.json`.
    pub strict_index: bool,
    /// Fetch and install the standard libraries like any other project.
    pub include_std: bool,
    /// Whether to prefer high or low versions.
    pub resolution: Resolution,
    /// Exclude releases that were published after this time.
    pub exclude_newer: Option<Moment>,
    /// Revalidate all cached index data.
    pub refresh: bool,
    /// The cache and network settings.
    pub network: NetworkSettings,
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let redacted = |urls: &[String]| Vec::from_iter(urls.iter().map(|url| redact_address(url)));
        f.debug_struct("Settings")
            .field("directory", &self.directory)
            .field("config_file", &self.config_file)
            .field("no_config", &self.no_config)
            .field("custom_indexes", &self.custom_indexes)
            .field("indexes", &redacted(&self.indexes))
            .field("default_indexes", &redacted(&self.default_indexes))
            .field("no_index", &self.no_index)
            .field("index_strategy", &self.index_strategy)
            .field("strict_index", &self.strict_index)
            .field("include_std", &self.include_std)
            .field("resolution", &self.resolution)
            .field("exclude_newer", &self.exclude_newer)
            .field("refresh", &self.refresh)
            .field("network", &self.network)
            .finish()
    }
}

/// What to do when several indexes list a project.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IndexStrategy {
    /// Use only the first index that has the project. This prevents dependency confusion: a public
    /// project cannot replace a private project with the same name.
    #[default]
    First,
    /// Combine the versions from all indexes. If several have the same version, the first is used.
    Merge,
}

/// Whether to prefer the highest or the lowest allowed version.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// Prefer the highest matching version.
    #[default]
    Highest,
    /// Prefer the lowest matching version. Authors use this to test their lower bounds.
    Lowest,
}

/// How the network and the cache are used.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NetworkSettings {
    /// Where downloads are cached.
    pub cache: CacheMode,
    /// Use only the cache, even if its data is stale.
    pub offline: bool,
    /// The maximum number of concurrent requests to one server.
    pub max_connections: NonZeroUsize,
    /// How long to wait for a server to accept a connection, or to send more data.
    pub timeout: Duration,
    /// Tokens and passwords. They take precedence over environment variables, logins and `.netrc`.
    pub credentials: Vec<Credential>,
    /// The proxy that requests go through.
    pub proxy: Proxy,
}

impl Default for NetworkSettings {
    fn default() -> Self {
        Self {
            cache: CacheMode::default(),
            offline: false,
            max_connections: NonZeroUsize::MIN.saturating_add(255),
            timeout: Duration::from_secs(12),
            credentials: Vec::new(),
            proxy: Proxy::system(),
        }
    }
}

/// Where the cache is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CacheMode {
    /// In the platform's cache directory.
    #[default]
    Platform,
    /// In this directory.
    At(PathBuf),
    /// The cache is disabled: nothing is read from it or written to it.
    Off,
}
