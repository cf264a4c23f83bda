//! What a caller chooses for all operations: the flags that commands share.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use crate::auth::Credential;
use crate::http::Proxy;
use crate::index::CustomIndex;
use crate::model::Moment;
use crate::redaction::redact_address;

/// What the command line's shared flags say. `Debug` shows no password or token.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// Where to look for the project, and where relative paths start. Empty is the current directory.
    pub directory: PathBuf,
    /// A `sysand.toml` to read before the others.
    pub config_file: Option<PathBuf>,
    /// Skip the user's and the project's `sysand.toml`.
    pub no_config: bool,
    /// Indexes that the caller implements. They are asked first, in order.
    pub custom_indexes: Vec<CustomIndex>,
    /// Indexes to ask before the configured ones.
    pub indexes: Vec<String>,
    /// Indexes to ask last, in place of the configured defaults.
    pub default_indexes: Vec<String>,
    /// Ask no index, apart from `custom_indexes`.
    pub no_index: bool,
    /// Whether the first index that has a project answers alone.
    pub index_strategy: IndexStrategy,
    /// Require `project_digest` in every `versions.json`.
    pub strict_index: bool,
    /// Treat the standard libraries like any project.
    pub include_std: bool,
    /// Whether to prefer high or low versions.
    pub resolution: Resolution,
    /// Choose no release that was published after this.
    pub exclude_newer: Option<Moment>,
    /// Have servers confirm every cached listing.
    pub refresh: bool,
    /// The cache, and how servers are asked.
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
    /// Use the first alone, so that a public index cannot shadow a private name.
    #[default]
    First,
    /// Pool their versions; for one version the first index wins.
    Merge,
}

/// Which end of the allowed versions to take.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// The newest version that fits.
    #[default]
    Highest,
    /// For authors who test their lower bounds.
    Lowest,
}

/// How the network and the cache are used.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NetworkSettings {
    /// Where downloads are kept.
    pub cache: CacheMode,
    /// Use the cache alone, however old its answers are.
    pub offline: bool,
    /// The most requests in flight to one server.
    pub max_connections: NonZeroUsize,
    /// How long a server may take to accept a connection, or stay silent.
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
    /// Nowhere: nothing is read from it or kept.
    Off,
}
