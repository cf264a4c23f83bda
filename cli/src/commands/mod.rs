//! Defines the commands. Each command reads its arguments, calls one operation and prints the result.

mod audit;
mod auth;
mod author;
mod cache;
mod check;
mod diff;
mod env;
mod export;
mod info;
mod lock;
mod login;
mod patch;
mod publish;
mod query;
mod sync;
mod tree;
mod usages;
mod version;

use clap::{CommandFactory, Parser, Subcommand};
use kerpin_core::Result;
use kerpin_index::{DeprecateArgs, SignArgs, TagArgs};
use kerpin_terminal::{CommandGroup, Format, Globals, examples};

use crate::context::{ConfigArgs, Context};

/// Resolve, lock, install and publish SysML v2 and KerML model packages
#[derive(Debug, Parser)]
#[command(name = "kerpin", version)]
#[command(after_help = format!(
    "{}\n\n{EXIT_CODES}",
    examples(&["kerpin add acme/units@1.2", "kerpin help add"]).ansi()
))]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) globals: Globals,
    #[command(flatten)]
    pub(crate) config: ConfigArgs,
}

const EXIT_CODES: &str = "Exit codes: 1 invalid input or disk error, 2 wrong arguments, 3 no solution,\n\
                          4 failed verification, 5 network error, 6 lockfile out of date";

