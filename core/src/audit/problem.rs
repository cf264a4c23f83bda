//! Defines the problems that an audit finds in a release.

use std::fmt;

use semver::Version;
use serde::{Deserialize, Serialize};

use crate::model::{Release, Status};

/// The kind of a problem. Its name appears in the output, and in the `allow` list of an exception.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProblemKind {
    /// An index has yanked the release.
    Yanked,
    /// An index has removed the release.
    Removed,
    /// The release's index does not list it.
    Unlisted,
    /// An index has deprecated the release.
    Deprecated,
    /// The release has no allowed licence.
    #[serde(alias = "licence")]
    License,
}

impl fmt::Display for ProblemKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Whether a problem fails the audit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// The audit fails.
    Error,
    /// The problem is only reported.
    Warning,
    /// An exception allows the problem, for this reason.
    Allowed(String),
}

/// One problem of a release.
#[derive(Debug, Clone)]
pub struct Problem {
    /// The kind of the problem.
    pub kind: ProblemKind,
    /// Whether the problem fails the audit.
    pub verdict: Verdict,
    /// The rest of a sentence that starts with the release's name, such as "is yanked".
    pub predicate: String,
    /// The reason that the index gives.
    pub reason: Option<String>,
}

impl Problem {
    pub(crate) fn unknown_license() -> Self {
        let predicate = "has an unknown licence, because its files are gone";
        Self::error(ProblemKind::License, predicate.to_owned())
    }

    /// Turns a problem of a release into a warning about the patched copy of that release. It is
    /// not an error, because the patch may be the fix.
    pub(crate) fn of_patched_copy(self, version: &Version) -> Self {
        let predicate = format!("is a copy of {version}, which {}", self.predicate);
        Self { verdict: Verdict::Warning, predicate, ..self }
    }

    pub(super) fn error(kind: ProblemKind, predicate: String) -> Self {
        Self { kind, verdict: Verdict::Error, predicate, reason: None }
    }
}

/// Returns the problems of a release that the indexes list as `listings`.
pub(crate) fn status_problems(listings: &[Release], denies_deprecated: bool) -> Vec<Problem> {
    // A status only moves forward, so an index with an earlier status is merely out of date.
    let Some(latest) = listings.iter().max_by_key(|release| release.status) else {
        let predicate = "is not listed in the index that it was locked from".to_owned();
        return vec![Problem::error(ProblemKind::Unlisted, predicate)];
    };
    let mut problems = Vec::new();
    let kind = match latest.status {
        Status::Available => None,
        Status::Yanked => Some(ProblemKind::Yanked),
        Status::Removed => Some(ProblemKind::Removed),
    };
    if let Some(kind) = kind {
        let problem = Problem::error(kind, format!("was {}", latest.standing()));
        problems.push(Problem { reason: latest.reason.clone(), ..problem });
    }
    // A deprecation can be undone, so only the index that is closest to the origin counts.
    if let Some(deprecation) = listings.last().and_then(|release| release.deprecation.as_ref()) {
        let is_denied = denies_deprecated && deprecation.is_in_effect();
        problems.push(Problem {
            kind: ProblemKind::Deprecated,
            verdict: if is_denied { Verdict::Error } else { Verdict::Warning },
            predicate: format!("is {deprecation}"),
            reason: deprecation.reason.clone(),
        });
    }
    problems
}
