//! Turns the flags that commands share into the library's settings.

use std::ffi::OsString;
use std::sync::Arc;

use clap::builder::FalseyValueParser;
use clap::{Arg, Args, Command, FromArgMatches, ValueEnum};
use kerpin_core::internal::index::split_addresses;
use kerpin_core::{
    Error, IndexStrategy, Moment, NetworkSettings, Resolution, Result, Session, Settings,
};
use kerpin_terminal::{GLOBAL_OPTIONS, Terminal};

#[derive(Debug, Args)]
#[command(next_help_heading = GLOBAL_OPTIONS)]
pub(crate) struct ConfigArgs {
    /// Read this `sysand.toml` before the others
    #[arg(long, global = true, value_name = "FILE", env = "SYSAND_CONFIG_FILE")]
    config_file: Option<OsString>,
    /// Ignore the user's and the project's `sysand.toml`
    #[arg(long, global = true, env = "SYSAND_NO_CONFIG", value_parser = FalseyValueParser::new())]
    no_config: bool,
}

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Resolution options")]
pub(crate) struct ResolveArgs {
    /// Query these indexes first: URLs or directories, separated by commas
    #[arg(long, global = true, value_name = "URL", env = "SYSAND_INDEX")]
    index: Vec<String>,
    /// Query these indexes last, instead of the public index
    #[arg(long, global = true, value_name = "URL", env = "SYSAND_DEFAULT_INDEX")]
    default_index: Vec<String>,
    /// Do not query any index
    #[arg(long, global = true, env = "SYSAND_NO_INDEX", value_parser = FalseyValueParser::new())]
    no_index: bool,
    /// Use the first index that has a project, or merge the versions from all indexes
    #[arg(
        long,
        global = true,
        value_enum,
        value_name = "MODE",
        default_value_t,
        env = "KERPIN_INDEX_STRATEGY"
    )]
    index_strategy: Strategy,
    /// Require `project_digest` in `versions.json`
    #[arg(long, global = true)]
    strict_index: bool,
    /// Also download and install the standard libraries
    #[arg(long, global = true)]
    pub(crate) include_std: bool,
    /// Prefer the highest or the lowest allowed versions
    #[arg(long, global = true, value_enum, value_name = "MODE", default_value_t)]
    resolution: VersionPreference,
    /// Ignore releases published after this date or time, or within a duration such as `7d`
    #[arg(long, global = true, value_name = "WHEN")]
    exclude_newer: Option<Moment>,
    /// Revalidate all cached index data
    #[arg(long, global = true)]
    refresh: bool,
}

impl ResolveArgs {
    /// Returns the options that a command would have if none of these flags were given.
    pub(crate) fn from_environment() -> Result<Self> {
        let matches = Self::augment_args(Command::new("kerpin")).try_get_matches_from(["kerpin"]);
        matches.and_then(|matches| Self::from_arg_matches(&matches)).map_err(|_| {
            Error::input("an environment variable that selects indexes has an invalid value")
                .hint("run `kerpin check` to see which variable it is")
        })
    }

    /// Returns the options for a command that has none of these flags but needs the default index.
    pub(crate) fn default_index_only() -> Self {
        let listed = std::env::var("SYSAND_DEFAULT_INDEX").unwrap_or_default();
        Self { default_index: vec![listed], ..Self::default() }
    }
}

/// Accepts `--index A B`, as sysand does. This is unambiguous only in a command that has no
/// positional arguments.
pub(crate) fn several_indexes(argument: Arg) -> Arg {
    if matches!(argument.get_long(), Some("index" | "default-index")) {
        argument.num_args(1..)
    } else {
        argument
    }
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Strategy {
    #[default]
    First,
    Merge,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum VersionPreference {
    #[default]
    Highest,
    Lowest,
}

pub(crate) struct Context {
    pub(crate) terminal: Arc<Terminal>,
    pub(crate) network: NetworkSettings,
    pub(crate) config: ConfigArgs,
    /// Whether `--index` was given on the command line, and not only in `SYSAND_INDEX`.
    pub(crate) has_index_flag: bool,
}

impl Context {
    pub(crate) fn session(&self, resolve: &ResolveArgs) -> Result<Session> {
        let mut settings = Settings::default();
        settings.config_file =
            self.config.config_file.as_ref().filter(|path| !path.is_empty()).map(Into::into);
        settings.no_config = self.config.no_config;
        settings.network = self.network.clone();
        let split =
            |lists: &[String]| lists.iter().flat_map(|list| split_addresses(list)).collect();
        settings.indexes = split(&resolve.index);
        settings.default_indexes = split(&resolve.default_index);
        settings.no_index = resolve.no_index;
        settings.strict_index = resolve.strict_index;
        settings.include_std = resolve.include_std;
        settings.exclude_newer = resolve.exclude_newer;
        settings.refresh = resolve.refresh;
        settings.index_strategy = match resolve.index_strategy {
            Strategy::First => IndexStrategy::First,
            Strategy::Merge => IndexStrategy::Merge,
        };
        settings.resolution = match resolve.resolution {
            VersionPreference::Highest => Resolution::Highest,
            VersionPreference::Lowest => Resolution::Lowest,
        };
        Session::new(settings, self.terminal.clone())
    }

    /// Returns a session for a command that does not query any index.
    pub(crate) fn local_session(&self) -> Result<Session> {
        self.session(&ResolveArgs::default())
    }
}
