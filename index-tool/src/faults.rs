//! Distinguishes invalid contents in an index from a failure to read the contents.
//!
//! Some operations can skip a malformed file, because the file is equally malformed for every
//! reader. A file that cannot be read may be valid, so it is never treated as missing or malformed.

use kerpin_core::{Error, Iri, Result};
use kerpin_terminal::count;

/// Returns an outage as the outer error, and invalid contents as the inner error.
pub(crate) fn catch_invalid<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if error.is_outage() => Err(error),
        outcome => Ok(outcome),
    }
}

/// Returns `error` and its hints as one line.
pub(crate) fn with_hints(error: &Error) -> String {
    [&[error.one_line()], error.hints()].concat().join("; ")
}

/// Converts any error to `None`, unless the backend is unreachable.
///
/// Use this only for work that is still correct without the file, and that does not report the file
/// as missing.
pub(crate) fn if_readable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.is_unreachable() => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

/// The invalid projects that a command skipped while it processed a whole index.
#[derive(Default)]
pub(crate) struct SkippedProjects(Vec<(Iri, Error)>);

impl SkippedProjects {
    /// Records the error and returns `None` if the project is invalid. An outage remains an error.
    pub(crate) fn record<T>(&mut self, iri: &Iri, outcome: Result<T>) -> Result<Option<T>> {
        Ok(catch_invalid(outcome)?.map_err(|problem| self.0.push((iri.clone(), problem))).ok())
    }

    /// Returns an error if any project was skipped. The error has the kind of the first problem.
    pub(crate) fn into_result(self) -> Result<()> {
        let Some((_, first)) = self.0.first() else { return Ok(()) };
        let message = format!("skipped {}", count(self.0.len(), "invalid project"));
        let lines =
            self.0.iter().map(|(iri, problem)| format!("{}: {}", iri.short(), problem.one_line()));
        Err(Error::new(first.kind().clone(), message).listing(lines).hint(
            "to see how to fix each problem, run `kerpin index check` with the same `--index-root`",
        ))
    }
}
