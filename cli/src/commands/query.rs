//! Implements `outdated` and `search`.

use clap::Args;
use kerpin_core::internal::search::SearchQuery;
use kerpin_core::ops::{self, Match, MatchedField, Outdated, Skipped};
use kerpin_core::{Progress, Result, Status};
use kerpin_terminal::{Format, Row};

use crate::context::{Context, ResolveArgs};
use crate::json;

#[derive(Debug, Args)]
pub(crate) struct OutdatedArgs {
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Args)]
pub(crate) struct SearchArgs {
    /// Words to find in the IRI, name, description, topics or exports; all words must match
    #[arg(required = true)]
    text: Vec<String>,
    /// The output format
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
                "Skipped {}, because `{source}` has no list of versions. Run `kerpin update {}` to \
                 lock its current contents",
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
        let mut table = vec![Row::new(["Project", "Locked", "Allowed", "Newest"], &["Notes"])];
        table.extend(rows.iter().map(outdated_row));
        terminal.print_table(&table)
    }
}

fn outdated_row(project: &Outdated) -> Row {
    let Outdated { iri, locked, status, reason, deprecation, fits, newest, held_by, .. } = project;
    let mut notes = Vec::new();
    if *status != Status::Available {
        let reason = reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
        notes.push(format!("{locked} is {status}{reason}"));
    }
    if let Some(deprecation) = deprecation {
        notes.push(format!("{locked} is {deprecation}"));
    }
    notes.extend(held_by.iter().cloned());
    let [allowed, newest] = [fits, newest]
        .map(|version| version.as_ref().map_or_else(|| "-".to_owned(), ToString::to_string));
    Row::new([iri.short(), &locked.to_string(), &allowed, &newest], &notes)
}

impl SearchArgs {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (terminal, text) = (&context.terminal, self.text.join(" "));
        let outcome = ops::search(&context.session(&self.resolve)?, &text).await;
        let matches = json::reported(terminal, self.format, outcome)?;
        if self.format == Format::Json {
            return terminal.json(&json::SearchJson::of(&matches));
        }
        if let Some((package, library)) = SearchQuery::new(&text).standard_library() {
            terminal.notice(&format!(
                "The package `{package}` is in the {library}. Modelling tools include that standard \
                 library"
            ));
        } else if matches.is_empty() {
            terminal.notice(&format!(
                "No project matches `{text}`. Try fewer words, a part of a name, or the name of a \
                 top-level package"
            ));
        }
        let row = |Match { iri, version, status, description, matched, .. }: &Match| {
            let version = if *status == Status::Available {
                version.to_string()
            } else {
                format!("{version} ({status})")
            };
            let first_line = description.as_deref().and_then(|text| text.lines().next());
            let summary: String = first_line.unwrap_or_default().chars().take(100).collect();
            let mut notes = Vec::new();
            // The row already shows the other fields that can match.
            for MatchedField { field, text, .. } in matched {
                notes.extend(text.as_ref().map(|text| format!("matches the {field} `{text}`")));
            }
            notes.extend((!summary.is_empty()).then_some(summary));
            Row::new([iri.short(), &version], &notes)
        };
        terminal.print_table(&matches.iter().map(row).collect::<Vec<_>>())
    }
}
