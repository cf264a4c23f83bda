//! The commands: each reads its arguments, calls one operation and prints the result.

mod auth;
mod author;
mod cache;
mod check;
mod env;
mod export;
mod info;
mod lock;
mod publish;
mod query;
mod sync;
mod tree;
mod usages;

use clap::{CommandFactory, Parser, Subcommand};
use kerpin_core::Result;
use kerpin_index::{DeprecateArgs, SignArgs, TagArgs};
use kerpin_terminal::Globals;

use crate::context::{ConfigArgs, Context};

/// Resolves, locks and installs SysML v2 and KerML model packages
#[derive(Debug, Parser)]
#[command(name = "kerpin", version, max_term_width = 100)]
#[command(after_help = "Exit codes: 1 bad input or disk, 2 wrong arguments, 3 unsolvable, 4 \
                        integrity, 5 network, 6 stale lockfile")]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) globals: Globals,
    #[command(flatten)]
    pub(crate) config: ConfigArgs,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Install what the lockfile lists into `.sysand`, locking first if needed
    Sync(sync::Sync),
    /// Bring `sysand-lock.toml` up to date, keeping the pins that still fit
    Lock(lock::Lock),
    /// Add usages, or change their constraints; then lock and sync
    Add(usages::Add),
    /// Drop usages; then lock and sync
    Remove(usages::Remove),
    /// Move locked projects to the newest versions that fit
    Update(lock::Update),
    /// Show which locked projects have newer versions, and what holds them back
    Outdated(query::OutdatedArgs),
    /// Draw the locked projects and their usages
    Tree(tree::Tree),
    /// Show how a project comes to be used
    Why(tree::Why),
    /// Describe a project, or get or set one of its fields
    Info(info::InfoArgs),
    /// Find projects in the indexes
    Search(query::SearchArgs),
    /// List the model files of this project and of all that it uses
    Sources(env::SourcesArgs),
    /// Print the directory of this project
    PrintRoot,
    /// Hash everything that is installed against the lockfile, offline
    Verify,
    /// Write the lockfile as a bill of materials
    Export(export::Export),
    /// Make an empty `.sysand`, or work in it without a lockfile
    Env(env::Env),
    /// Start a project
    Init(author::Init),
    /// Copy a project into a directory to work on, and sync it
    Clone(author::CloneProject),
    /// List model files in the project, with their top-level names
    Include(author::Include),
    /// Drop model files from the project; they stay on disk
    Exclude {
        /// Files, directories or globs
        #[arg(required = true)]
        paths: Vec<String>,
    },
    /// Find what would break a release of this project, or of each in the workspace
    Check(check::Check),
    /// Make a reproducible archive of this project, or of each in the workspace
    Build(author::Build),
    /// Upload an archive to an index
    Publish(publish::Publish),
    /// Keep a published version from being newly chosen
    Yank(publish::Yank),
    /// Add a signature to a published release
    Sign(publish::AtIndex<SignArgs>),
    /// Warn users off published versions, which are still chosen and installed
    Deprecate(publish::AtIndex<DeprecateArgs>),
    /// Give a published version a movable name, such as `approved`
    Tag(publish::AtIndex<TagArgs>),
    /// Keep, check or forget the token for an index
    #[command(subcommand)]
    Auth(auth::Auth),
    /// Write, check, mirror or serve an index in a directory or a bucket
    Index(kerpin_index::IndexCommand),
    /// Find, clean or prune the cache
    #[command(subcommand)]
    Cache(cache::CacheCommand),
    /// Print a script of completions for a shell
    Completions { shell: clap_complete::Shell },
    #[command(subcommand, hide = true)]
    Experimental(usages::Experimental),
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Sync(command) => command.run(context).await,
            Self::Lock(command) => command.run(context).await,
            Self::Add(command) => command.run(context).await,
            Self::Remove(command) => command.run(context).await,
            Self::Update(command) => command.run(context).await,
            Self::Outdated(command) => command.run(context).await,
            Self::Tree(command) => command.run(context).await,
            Self::Why(command) => command.run(context).await,
            Self::Info(command) => command.run(context).await,
            Self::Search(command) => command.run(context).await,
            Self::Sources(command) => command.run(context, None, None),
            Self::PrintRoot => env::print_root(context),
            Self::Verify => sync::verify(context),
            Self::Export(command) => command.run(context).await,
            Self::Env(command) => command.run(context).await,
            Self::Init(command) => command.run(context),
            Self::Clone(command) => command.run(context).await,
            Self::Include(command) => command.run(context),
            Self::Exclude { paths } => author::exclude(context, &paths),
            Self::Check(command) => command.run(context).await,
            Self::Build(command) => command.run(context),
            Self::Publish(command) => command.run(context).await,
            Self::Yank(command) => command.run(context).await,
            Self::Sign(command) => command.run(context, SignArgs::run).await,
            Self::Deprecate(command) => command.run(context, DeprecateArgs::run).await,
            Self::Tag(command) => command.run(context, TagArgs::run).await,
            Self::Auth(command) => command.run(context).await,
            Self::Index(command) => command.run(context.terminal.clone(), &context.network).await,
            Self::Cache(command) => command.run(context),
            Self::Completions { shell } => completions(context, shell),
            Self::Experimental(command) => command.run(context).await,
        }
    }
}

fn completions(context: &Context, shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "kerpin", &mut script);
    context.terminal.print_trusted(&script)
}
