//! The commands: each reads its arguments, calls one operation and prints the result.

mod cache;
mod lock;
mod sync;

use clap::Subcommand;
use kerpin_core::Result;

use crate::context::Context;

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Install what the lockfile lists into `.sysand`, locking first if needed
    Sync(sync::Sync),
    /// Bring `sysand-lock.toml` up to date, keeping the pins that still fit
    Lock(lock::Lock),
    /// Move locked projects to the newest versions that fit
    Update(lock::Update),
    /// Hash everything that is installed against the lockfile, offline
    Verify,
    /// Write, check, mirror or serve an index in a folder
    Index(kerpin_index::IndexCommand),
    /// Find, clean or prune the cache
    #[command(subcommand)]
    Cache(cache::Cache),
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Sync(command) => command.run(context).await,
            Self::Lock(command) => command.run(context).await,
            Self::Update(command) => command.run(context).await,
            Self::Verify => sync::verify(context),
            Self::Index(command) => command.run(context.terminal.clone(), &context.network).await,
            Self::Cache(command) => command.run(context),
        }
    }
}
