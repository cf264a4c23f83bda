//! The shapes of `--format json`. They are a promise to scripts, so each key is spelt out here, and a
//! field that the library gains does not leak into them.

use kerpin_core::internal::kinds::{ErrorClass, SourceKind};
use kerpin_core::ops::{
    Chains, Change, Checked, Edited, Finding, Graph, Info, Locked, Match, Outdated, OutdatedReport,
    Skipped, Synced,
};
use kerpin_core::{Constraint, Error, Iri, LockedProject, Requirement, Result, Source};
use kerpin_terminal::{Format, Terminal};
use serde::Serialize;
use serde_json::{Value, json};

/// For `lock` and `update`. The commands that also install add to it.
#[derive(Serialize)]
pub(crate) struct LockJson {
    written: bool,
    changes: Vec<Value>,
    projects: Option<Vec<Value>>,
}

impl LockJson {
    /// `locked` is `None` if the command left the lockfile alone.
    pub(crate) fn of(locked: Option<&Locked>, is_dry_run: bool) -> Self {
        Self {
            written: !is_dry_run && locked.is_some_and(|locked| locked.is_new),
            changes: locked.map(|locked| changes(&locked.changes)).unwrap_or_default(),
            projects: locked.map(|locked| locked.lockfile.projects.iter().map(project).collect()),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct SyncJson {
    #[serde(flatten)]
    lock: LockJson,
    installed: Vec<Value>,
}

impl SyncJson {
    pub(crate) fn of(synced: &Synced, is_dry_run: bool) -> Self {
        Self {
            lock: LockJson::of(Some(&synced.locked), is_dry_run),
            installed: changes(&synced.changes),
        }
    }
}

/// For `add` and `remove`.
#[derive(Serialize)]
pub(crate) struct EditJson<'a> {
    #[serde(flatten)]
    lock: LockJson,
    installed: Option<Vec<Value>>,
    usages: Vec<Value>,
    saved_indexes: &'a [String],
}

impl<'a> EditJson<'a> {
    pub(crate) fn of(edited: &'a Edited, is_dry_run: bool) -> Self {
        let usage = |usage: &Requirement| json!({"iri": usage.iri, "constraint": usage.constraint.as_ref().map(Constraint::as_str)});
        Self {
            lock: LockJson::of(edited.locked.as_ref(), is_dry_run),
            installed: edited.installed.as_deref().map(changes),
            usages: edited.usages.iter().map(usage).collect(),
            saved_indexes: &edited.saved_indexes,
        }
    }
}

#[derive(Serialize)]
pub(crate) struct TreeJson<'a> {
    roots: Vec<&'a str>,
    projects: Vec<Value>,
    edges: Vec<Value>,
}

impl<'a> TreeJson<'a> {
    pub(crate) fn of(graph: &'a Graph) -> Self {
        let id_at = |at: &usize| id(&graph.projects[*at]);
        let edge = |[from, to]: &[usize; 2]| json!({"from": id_at(from), "to": id_at(to)});
        Self {
            roots: graph.roots.iter().map(id_at).collect(),
            projects: graph.reachable().iter().map(|at| project(&graph.projects[*at])).collect(),
            edges: graph.reachable_edges().iter().map(edge).collect(),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct WhyJson<'a> {
    project: Value,
    paths: Vec<PathJson<'a>>,
}

/// Written step by step, since all paths together can be far larger than the graph.
struct PathJson<'a>(&'a Graph, &'a [usize]);

#[derive(Serialize)]
struct StepJson<'a> {
    id: &'a str,
    version: &'a str,
}

impl Serialize for PathJson<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let projects = self.1.iter().map(|at| &self.0.projects[*at]);
        serializer.collect_seq(
            projects.map(|project| StepJson { id: id(project), version: &project.version }),
        )
    }
}

impl<'a> WhyJson<'a> {
    pub(crate) fn of(found: &'a Chains) -> Self {
        let paths = found.chains.iter().map(|chain| PathJson(&found.graph, chain)).collect();
        Self { project: project(&found.graph.projects[found.project]), paths }
    }
}

#[derive(Serialize)]
pub(crate) struct OutdatedJson {
    projects: Vec<Value>,
    skipped: Vec<Value>,
}

