//! From the flags that commands share to the library's settings.

use std::ffi::OsString;
use std::sync::Arc;

use clap::builder::FalseyValueParser;
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, ValueEnum};
use kerpin_core::internal::index::split_addresses;
use kerpin_core::{IndexStrategy, Moment, NetworkSettings, Resolution, Result, Session, Settings};
use kerpin_terminal::Terminal;

#[derive(Debug, Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct ConfigArgs {
    /// Read this `sysand.toml` before the others
    #[arg(long, global = true, value_name = "FILE", env = "SYSAND_CONFIG_FILE")]
    config_file: Option<OsString>,
    /// Skip the user's and the project's `sysand.toml`
    #[arg(long, global = true, env = "SYSAND_NO_CONFIG", value_parser = FalseyValueParser::new())]
    no_config: bool,
}

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Resolution options")]
pub(crate) struct ResolveArgs {
    /// Indexes to ask first: URLs, URL templates or directories, separated by commas
    #[arg(long, global = true, value_name = "URL", env = "SYSAND_INDEX", hide_env_values = true)]
    index: Vec<String>,
    /// Indexes to ask last, in place of the public one
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "SYSAND_DEFAULT_INDEX",
        hide_env_values = true
    )]
    default_index: Vec<String>,
    /// Ask no index
    #[arg(long, global = true, env = "SYSAND_NO_INDEX", value_parser = FalseyValueParser::new())]
    no_index: bool,
    /// What to do when several indexes list a project
    #[arg(long, global = true, value_enum, default_value_t, env = "KERPIN_INDEX_STRATEGY")]
    index_strategy: Strategy,
    /// Reject a `versions.json` without `project_digest`
    #[arg(long, global = true)]
    strict_index: bool,
    /// Fetch and install the standard libraries like any project
    #[arg(long, global = true)]
    pub(crate) include_std: bool,
    /// Which end of the allowed versions to take
    #[arg(long, global = true, value_enum, default_value_t)]
    resolution: End,
    /// Leave out releases published after a day or time, or within a span such as `7d`
    #[arg(long, global = true, value_name = "WHEN")]
    exclude_newer: Option<Moment>,
    /// Have servers confirm every cached listing
    #[arg(long, global = true)]
    refresh: bool,
}

impl ResolveArgs {
    /// For a command without these flags that still has to know the default index.
    pub(crate) fn default_index_only() -> Self {
        let listed = std::env::var("SYSAND_DEFAULT_INDEX").unwrap_or_default();
        Self { default_index: vec![listed], ..Self::default() }
    }
}

pub(crate) fn has_index_flag(mut matches: &ArgMatches) -> bool {
    while let Some((_, inner)) = matches.subcommand() {
        matches = inner;
    }
    matches.ids().any(|id| id == "index")
        && matches.value_source("index") == Some(ValueSource::CommandLine)
}

/// sysand takes `--index A B`; that is unambiguous only in a command with no other arguments.
pub(crate) fn several_indexes(argument: Arg) -> Arg {
    if matches!(argument.get_long(), Some("index" | "default-index")) {
        argument.num_args(1..)
    } else {
        argument
    }
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Strategy {
    /// Use the first that lists it
    #[default]
    First,
    /// Pool their versions
    Merge,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum End {
    #[default]
    Highest,
    Lowest,
}

pub(crate) struct Context {
    pub(crate) terminal: Arc<Terminal>,
    pub(crate) network: NetworkSettings,
    pub(crate) config: ConfigArgs,
    /// Whether `--index` was typed, and does not come from its variable.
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
            End::Highest => Resolution::Highest,
            End::Lowest => Resolution::Lowest,
        };
        Session::new(settings, self.terminal.clone())
    }

    /// For a command that asks no index.
    pub(crate) fn local_session(&self) -> Result<Session> {
        self.session(&ResolveArgs::default())
    }
}
