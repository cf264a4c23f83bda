//! Implements `version`.

use clap::Args;
use kerpin_core::Result;
use kerpin_core::internal::model::as_range;
use kerpin_core::internal::version::{self, MovedConstraint, VersionOptions, Versions};
use kerpin_terminal::count;

use crate::context::{Context, ResolveArgs};
use crate::summary;

#[derive(Debug, Args)]
pub(crate) struct VersionArgs {
    /// `major`, `minor`, `patch`, or a version such as `2.0.0-rc.1` [default: print the version]
    #[arg(value_name = "NEW")]
    new_version: Option<String>,
    /// Print or change the version of every member of the workspace
    #[arg(long)]
    workspace: bool,
    /// Show what would change, and write nothing
    #[arg(long, requires = "new_version")]
    dry_run: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl VersionArgs {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let terminal = &context.terminal;
        let session = context.session(&self.resolve)?;
        let Some(new_version) = self.new_version else {
            return match version::version(&session, self.workspace)? {
                Versions::Project(version) => terminal.print([version]),
                Versions::Workspace(members) => terminal
                    .print(members.iter().map(|(name, version)| format!("{name} {version}"))),
            };
        };
        let options = VersionOptions { workspace: self.workspace, dry_run: self.dry_run };
        let set = version::set_version(&session, &new_version.parse()?, &options).await?;

        let verb = if self.dry_run { "Would change" } else { "Changed" };
        for [name, from, to] in &set.versions {
            if from == to {
                terminal.status("Kept", format!("{name} {to}"));
            } else {
                terminal.status(verb, format!("{name} {from} -> {to}"));
            }
        }
        if !set.constraints.is_empty() {
            terminal.status(verb, count(set.constraints.len(), "constraint"));
        }
        for (name, MovedConstraint { dependency, from, to }) in &set.constraints {
            let (dependency, from, to) = (dependency.short(), as_range(from), as_range(to));
            terminal.item('~', format!("{name} depends on {dependency} {from} -> {to}"));
        }
        if let Some(mut locked) = set.locked.filter(|locked| locked.is_new) {
            terminal.status(if self.dry_run { "Would update" } else { "Updated" }, "the lockfile");
            // The members' versions are already listed above.
            locked.changes.retain(|change| set.versions.iter().all(|it| it[0] != change.project));
            summary::list(terminal, &locked.changes);
            summary::suggest_sync(terminal, &locked);
        }
        Ok(())
    }
}
