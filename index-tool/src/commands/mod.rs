//! The index tool's commands.

mod add;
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

pub use add::{add_to_folder, tell_of_skipping};
pub use status::yank_in_folder;

use crate::store::Store;
use kerpin_terminal::{Terminal, count};

#[derive(Debug, Args)]
pub struct IndexCommand {
    /// The folder of the index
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
    /// List the releases, or those of one project
    List(list::IndexList),
    /// Audit the whole index, and fail on a fault
    Check(check::IndexCheck),
    /// Fill in what sysand leaves out, and clear what a crash left
    Repair,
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
        /// The folder to write; it is brought up to date if it exists
        dir: PathBuf,
    },
}

impl IndexCommand {
    pub async fn run(self, terminal: Arc<Terminal>, network: &NetworkSettings) -> Result<()> {
        let root = &self.index_root;
        if let Ok(store) = Store::open(root) {
            store.warn_of_misspelt_keys(&*terminal);
        }
        match self.command {
            Command::Init { catalog } => match Store::init(root, &*terminal)? {
                (store, true) => {
                    if catalog {
                        store.writer(&*terminal)?.set_catalog(true)?;
                    }
                    terminal.status("Created", format!("an index in `{}`", store.root().display()))
                }
                (store, false) => {
                    let message = format!("`{}` is an index already", store.root().display());
                    let hint = if catalog {
                        "run `kerpin index settings --catalog on`"
                    } else {
                        "add to it with `kerpin index add`"
                    };
                    return Err(Error::input(message).hint(hint));
                }
            },
            Command::Settings(command) => command.run(&Store::open(root)?, &terminal)?,
            Command::Add(command) => command.run(root, &terminal).await?,
            Command::Yank(command) => command.run(root, &terminal)?,
            Command::Remove(command) => command.run(&Store::open(root)?, &terminal)?,
            Command::List(command) => command.run(&Store::open(root)?, &terminal)?,
            Command::Check(command) => command.run(&Store::open(root)?, &terminal)?,
            Command::Repair => check::repair(&Store::open(root)?, &terminal)?,
            Command::Mirror(command) => command.run(root, terminal, network).await?,
            Command::Serve(command) => command.run(root, terminal, network).await?,
            Command::Token(command) => command.run(&terminal)?,
            Command::Site(command) => command.run(root, &terminal)?,
            Command::ExportLegacy { dir } => {
                let store = Store::open(root)?;
                let target = kerpin_core::internal::fs::absolute(&dir)?;
                let releases = crate::export::export_legacy(&store, &target, &*terminal)?;
                terminal.status(
                    "Exported",
                    format!("{} to `{}`", count(releases, "release"), dir.display()),
                );
            }
        }
        Ok(())
    }
}
