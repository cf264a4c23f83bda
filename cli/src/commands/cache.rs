//! `cache`.

use std::time::Duration;

use clap::Subcommand;
use kerpin_core::{Result, internal};
use kerpin_terminal::{count, size};

use crate::context::Context;

#[derive(Debug, Subcommand)]
pub(crate) enum CacheCommand {
    /// Print the cache's folder
    Dir,
    /// Remove everything
    Clean,
    /// Remove what is damaged, left over or long unused
    Prune {
        /// How long an entry may have gone unused
        #[arg(long, default_value_t = 30)]
        days: u32,
    },
}

impl CacheCommand {
    pub(crate) fn run(self, Context { terminal, network, .. }: &Context) -> Result<()> {
        let cache = internal::fetch::Cache::new(&network.cache, terminal.clone());
        let freed = match self {
            Self::Dir => return terminal.print([cache.root()?.to_string_lossy()]),
            Self::Clean => cache.clean()?,
            Self::Prune { days } => {
                cache.prune(Duration::from_secs(u64::from(days) * 24 * 3600))?
            }
        };
        terminal
            .status("Removed", format!("{} ({})", count(freed.files, "file"), size(freed.bytes)));
        Ok(())
    }
}
