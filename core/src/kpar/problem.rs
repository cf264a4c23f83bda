//! Defines the problems that validation can find in a release.

use crate::Error;

/// The severity of a problem, from least to most severe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The release can still be published and installed.
    Warning,
    /// A field is over a size limit. An index rejects such a release as a new upload, but keeps and
    /// mirrors an existing one.
    OverLimit,
    /// Kerpin can install the release, but sysand cannot. An index rejects such a release as a new
    /// upload, but keeps and mirrors an existing one.
    BreaksSysand,
    /// The archive can be installed, but an index rejects it.
    RefusedByIndex,
    /// No tool can install the release.
    Broken,
}

/// What a problem is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    /// The archive, its files, or how a manifest is encoded.
    Files,
    /// The IRI that the release would be listed under.
    Identity,
    /// A key of `.project.json`.
    Info(&'static str),
    /// A key of `.meta.json`.
    Meta(&'static str),
    /// The dependency at this position in `usage`.
    Usage(usize),
    /// The dependency at this position is a local path. `build --allow-path-usage` allows this.
    PathUsage(usize),
}

/// A problem that validation found in a release.
#[derive(Debug, Clone)]
pub struct Problem {
    /// The severity of the problem.
    pub severity: Severity,
    /// What the problem is about.
    pub topic: Topic,
    /// An error that names the field, its value and the cause. Its hints describe the fix.
    pub error: Error,
}

impl Problem {
    /// Creates a problem for one key of a manifest, and starts the message with that key.
    pub(super) fn of_key(severity: Severity, topic: Topic, key: &str, error: Error) -> Self {
        Self { severity, topic, error: error.context(format!("`{key}`")) }
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.error.one_line())?;
        self.error.hints().iter().try_for_each(|fix| write!(f, "; {fix}"))
    }
}
