//! Defines the output of `--format json`.
//!
//! Scripts rely on this output, so each key is written out here. A field that is added to the
//! library therefore does not appear in the output by accident.

mod audit;
mod diff;
mod failure;
mod files;
mod project;
mod publish;

use kerpin_core::internal::diff::UpdateReview;
use kerpin_core::internal::installed::InstalledPaths;
use kerpin_core::ops::{
    Chains, Checked, Edited, Finding, Graph, Info, Locked, Match, Outdated, OutdatedReport,
    Skipped, Synced,
};
use kerpin_core::{Constraint, Day, Iri, Requirement, Result, Session, Status};
use kerpin_terminal::ReleaseJson;
use semver::Version;
use serde::Serialize;

pub(crate) use self::audit::{AuditJson, level};
pub(crate) use self::diff::ComparisonJson;
use self::diff::DiffsJson;
pub(crate) use self::failure::reported;
pub(crate) use self::files::{BuildJson, BuildListJson, EnvListJson, SourcesJson, VerifyJson};
use self::project::{ChangeJson, ProjectJson, StepJson, changes, id, project};
pub(crate) use self::publish::PublishJson;

/// The output of `lock` and `update`. The commands that also install add more keys.
#[derive(Serialize)]
pub(crate) struct LockJson<'a> {
    written: bool,
    changes: Vec<ChangeJson<'a>>,
    projects: Option<Vec<ProjectJson<'a>>>,
}

impl<'a> LockJson<'a> {
    /// `locked` is `None` if the command did not lock.
    pub(crate) fn of(session: &Session, locked: Option<&'a Locked>, is_dry_run: bool) -> Self {
        let paths = InstalledPaths::read(session);
        let projects = |locked: &'a Locked| {
            locked.lockfile.projects.iter().map(|it| project(it, &paths)).collect()
        };
        Self {
            written: !is_dry_run && locked.is_some_and(|locked| locked.is_new),
            changes: locked.map(|locked| changes(&locked.changes)).unwrap_or_default(),
            projects: locked.map(projects),
        }
    }
}

/// The output of `update --dry-run --diff`.
#[derive(Serialize)]
pub(crate) struct ReviewJson<'a> {
    #[serde(flatten)]
    lock: LockJson<'a>,
    #[serde(flatten)]
    diffs: DiffsJson<'a>,
}

impl<'a> ReviewJson<'a> {
    pub(crate) fn of(session: &Session, review: &'a UpdateReview) -> Self {
        Self {
            lock: LockJson::of(session, Some(&review.locked), true),
            diffs: DiffsJson::of(review),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct SyncJson<'a> {
    #[serde(flatten)]
    lock: LockJson<'a>,
    installed: Vec<ChangeJson<'a>>,
}

impl<'a> SyncJson<'a> {
    pub(crate) fn of(session: &Session, synced: &'a Synced, is_dry_run: bool) -> Self {
        Self {
            lock: LockJson::of(session, Some(&synced.locked), is_dry_run),
            installed: changes(&synced.changes),
        }
    }
}

/// The output of `add` and `remove`.
#[derive(Serialize)]
pub(crate) struct EditJson<'a> {
    #[serde(flatten)]
    lock: LockJson<'a>,
    installed: Option<Vec<ChangeJson<'a>>>,
    usages: Vec<UsageJson<'a>>,
    saved_indexes: &'a [String],
}

#[derive(Serialize)]
struct UsageJson<'a> {
    iri: &'a Iri,
    constraint: Option<&'a str>,
}

impl<'a> EditJson<'a> {
    pub(crate) fn of(session: &Session, edited: &'a Edited, is_dry_run: bool) -> Self {
        let usage = |usage: &'a Requirement| UsageJson {
            iri: &usage.iri,
            constraint: usage.constraint.as_ref().map(Constraint::as_str),
        };
        Self {
            lock: LockJson::of(session, edited.locked.as_ref(), is_dry_run),
            installed: edited.installed.as_deref().map(changes),
            usages: edited.usages.iter().map(usage).collect(),
            saved_indexes: &edited.saved_indexes,
        }
    }
}

#[derive(Serialize)]
pub(crate) struct TreeJson<'a> {
    roots: Vec<&'a str>,
    projects: Vec<ProjectJson<'a>>,
    edges: Vec<EdgeJson<'a>>,
}

#[derive(Serialize)]
struct EdgeJson<'a> {
    from: &'a str,
    to: &'a str,
}

impl<'a> TreeJson<'a> {
    pub(crate) fn of(session: &Session, graph: &'a Graph) -> Self {
        let paths = InstalledPaths::read(session);
        let id_at = |at: &usize| id(&graph.projects[*at]);
        let edge = |[from, to]: &[usize; 2]| EdgeJson { from: id_at(from), to: id_at(to) };
        Self {
            roots: graph.roots.iter().map(id_at).collect(),
            projects: graph
                .reachable()
                .iter()
                .map(|at| project(&graph.projects[*at], &paths))
                .collect(),
            edges: graph.reachable_edges().iter().map(edge).collect(),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct WhyJson<'a> {
    project: ProjectJson<'a>,
    paths: Vec<PathJson<'a>>,
}

/// A path is serialized step by step, because all paths together can be far larger than the graph.
struct PathJson<'a>(&'a Graph, &'a [usize]);

impl Serialize for PathJson<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.1.iter().map(|at| StepJson::of(&self.0.projects[*at])))
    }
}

