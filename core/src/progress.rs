//! Defines how the library reports progress to its caller.

use std::fmt::Arguments;

/// Receives events from a running operation, on any thread. By default, every method does nothing.
pub trait Progress: Send + Sync {
    /// Reports a problem that does not stop the operation.
    fn warning(&self, _message: &str) {}
    /// Reports a step that the user should see, such as waiting for another process.
    fn notice(&self, _message: &str) {}
    /// Reports a step for debugging, such as one request. The step is also a `tracing` event.
    fn trace(&self, _message: Arguments<'_>) {}
    /// The versions of a project have been looked up.
    fn resolving(&self, _project: &str) {}
    /// The lockfile has been written with this number of dependencies, and installation comes next.
    fn locked(&self, _projects: usize) {}
    /// Fetching is starting. The number of bytes includes only the sizes that are known.
    fn fetching(&self, _projects: usize, _bytes: u64) {}
    /// More bytes of an archive have arrived.
    fn received(&self, _bytes: u64) {}
    /// One project has been fetched and verified.
    fn fetched(&self, _project: &str, _version: &str) {}
    /// Resolving or fetching has ended, with either success or failure.
    fn finished(&self) {}
}

impl dyn Progress + '_ {
    /// Logs a step through `tracing`, and also calls `trace` for callers that have no subscriber.
    pub(crate) fn debug(&self, message: Arguments<'_>) {
        tracing::debug!("{message}");
        self.trace(message);
    }
}

/// A [`Progress`] that ignores everything.
#[derive(Debug, Clone, Copy)]
pub struct Silent;

impl Progress for Silent {}
