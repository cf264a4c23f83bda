//! `cache`.

use std::time::Duration;

use clap::Subcommand;
use kerpin_core::{Result, ops};
use kerpin_terminal::{count, size};

use crate::context::Context;

#[derive(Debug, Subcommand)]
pub(crate) enum CacheCommand {
    /// Print the cache's directory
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
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let terminal = &context.terminal;
        let session = context.local_session()?;
        let freed = match self {
            Self::Dir => return terminal.print([ops::cache_dir(&session)?.to_string_lossy()]),
            Self::Clean => ops::clean_cache(&session)?,
            Self::Prune { days } => {
                ops::prune_cache(&session, Duration::from_secs(u64::from(days) * 24 * 3600))?
            }
        };
        terminal
            .status("Removed", format!("{} ({})", count(freed.files, "file"), size(freed.bytes)));
        Ok(())
    }
}