impl<'a> WhyJson<'a> {
    pub(crate) fn of(session: &Session, found: &'a Chains) -> Self {
        let paths = found.chains.iter().map(|chain| PathJson(&found.graph, chain)).collect();
        Self {
            project: project(&found.graph.projects[found.project], &InstalledPaths::read(session)),
            paths,
        }
    }
}

#[derive(Serialize)]
pub(crate) struct OutdatedJson<'a> {
    projects: Vec<OutdatedProjectJson<'a>>,
    skipped: Vec<SkippedJson<'a>>,
}

#[derive(Serialize)]
struct OutdatedProjectJson<'a> {
    iri: &'a Iri,
    locked: &'a Version,
    status: Status,
    reason: Option<&'a str>,
    fits: Option<&'a Version>,
    newest: Option<&'a Version>,
    held_by: &'a [String],
    deprecation_date: Option<Day>,
    deprecation_reason: Option<&'a str>,
}

#[derive(Serialize)]
struct SkippedJson<'a> {
    iri: &'a Iri,
    location: String,
}

impl<'a> OutdatedJson<'a> {
    pub(crate) fn of(report: &'a OutdatedReport) -> Self {
        let row = |row: &'a Outdated| OutdatedProjectJson {
            iri: &row.iri,
            locked: &row.locked,
            status: row.status,
            reason: row.reason.as_deref(),
            fits: row.fits.as_ref(),
            newest: row.newest.as_ref(),
            held_by: &row.held_by,
            deprecation_date: row.deprecation.as_ref().map(|it| it.date),
            deprecation_reason: row.deprecation.as_ref().and_then(|it| it.reason.as_deref()),
        };
        let skipped = |project: &'a Skipped| SkippedJson {
            iri: &project.iri,
            location: project.source.to_string(),
        };
        Self {
            projects: report.projects.iter().map(row).collect(),
            skipped: report.skipped.iter().map(skipped).collect(),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct SearchJson<'a> {
    projects: Vec<MatchJson<'a>>,
}

#[derive(Serialize)]
struct MatchJson<'a> {
    iri: &'a Iri,
    version: &'a Version,
    status: Status,
    description: Option<&'a str>,
    index: &'a str,
    matched: &'a [kerpin_core::ops::MatchedField],
}

impl<'a> SearchJson<'a> {
    pub(crate) fn of(matches: &'a [Match]) -> Self {
        let row = |found: &'a Match| MatchJson {
            iri: &found.iri,
            version: &found.version,
            status: found.status,
            description: found.description.as_deref(),
            index: &found.index,
            matched: &found.matched,
        };
        Self { projects: matches.iter().map(row).collect() }
    }
}

/// `project` and `meta` are the two manifests, in their own format.
#[derive(Serialize)]
pub(crate) struct InfoJson<'a> {
    iri: Option<&'a Iri>,
    project: Option<&'a kerpin_core::ProjectInfo>,
    meta: Option<&'a kerpin_core::ProjectMeta>,
    versions: Vec<ReleaseJson>,
    locked: Option<&'a str>,
}

impl<'a> InfoJson<'a> {
    pub(crate) fn of(found: &'a Info) -> Self {
        Self {
            iri: found.iri.as_ref(),
            project: found.manifest.as_ref().map(|manifest| &manifest.info),
            meta: found.manifest.as_ref().map(|manifest| &manifest.meta),
            versions: found.releases.iter().map(ReleaseJson::of).collect(),
            locked: found.locked.as_deref(),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct CheckJson<'a> {
    ok: bool,
    projects: usize,
    fixed: &'a [String],
    listed: &'a [String],
    findings: Vec<FindingJson<'a>>,
}

#[derive(Serialize)]
struct FindingJson<'a> {
    code: &'a str,
    level: String,
    file: &'a str,
    line: usize,
    message: &'a str,
    fix: &'a str,
    command: Option<&'a str>,
}

impl<'a> CheckJson<'a> {
    pub(crate) fn of(checked: &'a Checked, ok: bool) -> Self {
        let row = |finding: &'a Finding| FindingJson {
            code: finding.code,
            level: finding.level.to_string(),
            file: &finding.file,
            line: finding.line,
            message: &finding.message,
            fix: &finding.fix,
            command: finding.command.as_deref(),
        };
        let findings = checked.findings.iter().map(row).collect();
        Self {
            ok,
            projects: checked.projects,
            fixed: &checked.fixed,
            listed: &checked.listed,
            findings,
        }
    }
}
