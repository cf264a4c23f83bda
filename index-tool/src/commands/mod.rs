//! Defines the commands of `kerpin index`.

mod add;
mod changes;
mod check;
mod list;
mod log;
mod mirror;
mod serve;
mod settings;
mod status;
mod token;

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, Subcommand};
use kerpin_core::{Error, NetworkSettings, Result};
use kerpin_terminal::{Terminal, count, examples};

pub use add::AddOptions;
pub use changes::{DeprecateArgs, SignArgs, TagArgs, Target, direct_root, read_sign_key};
pub use status::yank_directly;

use crate::backend::Directory;
use crate::export::export_legacy;
use crate::index::Index;
use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
#[command(after_help = examples(&[
    "kerpin index init --index-root /srv/index",
    "kerpin index add --index-root /srv/index --kpar-path output",
]))]
pub struct IndexCommand {
    /// The index: a directory, `s3://bucket/prefix` or `az://container/prefix`
    #[arg(long, global = true, value_name = "DIR", default_value = ".")]
    index_root: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Create an empty index
    #[command(after_help = examples(&["kerpin index init --index-root /srv/index"]))]
    Init {
        /// Maintain a catalog, which lets `lock` read the whole index in one request
        #[arg(long)]
        catalog: bool,
    },
    /// Show or change the index's settings
    #[command(after_help = examples(&["kerpin index settings --catalog on", "kerpin index settings --require license,check,dependencies,semver"]))]
    Settings(settings::IndexSettings),
    /// Validate archives, and add them only if all are valid
    #[command(after_help = examples(&["kerpin index add --kpar-path units-1.0.0.kpar"]))]
    Add(add::IndexAdd),
    /// Withdraw a release, without breaking existing lockfiles
    #[command(after_help = examples(&["kerpin index yank acme/units --version 1.2.0"]))]
    Yank(status::IndexYank),
    /// Permanently delete the files of a release or a project
    #[command(after_help = examples(&["kerpin index remove acme/units --version 1.2.0"]))]
    Remove(status::IndexRemove),
    /// Add a signature to a release
    #[command(after_help = examples(&[
        "kerpin index sign acme/units --version 1.2.0 --sign-key my_key",
    ]))]
    Sign(SignArgs),
    /// Mark releases as deprecated, so that their users get a warning
    #[command(after_help = examples(&[
        "kerpin index deprecate acme/units --versions '<2' --reason 'use 2.x'",
    ]))]
    Deprecate(DeprecateArgs),
    /// Give a release a movable name, such as `approved`
    #[command(after_help = examples(&["kerpin index tag acme/units approved --version 1.2.0"]))]
    Tag(TagArgs),
    /// List the releases of all projects, or of one project
    #[command(after_help = examples(&["kerpin index list", "kerpin index list acme/units"]))]
    List(list::IndexList),
    /// Show who changed the index, and when
    #[command(after_help = examples(&["kerpin index log", "kerpin index log acme/units --since 30d"]))]
    Log(log::IndexLog),
    /// Check every file in the index, and fail if there is an error
    #[command(after_help = examples(&["kerpin index check --index-root /srv/index"]))]
    Check(check::IndexCheck),
    /// Add the fields that sysand omits, and clean up after a crash
    #[command(after_help = examples(&["kerpin index repair --index-root /srv/index"]))]
    Repair(check::IndexRepair),
    /// Copy releases from another index into this index
    #[command(after_help = examples(&[
        "kerpin index mirror https://index.example --index-root /srv/mirror",
    ]))]
    Mirror(mirror::MirrorCommand),
    /// Serve the index over HTTP, with web pages and optional uploads
    #[command(after_help = examples(&["kerpin index serve --tokens /etc/kerpin/tokens.toml"]))]
    Serve(serve::Serve),
    /// Create, list or revoke the tokens that `serve` accepts
    #[command(after_help = examples(&["kerpin index token list --tokens tokens.toml"]))]
    Token(token::TokenCommand),
    /// Write the index's web pages as static files
    #[command(after_help = examples(&["kerpin index site --public-url https://index.example"]))]
    Site(serve::Site),
    /// Export the index in the legacy layout, for sysand 0.0.x
    #[command(after_help = examples(&["kerpin index export-legacy /srv/legacy-index"]))]
    ExportLegacy {
        /// The directory to create or update
        dir: PathBuf,
    },
}

impl IndexCommand {
    pub async fn run(self, terminal: Arc<Terminal>, network: &NetworkSettings) -> Result<()> {
        let location = || {
            let index = TreeIndex::at(&self.index_root, network)?;
            // Invalid settings are reported later, and only by the commands that need them.
            match index.read_config(&*terminal) {
                Err(error) if error.is_unreachable() => Err(error),
                _ => Ok(index),
            }
        };
        let index = || location()?.existing().map(Index);
        match self.command {
            Command::Init { catalog } => init(&location()?, catalog, &terminal),
            Command::Settings(command) => command.run(&index()?.0, &terminal),
            Command::Add(command) => command.run(&index()?, &terminal),
            Command::Yank(command) => command.run(&index()?, &terminal),
            Command::Remove(command) => command.run(&index()?.0, &terminal),
            Command::Sign(command) => command.run(Target::Direct(index()?), &terminal).await,
            Command::Deprecate(command) => command.run(Target::Direct(index()?), &terminal).await,
            Command::Tag(command) => command.run(Target::Direct(index()?), &terminal).await,
            Command::List(command) => command.run(&index()?.0, &terminal),
            Command::Log(command) => command.run(&index()?.0, &terminal),
            Command::Check(command) => command.run(&index()?, &terminal),
            Command::Repair(command) => command.run(&index()?.0, &terminal),
            Command::Mirror(command) => command.run(location()?, terminal, network).await,
            Command::Serve(command) => command.run(location()?, terminal, network).await,
            Command::Token(command) => command.run(&terminal, network),
            Command::Site(command) => command.run(&index()?.0, &terminal),
            Command::ExportLegacy { dir } => {
                let (index, target) = (index()?.0, Directory::at(&dir)?.root);
                let (releases, left_out) = export_legacy(&index, &target, &*terminal)?;
                let releases = count(releases, "release");
                terminal.status("Exported", format!("{releases} to `{}`", dir.display()));
                left_out.into_result()
            }
        }
    }
}

fn init(index: &TreeIndex, with_catalog: bool, terminal: &Terminal) -> Result<()> {
    if Writer::init(index, with_catalog, terminal)? {
        terminal.status("Created", format!("an index in `{}`", index.root()));
        return Ok(());
    }
    let hint = if with_catalog && !index.config()?.catalog {
        format!("to turn the catalog on, run `{}`", index.command("settings --catalog on"))
    } else {
        format!("to add a release, run `{}`", index.command("add --kpar-path FILE"))
    };
    Err(Error::input(format!("`{}` is already an index", index.root())).hint(hint))
}
