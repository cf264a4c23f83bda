//! Implements `patch`.

use std::path::PathBuf;

use clap::Args;
use kerpin_core::Result;
use kerpin_core::internal::fs::{absolute, relative};
use kerpin_core::internal::patch::{Patched, patch, undo_patch};

use crate::context::{Context, ResolveArgs};
use crate::summary;

#[derive(Debug, Args)]
pub(crate) struct Patch {
    /// An IRI, `publisher/name`, or the unique name of a locked project
    project: String,
    /// The directory for the copy [default: in `patches/`, next to the lockfile]
    #[arg(long, value_name = "DIR")]
    target: Option<PathBuf>,
    /// Use the release from before the patch again, and keep the copy's files
    #[arg(long, conflicts_with = "target")]
    undo: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl Patch {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (session, terminal) = (context.session(&self.resolve)?, &context.terminal);
        let Patched { release, directory, synced } = if self.undo {
            undo_patch(&session, &self.project).await?
        } else {
            patch(&session, &self.project, self.target.as_deref()).await?
        };
        let mut changes = synced.changes;
        // The patched project leaves `.sysand`, but showing it as removed would be misleading.
        changes.retain(|change| self.undo || change.project != release.label());
        if !changes.is_empty() {
            summary::installed(terminal, &changes);
        }
        let (name, shown) = (release.label(), relative(&absolute(".".as_ref())?, &directory));
        if !self.undo {
            terminal.status("Patched", format!("{name}; edit its files in `{shown}`"));
        } else if directory.is_dir() {
            terminal.status("Ended", format!("the patch of {name}; your copy stays in `{shown}`"));
        } else {
            terminal.status("Ended", format!("the patch of {name}"));
        }
        Ok(())
    }
}
