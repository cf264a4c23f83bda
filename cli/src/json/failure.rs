//! Defines the JSON that a failed command prints.

use kerpin_core::{Error, ErrorKind, Result, Unsolvable};
use kerpin_terminal::{Format, Terminal};
use serde::Serialize;

#[derive(Serialize)]
struct FailureJson<'a> {
    error: ErrorJson<'a>,
}

#[derive(Serialize)]
struct ErrorJson<'a> {
    kind: &'static str,
    reason: Option<Unsolvable>,
    message: &'a str,
    details: &'a [String],
    hints: &'a [String],
}

fn failure(error: &Error) -> FailureJson<'_> {
    let (kind, _) = error.kind().name_and_exit_code();
    let reason = match error.kind() {
        ErrorKind::Unsolvable(reason) => Some(*reason),
        _ => None,
    };
    let (message, details, hints) = (error.message(), error.details(), error.hints());
    FailureJson { error: ErrorJson { kind, reason, message, details, hints } }
}

/// Returns `outcome` unchanged, after printing any error as JSON if that format was requested.
pub(crate) fn reported<T>(terminal: &Terminal, format: Format, outcome: Result<T>) -> Result<T> {
    if let (Format::Json, Err(error)) = (format, &outcome) {
        terminal.json(&failure(error))?;
    }
    outcome
}
