//! Defines the JSON that a failed command prints.

use std::borrow::Cow;

use kerpin_core::internal::model::redact_urls;
use kerpin_core::{Digest, Error, ErrorKind, Result, Unsolvable};
use kerpin_terminal::{Format, Terminal};
use serde::Serialize;

#[derive(Serialize)]
struct FailureJson<'a> {
    error: ErrorJson<'a>,
}

#[derive(Serialize)]
pub(super) struct ErrorJson<'a> {
    kind: &'static str,
    reason: Option<Unsolvable>,
    mismatch: Option<MismatchJson<'a>>,
    message: &'a str,
    details: &'a [String],
    hints: &'a [String],
}

#[derive(Serialize)]
struct MismatchJson<'a> {
    location: Cow<'a, str>,
    expected: Digest,
    actual: Digest,
}

impl<'a> ErrorJson<'a> {
    pub(super) fn of(error: &'a Error) -> Self {
        let (kind, _) = error.kind().name_and_exit_code();
        let (mut reason, mut mismatch) = (None, None);
        match error.kind() {
            ErrorKind::Unsolvable(cause) => reason = Some(*cause),
            ErrorKind::DigestMismatch(found) => {
                mismatch = Some(MismatchJson {
                    location: redact_urls(&found.location),
                    expected: found.expected,
                    actual: found.actual,
                });
            }
            _ => {}
        }
        let (message, details, hints) = (error.message(), error.details(), error.hints());
        Self { kind, reason, mismatch, message, details, hints }
    }
}

/// Returns `outcome` unchanged, after printing any error as JSON if that format was requested.
pub(crate) fn reported<T>(terminal: &Terminal, format: Format, outcome: Result<T>) -> Result<T> {
    if let (Format::Json, Err(error)) = (format, &outcome) {
        terminal.json(&FailureJson { error: ErrorJson::of(error) })?;
    }
    outcome
}
