//! Implements `lock` and `update`.

use clap::Args;
use kerpin_core::internal::diff::review_update;
use kerpin_core::ops::{self, LockOptions, Locked};
use kerpin_core::{Result, Session};
use kerpin_terminal::Format;

use crate::context::{Context, ResolveArgs, several_indexes};
use crate::{diff_report, json, summary};

#[derive(Debug, Args)]
#[command(mut_args(several_indexes))]
pub(crate) struct Lock {
    /// Fail if the lockfile is missing or out of date, and write nothing
    #[arg(long, conflicts_with = "dry_run")]
    check: bool,
    /// Move each locked project to the first configured index that has identical files
    #[arg(long)]
    switch_index: bool,
    #[command(flatten)]
    shared: LockArgs,
}

#[derive(Debug, Args)]
pub(crate) struct Update {
    /// The projects to upgrade [default: all]
    #[arg(value_name = "PROJECT")]
    projects: Vec<String>,
    /// Lock the named project at exactly this version, newer or older
    #[arg(long, value_name = "VERSION", requires = "projects")]
    precise: Option<String>,
    /// Move the projects to the first configured index that has their names
    #[arg(long)]
    switch_index: bool,
    /// With `--dry-run`, also show how each model would change, and which of your references would break
    #[arg(long, requires = "dry_run")]
    diff: bool,
    #[command(flatten)]
    shared: LockArgs,
}

// These options are shared by every command that may change the lockfile.
#[derive(Debug, Args)]
pub(super) struct LockArgs {
    /// Show what would change, and write nothing
    #[arg(long)]
    pub(super) dry_run: bool,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Format,
    #[command(flatten)]
    pub(super) resolve: ResolveArgs,
}

impl Lock {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let mut options = self.shared.options();
        options.check = self.check;
        options.switch_index = self.switch_index;
        let session = context.session(&self.shared.resolve)?;
        self.shared.report(context, &session, ops::lock(&session, &options).await)
    }
}

impl Update {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let session = context.session(&self.shared.resolve)?;
        let mut options = self.shared.options();
        options.precise = self.precise;
        options.switch_index = self.switch_index;
        if !self.diff {
            return self.shared.report(
                context,
                &session,
                ops::update(&session, &self.projects, &options).await,
            );
        }
        let (terminal, format) = (&context.terminal, self.shared.format);
        let outcome = review_update(&session, &self.projects, &options).await;
        let review = json::reported(terminal, format, outcome)?;
        summary::locked(terminal, &review.locked, "Would lock", format == Format::Text);
        match format {
            Format::Text => terminal.print(diff_report::review_lines(&review)),
            Format::Json => terminal.json(&json::ReviewJson::of(&session, &review)),
        }
    }
}

impl LockArgs {
    fn options(&self) -> LockOptions {
        let mut options = LockOptions::default();
        options.dry_run = self.dry_run;
        options
    }

    fn report(&self, context: &Context, session: &Session, outcome: Result<Locked>) -> Result<()> {
        let terminal = &context.terminal;
        let locked = json::reported(terminal, self.format, outcome)?;
        let verb = if self.dry_run { "Would lock" } else { "Locked" };
        summary::locked(terminal, &locked, verb, self.format == Format::Text);
        summary::suggest_sync(terminal, &locked);
        if self.format == Format::Text {
            return Ok(());
        }
        terminal.json(&json::LockJson::of(session, Some(&locked), self.dry_run))
    }
}
