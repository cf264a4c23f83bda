//! Implements `sync` and `verify`.

use clap::Args;
use kerpin_core::Result;
use kerpin_core::ops::{self, LockPolicy, SyncOptions};
use kerpin_terminal::{Format, count};

use super::lock::LockArgs;
use crate::context::{Context, several_indexes};
use crate::{json, summary};

#[derive(Debug, Args)]
#[command(mut_args(several_indexes))]
pub(crate) struct Sync {
    /// Fail if the lockfile is missing or out of date
    #[arg(long, conflicts_with = "frozen")]
    locked: bool,
    /// Install the lockfile as it is, even if it is out of date
    #[arg(long)]
    frozen: bool,
    /// Keep installed projects that the lockfile no longer lists
    #[arg(long)]
    no_prune: bool,
    /// Install everything again, and discard edits to installed files
    #[arg(long)]
    reinstall: bool,
    #[command(flatten)]
    shared: LockArgs,
}

impl Sync {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let mut options = SyncOptions::default();
        options.lock = match (self.locked, self.frozen) {
            (true, _) => LockPolicy::Locked,
            (_, true) => LockPolicy::Frozen,
            _ => LockPolicy::Relock,
        };
        (options.no_prune, options.reinstall) = (self.no_prune, self.reinstall);
        options.dry_run = self.shared.dry_run;
        let terminal = &context.terminal;
        let session = context.session(&self.shared.resolve)?;
        let outcome = ops::sync(&session, &options).await;
        let synced = json::reported(terminal, self.shared.format, outcome)?;
        if self.shared.dry_run {
            summary::planned(terminal, &synced.locked, Some(&synced.changes));
        } else {
            summary::installed(terminal, &synced.changes);
        }
        if self.shared.format == Format::Text {
            return Ok(());
        }
        terminal.json(&json::SyncJson::of(&session, &synced, self.shared.dry_run))
    }
}

pub(crate) fn verify(context: &Context, format: Format) -> Result<()> {
    let terminal = &context.terminal;
    let verified = json::reported(terminal, format, ops::verify(&context.local_session()?))?;
    terminal.status("Verified", format!("{} against the lockfile", count(verified, "project")));
    if format == Format::Json {
        terminal.json(&json::VerifyJson::of(verified))?;
    }
    Ok(())
}