/// The headings under which the help and the manual list the commands.
pub(crate) const COMMAND_GROUPS: &[CommandGroup] = &[
    ("Manage dependencies", &["add", "remove", "sync", "lock", "update", "patch", "verify", "env"]),
    (
        "Inspect projects",
        &[
            "tree",
            "why",
            "outdated",
            "audit",
            "diff",
            "info",
            "search",
            "sources",
            "print-root",
            "export",
        ],
    ),
    ("Write a project", &["init", "clone", "include", "exclude", "check", "build"]),
    ("Publish releases", &["version", "publish", "yank", "deprecate", "tag", "sign"]),
    ("Host and configure", &["index", "auth", "cache", "completions"]),
];

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Install the locked dependencies, and lock them first if needed
    #[command(after_help = examples(&["kerpin sync", "kerpin sync --locked"]))]
    Sync(sync::Sync),
    /// Create or repair the lockfile, without upgrading locked versions
    #[command(after_help = examples(&["kerpin lock", "kerpin lock --check"]))]
    Lock(lock::Lock),
    /// Add dependencies or change their constraints, then lock and sync
    #[command(after_help = examples(&[
        "kerpin add acme/units@1.2 acme/motor '>=3, <5'",
        "kerpin add acme/units --as-editable ../units",
    ]))]
    Add(usages::Add),
    /// Remove dependencies, then lock and sync
    #[command(after_help = examples(&["kerpin remove acme/motor"]))]
    Remove(usages::Remove),
    /// Upgrade locked projects to the newest allowed versions
    #[command(after_help = examples(&["kerpin update", "kerpin update acme/units --precise 1.2.0"]))]
    Update(lock::Update),
    /// Replace a locked dependency with a copy that you can edit
    #[command(after_help = examples(&["kerpin patch acme/units", "kerpin patch --undo acme/units"]))]
    Patch(patch::Patch),
    /// Show which locked projects have newer versions
    #[command(after_help = examples(&["kerpin outdated"]))]
    Outdated(query::OutdatedArgs),
    /// Fail if a locked release is withdrawn or has a forbidden licence
    #[command(after_help = examples(&["kerpin audit", "kerpin audit --deny deprecated"]))]
    Audit(audit::Audit),
    /// Show what changed in a model, and which version the change needs
    #[command(after_help = examples(&[
        "kerpin diff --check",
        "kerpin diff acme/units@1.2.0 acme/units@2.0.0 --format markdown",
    ]))]
    Diff(diff::DiffArgs),
    /// Show the dependency tree
    #[command(after_help = examples(&["kerpin tree", "kerpin tree --invert acme/units"]))]
    Tree(tree::Tree),
    /// Show why a project is a dependency
    #[command(after_help = examples(&["kerpin why acme/units"]))]
    Why(tree::Why),
    /// Describe a project, or get or set one of its fields
    #[command(after_help = examples(&["kerpin info acme/units", "kerpin info version --set 1.1.0"]))]
    Info(info::InfoArgs),
    /// Find projects in the indexes
    #[command(after_help = examples(&["kerpin search electric motor"]))]
    Search(query::SearchArgs),
    /// List the model files of this project and its dependencies
    #[command(after_help = examples(&["kerpin sources", "kerpin sources acme/units"]))]
    Sources(env::Sources),
    /// Print the root directory of this project
    #[command(after_help = examples(&["kerpin print-root"]))]
    PrintRoot,
    /// Check every installed file against the lockfile, offline
    #[command(after_help = examples(&["kerpin verify"]))]
    Verify {
        /// The output format
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Write the lockfile as a software bill of materials
    #[command(after_help = examples(&["kerpin export --output bom.json", "kerpin export --format csv --member"]))]
    Export(export::Export),
    /// Create `.sysand`, or manage its contents without a lockfile
    #[command(after_help = examples(&["kerpin env", "kerpin env list"]))]
    Env(env::Env),
    /// Create a project or a workspace
    #[command(after_help = examples(&["kerpin init rover --publisher Acme", "kerpin init --workspace"]))]
    Init(author::Init),
    /// Copy a project into a directory, and install its dependencies
    #[command(after_help = examples(&["kerpin clone acme/motor --target motor"]))]
    Clone(author::CloneProject),
    /// Add model files to this project
    #[command(after_help = examples(&["kerpin include .", "kerpin include 'models/**/*.sysml'"]))]
    Include(author::Include),
    /// Remove model files from this project, without deleting them
    #[command(after_help = examples(&["kerpin exclude Draft.sysml"]))]
    Exclude {
        /// Files, directories or globs
        #[arg(required = true)]
        paths: Vec<String>,
    },
    /// Find problems in this project or workspace before a release
    #[command(after_help = examples(&["kerpin check --strict", "kerpin check --fix"]))]
    Check(check::Check),
    /// Pack this project, or each workspace member, into an archive
    #[command(after_help = examples(&["kerpin build", "kerpin build --list"]))]
    Build(author::Build),
    /// Print or change the version of this project or workspace
    #[command(after_help = examples(&["kerpin version minor", "kerpin version 2.0.0 --workspace"]))]
    Version(version::VersionArgs),
    /// Check archives, and upload them to an index
    #[command(after_help = examples(&[
        "kerpin publish --index https://index.example",
        "kerpin publish --workspace --strict --index https://index.example",
    ]))]
    Publish(publish::Publish),
    /// Withdraw a release, without breaking existing lockfiles
    #[command(after_help = examples(&["kerpin yank acme/units 1.2.0 --index https://index.example"]))]
    Yank(publish::Yank),
    /// Add a signature to a published release
    #[command(after_help = examples(&[
        "kerpin sign acme/units --version 1.2.0 --sign-key my_key --index ../index",
    ]))]
    Sign(publish::AtIndex<SignArgs>),
    /// Mark releases as deprecated, so that their users get a warning
    #[command(after_help = examples(&[
        "kerpin deprecate acme/units --versions '<2' --index ../index",
    ]))]
    Deprecate(publish::AtIndex<DeprecateArgs>),
    /// Give a release a movable name, such as `approved`
    #[command(after_help = examples(&[
        "kerpin tag acme/units approved --version 1.2.0 --index ../index",
    ]))]
    Tag(publish::AtIndex<TagArgs>),
    /// Log in to an index, log out, or show credentials
    #[command(subcommand, after_help = examples(&["kerpin auth login https://index.example"]))]
    Auth(auth::Auth),
    /// Create, change, check, mirror or serve an index
    Index(kerpin_index::IndexCommand),
    /// Show or clean the cache
    #[command(subcommand, after_help = examples(&["kerpin cache prune"]))]
    Cache(cache::CacheCommand),
    /// Print a completion script for a shell
    #[command(after_help = examples(&["kerpin completions bash"]))]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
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
            Self::Patch(command) => command.run(context).await,
            Self::Outdated(command) => command.run(context).await,
            Self::Audit(command) => command.run(context).await,
            Self::Diff(command) => command.run(context).await,
            Self::Tree(command) => command.run(context).await,
            Self::Why(command) => command.run(context).await,
            Self::Info(command) => command.run(context).await,
            Self::Search(command) => command.run(context).await,
            Self::Sources(command) => command.run(context),
            Self::PrintRoot => env::print_root(context),
            Self::Verify { format } => sync::verify(context, format),
            Self::Export(command) => command.run(context).await,
            Self::Env(command) => command.run(context).await,
            Self::Init(command) => command.run(context),
            Self::Clone(command) => command.run(context).await,
            Self::Include(command) => command.run(context),
            Self::Exclude { paths } => author::exclude(context, &paths),
            Self::Check(command) => command.run(context).await,
            Self::Build(command) => command.run(context),
            Self::Version(command) => command.run(context).await,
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