impl OutdatedJson {
    pub(crate) fn of(report: &OutdatedReport) -> Self {
        let row = |row: &Outdated| {
            json!({
                "iri": row.iri, "locked": row.locked, "status": row.status, "reason": row.reason,
                "fits": row.fits, "newest": row.newest, "held_by": row.held_by,
                "deprecation_date": row.deprecation.as_ref().map(|it| it.date),
                "deprecation_reason": row.deprecation.as_ref().map(|it| &it.reason),
            })
        };
        let skipped =
            |project: &Skipped| json!({"iri": project.iri, "location": project.source.to_string()});
        Self {
            projects: report.projects.iter().map(row).collect(),
            skipped: report.skipped.iter().map(skipped).collect(),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct SearchJson {
    projects: Vec<Value>,
}

impl SearchJson {
    pub(crate) fn of(matches: &[Match]) -> Self {
        let row = |found: &Match| {
            json!({
                "iri": found.iri, "version": found.version, "status": found.status,
                "description": found.description, "index": found.index,
            })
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
    versions: Vec<Value>,
}

impl<'a> InfoJson<'a> {
    pub(crate) fn of(found: &'a Info) -> Self {
        Self {
            iri: found.iri.as_ref(),
            project: found.manifest.as_ref().map(|manifest| &manifest.info),
            meta: found.manifest.as_ref().map(|manifest| &manifest.meta),
            versions: found.releases.iter().map(kerpin_terminal::release_json).collect(),
        }
    }
}

fn changes(changes: &[Change]) -> Vec<Value> {
    let row =
        |change: &Change| json!({"project": change.project, "from": change.from, "to": change.to});
    changes.iter().map(row).collect()
}

fn project(project: &LockedProject) -> Value {
    json!({
        "id": id(project),
        "name": project.name,
        "publisher": project.publisher,
        "version": project.version,
        "identifiers": project.identifiers,
        "usages": project.usages,
        "source": project.sources.first().map(source),
    })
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

/// The first identifier, or the name of a root that has none.
fn id(project: &LockedProject) -> &str {
    project.identifiers.first().map_or(&project.name, Iri::as_str)
}

fn source(source: &Source) -> Value {
    let (kind, commit) = match SourceKind::of(source) {
        SourceKind::Archive => ("archive", None),
        SourceKind::Folder => ("folder", None),
        SourceKind::Editable => ("editable", None),
        SourceKind::Git(commit) => ("git", commit.map(ToString::to_string)),
    };
    let mut fields = json!({
        "kind": kind,
        "location": source.to_string(),
        "kpar_size": source.pin().map(|pin| pin.size),
        "kpar_digest": source.pin().map(|pin| pin.digest),
        "project_digest": source.project_digest(),
        "git_commit": commit,
    });
    if let Source::Git { selection, .. } = source {
        for key in ["tag", "branch", "rev", "subdirectory"] {
            fields[key] = json!(selection.get(key));
        }
    }
    fields
}

fn failure(error: &Error) -> Value {
    let (kind, reason) = match ErrorClass::of(error) {
        ErrorClass::Input => ("input", None),
        ErrorClass::Io => ("io", None),
        ErrorClass::Unsolvable(reason) => ("unsolvable", Some(reason)),
        ErrorClass::DigestMismatch => ("digest-mismatch", None),
        ErrorClass::Integrity => ("integrity", None),
        ErrorClass::Network => ("network", None),
        ErrorClass::Unauthorized => ("unauthorized", None),
        ErrorClass::Offline => ("offline", None),
        ErrorClass::Gone => ("gone", None),
        ErrorClass::StaleLockfile => ("stale-lockfile", None),
    };
    json!({"error": {
        "kind": kind, "reason": reason,
        "message": error.message(), "details": error.details(), "hints": error.hints(),
    }})
}

/// Passes `outcome` on, printing a failure as JSON if that is the format.
pub(crate) fn reported<T>(terminal: &Terminal, format: Format, outcome: Result<T>) -> Result<T> {
    if let (Format::Json, Err(error)) = (format, &outcome) {
        terminal.json(&failure(error))?;
    }
    outcome
}
