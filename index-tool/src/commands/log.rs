//! Implements `index log`.

use std::collections::VecDeque;
use std::slice;

use clap::Args;
use kerpin_core::{Moment, Progress, Result};
use kerpin_terminal::{Format, Row, Terminal};
use serde::Serialize;

use crate::access::Scope;
use crate::audit_log::{ChangeKind, Filter, NumberedEntry, Since};
use crate::tree_index::TreeIndex;

#[derive(Debug, Args)]
pub(super) struct IndexLog {
    /// Show only the changes to this publisher or project
    #[arg(value_name = "PUBLISHER|PROJECT")]
    name: Option<String>,
    /// Show only later changes. WHEN is a UTC date, a timestamp, an age such as `7d`, or a sequence number
    #[arg(long, value_name = "WHEN")]
    since: Option<Since>,
    /// Show only changes up to this UTC date, timestamp or age
    #[arg(long, value_name = "WHEN")]
    until: Option<Moment>,
    /// Show only this kind of change; may be repeated
    #[arg(long, value_enum, value_delimiter = ',')]
    action: Vec<ChangeKind>,
    /// Show only the changes by an actor whose name or identifier contains this text
    #[arg(long, value_name = "TEXT")]
    by: Option<String>,
    /// Show only the last N matching changes
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct LogJson {
    changes: VecDeque<NumberedEntry>,
}

fn row(NumberedEntry { entry, .. }: &NumberedEntry) -> Row {
    let mut notes = vec![format!("by {}", entry.actor)];
    notes.extend(entry.change.details());
    let (time, action) = (entry.time.to_string(), entry.change.action.to_string());
    Row::new([&time, &action, &entry.change.subject()], &notes)
}

impl IndexLog {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let projects =
            self.name.as_ref().map(|name| Scope::parse(slice::from_ref(name))).transpose()?;
        let filter = Filter {
            since: self.since,
            until: self.until,
            projects,
            actions: self.action,
            actor: self.by,
        };
        let mut changes = VecDeque::new();
        for number in index.log.segments_after(filter.skipped())? {
            let segment = index.log.read(number)?;
            if let Some(problem) = segment.problem() {
                terminal.warning(&format!("`{}`: {problem}", index.backend.location(&segment.key)));
            }
            changes.extend(segment.entries.into_iter().filter(|entry| filter.matches(entry)));
            changes.drain(..changes.len().saturating_sub(self.limit.unwrap_or(usize::MAX)));
        }
        if !index.config()?.has_audit_log() {
            terminal.warning(&format!(
                "new changes are not logged; to log them, run `{}`",
                index.command("settings --log on")
            ));
        }
        match self.format {
            Format::Json => terminal.json(&LogJson { changes }),
            Format::Text if changes.is_empty() => {
                terminal.notice("The log has no matching changes");
                Ok(())
            }
            Format::Text => terminal.print_table(&changes.iter().map(row).collect::<Vec<_>>()),
        }
    }
}
