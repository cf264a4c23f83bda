//! The faulty projects that a command over a whole index went on without.

use kerpin_core::{Error, ErrorKind, Iri, Result};
use kerpin_terminal::count;

#[derive(Default)]
pub(crate) struct LeftOut(Vec<(Iri, Error)>);

/// Whether the network or the disk failed, which is no fault of one project.
pub(crate) fn is_outage(error: &Error) -> bool {
    error.is_unreachable() || *error.kind() == ErrorKind::Io
}

impl LeftOut {
    /// The outcome of the work on one project, unless that project is at fault. An outage is not.
    pub(crate) fn unless_faulty<T>(&mut self, iri: &Iri, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) if is_outage(&error) => Err(error),
            Err(fault) => {
                self.0.push((iri.clone(), fault));
                Ok(None)
            }
        }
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
