//! `outdated` and `search`.

use clap::Args;
use kerpin_core::ops::{self, Match, Outdated, Skipped};
use kerpin_core::{Progress, Result, Status};
use kerpin_terminal::{Format, table};

use crate::context::{Context, ResolveArgs};
use crate::json;

#[derive(Debug, Args)]
pub(crate) struct OutdatedArgs {
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Args)]
pub(crate) struct SearchArgs {
    /// Words that must all occur in the IRI, name, description, topics or exports
    #[arg(required = true)]
    text: Vec<String>,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl OutdatedArgs {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let terminal = &context.terminal;
        let outcome = ops::outdated_report(&context.session(&self.resolve)?).await;
        let report = json::reported(terminal, self.format, outcome)?;
        let rows = &report.projects;
        for Skipped { iri, source, .. } in &report.skipped {
            terminal.notice(&format!(
                "Skipped {}: `{source}` has no list of versions; `kerpin update {}` takes what is there now",
                iri.short(),
                iri.for_shell()
            ));
        }
        if self.format == Format::Json {
            return terminal.json(&json::OutdatedJson::of(&report));
        }
        if rows.is_empty() {
            let which = if report.skipped.is_empty() { "locked" } else { "other" };
            terminal.status(
                "Checked",
                format!("the indexes; every {which} project is at its newest version"),
            );
            return Ok(());
        }
        let line =
            |Outdated {
                 iri, locked, status, reason, deprecation, fits, newest, held_by, ..
             }: &Outdated| {
                let why = reason.as_ref().map(|why| format!(" ({why})")).unwrap_or_default();
                let withdrawn =
                    (*status != Status::Available).then(|| format!("{locked} is {status}{why}"));
                let [fits, newest] = [fits, newest].map(|version| {
                    version.as_ref().map_or_else(|| "-".to_owned(), ToString::to_string)
                });
                let deprecated = deprecation.as_ref().map(|it| format!("{locked} is {it}"));
                let notes: Vec<_> =
                    withdrawn.iter().chain(&deprecated).chain(held_by).cloned().collect();
                [iri.short().to_owned(), locked.to_string(), fits, newest, notes.join("; ")]
            };
        let heading = ["Project", "Locked", "Fits", "Newest", "Notes"].map(str::to_owned);
        terminal
            .print(table(&[heading].into_iter().chain(rows.iter().map(line)).collect::<Vec<_>>()))
    }
}

impl SearchArgs {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (terminal, text) = (&context.terminal, self.text.join(" "));
        let outcome = ops::search(&context.session(&self.resolve)?, &text).await;
        let matches = json::reported(terminal, self.format, outcome)?;
        if self.format == Format::Json {
            return terminal.json(&json::SearchJson::of(&matches));
        }
        if matches.is_empty() {
            terminal.notice(&format!("No project matches `{text}`"));
        }
        let line = |Match { iri, version, status, description, .. }: &Match| {
            let version = if *status == Status::Available {
                version.to_string()
            } else {
                format!("{version} ({status})")
            };
            let first_line = description.as_deref().and_then(|text| text.lines().next());
            let summary = first_line.unwrap_or_default().chars().take(100).collect();
            [iri.short().to_owned(), version, summary]
        };
        terminal.print(table(&matches.iter().map(line).collect::<Vec<_>>()))
    }
}
