//! One thing that is wrong with a release.

use crate::Error;

/// How much a problem matters, least first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// It stops nothing.
    Warning,
    /// Kerpin can install it, and sysand cannot. An index takes no such release, but keeps and mirrors
    /// one that it has.
    BreaksSysand,
    /// The archive can be used, but an index refuses it.
    RefusedByIndex,
    /// Nobody could install it.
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
    /// The usage at this position.
    Usage(usize),
    /// The same, for being of a local path, which `build` can be told to allow.
    PathUsage(usize),
}

/// One thing that is wrong with a release.
#[derive(Debug, Clone)]
pub struct Problem {
    /// How much it matters.
    pub severity: Severity,
    /// What it is about.
    pub topic: Topic,
    /// The field and its value, the cause, and as hints the fix.
    pub error: Error,
}

impl Problem {
    /// A problem of one key of a manifest, which its message is made to name.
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
