//! Defines the JSON that `audit` prints.

use std::collections::BTreeSet;

use kerpin_core::internal::audit::{Audited, ProblemKind, Verdict};
use serde::{Serialize, Serializer};

use super::project::{StepJson, id};

#[derive(Serialize)]
pub(crate) struct AuditJson<'a> {
    ok: bool,
    projects: usize,
    licenses_checked: bool,
    findings: Vec<FindingJson<'a>>,
    skipped: Vec<StepJson<'a>>,
    mirrors: &'a BTreeSet<String>,
}

#[derive(Serialize)]
struct FindingJson<'a> {
    code: ProblemKind,
    level: &'static str,
    id: &'a str,
    version: &'a str,
    message: String,
    reason: Option<&'a str>,
    exception: Option<&'a str>,
    path: PathJson<'a>,
}

/// A path is computed as it is serialized, because all paths together can be far larger than the
/// graph.
struct PathJson<'a>(&'a Audited, usize);

impl Serialize for PathJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(audited, project) = self;
        let steps = audited.path_to(*project).into_iter();
        serializer.collect_seq(steps.map(|at| StepJson::of(&audited.graph.projects[at])))
    }
}

impl<'a> AuditJson<'a> {
    pub(crate) fn of(audited: &'a Audited, ok: bool) -> Self {
        let projects = &audited.graph.projects;
        let mut findings = Vec::new();
        for (position, problem) in &audited.findings {
            findings.push(FindingJson {
                code: problem.kind,
                level: level(&problem.verdict),
                id: id(&projects[*position]),
                version: &projects[*position].version,
                message: format!("{} {}", audited.graph.label(*position), problem.predicate),
                reason: problem.reason.as_deref(),
                exception: match &problem.verdict {
                    Verdict::Allowed(reason) => Some(reason),
                    Verdict::Error | Verdict::Warning => None,
                },
                path: PathJson(audited, *position),
            });
        }
        Self {
            ok,
            projects: audited.projects,
            licenses_checked: audited.checked_licenses,
            findings,
            mirrors: &audited.mirrors,
            skipped: audited.without_index.iter().map(|at| StepJson::of(&projects[*at])).collect(),
        }
    }
}

/// Returns the name of `verdict`, which the text output uses too.
pub(crate) fn level(verdict: &Verdict) -> &'static str {
    match verdict {
        Verdict::Error => "error",
        Verdict::Warning => "warning",
        Verdict::Allowed(_) => "allowed",
    }
}
