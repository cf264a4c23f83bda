//! Implements `cache`.

use std::time::Duration;

use clap::Subcommand;
use kerpin_core::{Result, ops};
use kerpin_terminal::{count, examples, size};

use crate::context::Context;

#[derive(Debug, Subcommand)]
pub(crate) enum CacheCommand {
    /// Print the cache directory
    #[command(after_help = examples(&["kerpin cache dir"]))]
    Dir,
    /// Remove everything from the cache
    #[command(after_help = examples(&["kerpin cache clean"]))]
    Clean,
    /// Remove damaged, temporary and unused files from the cache
    #[command(after_help = examples(&["kerpin cache prune --days 7"]))]
    Prune {
        /// Remove entries that were not used for this many days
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
