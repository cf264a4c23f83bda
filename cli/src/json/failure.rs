//! What a failed command prints.

use kerpin_core::internal::kinds::ErrorClass;
use kerpin_core::{Error, Result, Unsolvable};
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
    let (kind, reason) = match ErrorClass::of(error) {
        ErrorClass::Input => ("input", None),
        ErrorClass::Io => ("io", None),
        ErrorClass::Unsolvable(reason) => ("unsolvable", Some(reason)),
        ErrorClass::DigestMismatch => ("digest-mismatch", None),
        ErrorClass::Integrity => ("integrity", None),
        ErrorClass::Network => ("network", None),
        ErrorClass::Unauthorized => ("unauthorized", None),
        ErrorClass::Offline => ("offline", None),
        ErrorClass::Gone => ("gone", None),
        ErrorClass::StaleLockfile => ("stale-lockfile", None),
    };
    let (message, details, hints) = (error.message(), error.details(), error.hints());
    FailureJson { error: ErrorJson { kind, reason, message, details, hints } }
}

/// Passes `outcome` on, printing a failure as JSON if that is the format.
pub(crate) fn reported<T>(terminal: &Terminal, format: Format, outcome: Result<T>) -> Result<T> {
    if let (Format::Json, Err(error)) = (format, &outcome) {
        terminal.json(&failure(error))?;
    }
    outcome
}
