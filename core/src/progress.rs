//! What the library tells its caller while it works.

use std::fmt::Arguments;

/// Receives news of a running operation, from any thread. Every method defaults to silence.
pub trait Progress: Send + Sync {
    /// Something that the user should know, although the operation goes on.
    fn warning(&self, _message: &str) {}
    /// A step worth a line, such as waiting for another process.
    fn notice(&self, _message: &str) {}
    /// A step of interest only when debugging, such as one request. It is also a `tracing` event.
    fn trace(&self, _message: Arguments<'_>) {}
    /// The versions of a project have been looked up.
    fn resolving(&self, _project: &str) {}
    /// A lockfile of so many dependencies has been written, and installing it comes next.
    fn locked(&self, _projects: usize) {}
    /// Fetching starts, of so many projects and (as far as is known) bytes.
    fn fetching(&self, _projects: usize, _bytes: u64) {}
    /// More bytes of an archive have arrived.
    fn received(&self, _bytes: u64) {}
    /// One project has been fetched and verified.
    fn fetched(&self, _project: &str, _version: &str) {}
    /// Resolving or fetching has ended, well or badly.
    fn finished(&self) {}
}

impl dyn Progress + '_ {
    /// Logs a step through `tracing`, and passes it on for callers that use no subscriber.
    pub(crate) fn debug(&self, message: Arguments<'_>) {
        tracing::debug!("{message}");
        self.trace(message);
    }
}

/// A [`Progress`] that ignores everything.
#[derive(Debug, Clone, Copy)]
pub struct Silent;

impl Progress for Silent {}
