//! The index tool's commands.

mod add;
mod changes;
mod check;
mod list;
mod mirror;
mod serve;
mod settings;
mod status;
mod token;

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, Subcommand};
use kerpin_core::{Error, NetworkSettings, Result};
use kerpin_terminal::{Terminal, count};

pub use add::{AddOptions, add_directly, tell_of_skipping};
pub use changes::{DeprecateArgs, SignArgs, TagArgs, Target, direct_root, read_sign_key};
pub use status::yank_directly;

use crate::backend::Directory;
use crate::export::export_legacy;
use crate::index::Index;
use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
pub struct IndexCommand {
    /// The index: a directory, `s3://bucket/prefix` or `az://container/prefix`
    #[arg(long, global = true, value_name = "DIR", default_value = ".")]
    index_root: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Make an empty index
    Init {
        /// Keep a catalog, with which `lock` needs one request; other tools leave it stale
        #[arg(long)]
        catalog: bool,
    },
    /// Show or change the index's settings
    Settings(settings::IndexSettings),
    /// Validate archives and add them, all or none
    Add(add::IndexAdd),
    /// Keep a version from being newly chosen; lockfiles that pin it still install
    Yank(status::IndexYank),
    /// Delete the files of a version or a project, for good
    Remove(status::IndexRemove),
    /// Add a signature to a release
    Sign(SignArgs),
    /// Warn users off versions, which are still chosen and installed
    Deprecate(DeprecateArgs),
    /// Give a version a movable name, such as `approved`
    Tag(TagArgs),
    /// List the releases, or those of one project
    List(list::IndexList),
    /// Audit the whole index, and fail on a fault
    Check(check::IndexCheck),
    /// Fill in what sysand leaves out, and clear what a crash left
    Repair(check::IndexRepair),
    /// Copy releases from another index, of either layout
    Mirror(mirror::MirrorCommand),
    /// Serve the index, with pages and queries; optionally take uploads or mirror another index
    Serve(serve::Serve),
    /// Create, list or revoke the tokens that `serve` accepts
    Token(token::TokenCommand),
    /// Write the server's pages as static files
    Site(serve::Site),
    /// Write the index in the legacy layout, for sysand 0.0.x
    ExportLegacy {
        /// The directory to write; it is brought up to date if it exists
        dir: PathBuf,
    },
}

impl IndexCommand {
    pub async fn run(self, terminal: Arc<Terminal>, network: &NetworkSettings) -> Result<()> {
        let location = || {
            let index = TreeIndex::at(&self.index_root, network)?;
            // A command that needs the settings reports what is wrong with them.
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
        "run `kerpin index settings --catalog on`"
    } else {
        "add to it with `kerpin index add`"
    };
    Err(Error::input(format!("`{}` is an index already", index.root())).hint(hint))
}
