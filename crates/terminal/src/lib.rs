//! Contains what both programs share: global flags, help, terminal output and exit codes.
//!
//! Its items are only for `kerpin` and `kerpin-index`, and may change in any release.

mod help;
mod json;
mod log;
mod table;
mod terminal;
mod text;

use std::ffi::OsStr;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::builder::FalseyValueParser;
use clap::{ArgMatches, Args, Command, Parser, ValueEnum};
use kerpin_core::internal::fs::{IoContext, max_open_files};
use kerpin_core::internal::model::redact_address;
use kerpin_core::{CacheMode, Error, ErrorKind, NetworkSettings, Result};
use tracing::level_filters::LevelFilter;

pub use help::{CommandGroup, GLOBAL_OPTIONS, examples, with_help_layout};
pub use json::ReleaseJson;
pub use log::flush_log;
pub use table::Row;
pub use terminal::Terminal;
pub use text::{count, release_notes, size};

#[derive(Debug, Args)]
#[command(next_help_heading = GLOBAL_OPTIONS)]
pub struct Globals {
    /// Print only errors and the requested data
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    quiet: bool,
    /// Also print each request and decision
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
    /// Run as if started in DIR
    #[arg(short = 'C', long = "directory", global = true, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Use only the cache
    #[arg(long, global = true, env = "KERPIN_OFFLINE", value_parser = FalseyValueParser::new())]
    offline: bool,
    /// Keep the cache in DIR
    #[arg(long, global = true, value_name = "DIR", env = "KERPIN_CACHE_DIR")]
    cache_dir: Option<std::ffi::OsString>,
    /// Do not use the cache
    #[arg(long, global = true, env = "KERPIN_NO_CACHE", value_parser = FalseyValueParser::new())]
    no_cache: bool,
    /// Limit the concurrent requests to each server [default: 256]
    #[arg(long, global = true, value_name = "N", env = "KERPIN_MAX_CONNECTIONS")]
    max_connections: Option<NonZeroUsize>,
    /// Give up on a silent server after this time [default: 12]
    #[arg(long, global = true, value_name = "SECONDS", env = "KERPIN_TIMEOUT", value_parser = seconds)]
    timeout: Option<Duration>,
}

/// The output format of a command.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Parses the command line. Prints the help or a usage error, and exits, if there is nothing to run.
///
/// An empty environment variable counts as unset. If `groups` is not empty, the help lists the
/// commands under those headings.
pub fn parse<T: Parser>(groups: &[CommandGroup]) -> (T, ArgMatches) {
    let definition = || without_empty_variables(T::command());
    let mut command = definition();
    let matches = command.try_get_matches_from_mut(std::env::args_os()).unwrap_or_else(|error| {
        let with_layout = with_help_layout(definition(), groups).try_get_matches();
        exit(&with_layout.err().unwrap_or(error))
    });
    match T::from_arg_matches(&matches) {
        Ok(parsed) => (parsed, matches),
        Err(error) => exit(&error.format(&mut command)),
    }
}

/// Prints clap's message and exits. Any password in a quoted argument is hidden first.
fn exit(error: &clap::Error) -> ! {
    let original = error.render().to_string();
    let mut message = original.clone();
    for argument in std::env::args_os().skip(1) {
        let argument = argument.to_string_lossy();
        let value = match argument.split_once('=') {
            Some((flag, value)) if flag.starts_with('-') => value,
            _ => &argument,
        };
        message = message.replace(value, &redact_address(value));
    }
    if message == original {
        error.exit();
    }
    let _ = std::io::stderr().write_all(message.as_bytes());
    std::process::exit(error.exit_code())
}

fn without_empty_variables(command: Command) -> Command {
    let is_empty = |name: &OsStr| std::env::var_os(name).is_some_and(|value| value.is_empty());
    command
        .mut_args(|argument| {
            if argument.get_env().is_some_and(is_empty) { argument.env(None) } else { argument }
        })
        .mut_subcommands(without_empty_variables)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=86_400.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds, greater than 0 and at most 86400")
}

impl Globals {
    pub fn network(&self) -> NetworkSettings {
        let mut network = NetworkSettings::default();
        network.offline = self.offline;
        network.cache = match self.cache_dir.as_ref().filter(|directory| !directory.is_empty()) {
            _ if self.no_cache => CacheMode::Off,
            Some(directory) => CacheMode::At(directory.into()),
            None => CacheMode::Platform,
        };
        network.max_connections = self.max_connections.unwrap_or(network.max_connections);
        network.timeout = self.timeout.unwrap_or(network.timeout);
        network
    }

    /// Runs a command, prints its error if it fails, and returns the exit code.
    pub fn run(&self, command: impl AsyncFnOnce(Arc<Terminal>) -> Result<()>) -> ExitCode {
        let terminal = Arc::new(Terminal::new(self.quiet, self.verbose > 0));
        let level = match self.verbose {
            _ if self.quiet => LevelFilter::OFF,
            0 => LevelFilter::INFO,
            _ => LevelFilter::DEBUG,
        };
        let _ =
            tracing::subscriber::set_global_default(log::Log { terminal: terminal.clone(), level });
        let outcome =
            self.runtime().and_then(|runtime| runtime.block_on(command(terminal.clone())));
        match outcome {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                terminal.error(&error);
                ExitCode::from(exit_code(&error))
            }
        }
    }

    fn runtime(&self) -> Result<tokio::runtime::Runtime> {
        if let Some(directory) = &self.directory {
            std::env::set_current_dir(directory).at("enter", directory)?;
        }
        // macOS starts a process with 256 file descriptors, too few for many parallel downloads.
        let _ = rlimit::increase_nofile_limit(10_240);
        let workers = std::thread::available_parallelism().map_or(2, usize::from).min(8);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(workers)
            // A job on a blocking thread may have two files open, or the pipes to a `git` process.
            .max_blocking_threads((max_open_files(workers * 8 + 8) / 2).max(1))
            .enable_all()
            .build();
        runtime.map_err(|cause| {
            Error::new(ErrorKind::Io, "could not start threads")
                .caused_by(cause)
                .hint("close some programs, and try again")
        })
    }
}

fn exit_code(error: &Error) -> u8 {
    let (_, code) = error.kind().name_and_exit_code();
    code
}
