//! Telling a fault in an index's contents from a failure to read them.
//!
//! Some work can go on without a malformed file, since every reader finds the same fault in it. A file
//! that cannot be read may be perfectly valid, so it is never treated as absent or as malformed.

use kerpin_core::{Error, Iri, Result};
use kerpin_terminal::count;

/// Returns an outage as the outer error, and a fault in the contents as the inner one.
pub(crate) fn catch_fault<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if error.is_outage() => Err(error),
        outcome => Ok(outcome),
    }
}

/// For work that is still correct without a file, and does not claim that the file is absent. Only a
/// backend that cannot be reached stops such work.
pub(crate) fn if_readable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.is_unreachable() => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

/// The faulty projects that a command over a whole index skipped.
#[derive(Default)]
pub(crate) struct LeftOut(Vec<(Iri, Error)>);

impl LeftOut {
    /// Records a fault of one project, and returns `None` for it. An outage stays an error.
    pub(crate) fn record<T>(&mut self, iri: &Iri, outcome: Result<T>) -> Result<Option<T>> {
        Ok(catch_fault(outcome)?.map_err(|fault| self.0.push((iri.clone(), fault))).ok())
    }

    /// Fails as the first fault would have, now that the rest is done.
    pub(crate) fn into_result(self) -> Result<()> {
        let Some((_, first)) = self.0.first() else { return Ok(()) };
        let message = format!("all was done but for {}", count(self.0.len(), "faulty project"));
        let lines =
            self.0.iter().map(|(iri, fault)| format!("{}: {}", iri.short(), fault.one_line()));
        Err(Error::new(first.kind().clone(), message)
            .listing(lines)
            .hint("`kerpin index check` tells how to mend each"))
    }
}
