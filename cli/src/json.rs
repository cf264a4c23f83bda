//! The shapes of `--format json` that several commands share. They are a promise to scripts, so
//! they are spelt out here and not derived from the library's types.

use kerpin_core::ops::Locked;
use kerpin_core::{Error, ErrorKind, Iri, LockedProject, Result, Source};
use kerpin_terminal::{Format, Terminal};
use serde_json::{Value, json};

pub(crate) fn project(project: &LockedProject) -> Value {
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

/// What a command did to the lockfile; `None` if it left that alone.
pub(crate) fn locked(locked: Option<&Locked>, is_dry_run: bool) -> Value {
    let projects =
        locked.map(|locked| locked.lockfile.projects.iter().map(project).collect::<Vec<_>>());
    json!({
        "written": locked.is_some_and(|locked| locked.is_new) && !is_dry_run,
        "changes": locked.map_or(&[][..], |locked| &locked.changes),
        "projects": projects,
    })
}

/// The first identifier, or the name of a root that has none.
pub(crate) fn id(project: &LockedProject) -> &str {
    project.identifiers.first().map_or(&project.name, Iri::as_str)
}

fn source(source: &Source) -> Value {
    let (kind, commit) = match source {
        Source::Archive { .. } => ("archive", None),
        Source::Folder { .. } => ("folder", None),
        Source::Git { commit, .. } => ("git", commit.as_ref().map(ToString::to_string)),
        _ => ("editable", None),
    };
    json!({
        "kind": kind,
        "location": source.to_string(),
        "kpar_size": source.pin().map(|pin| pin.size),
        "kpar_digest": source.pin().map(|pin| pin.digest),
        "project_digest": source.project_digest(),
        "git_commit": commit,
    })
}

fn failure(error: &Error) -> Value {
    let (kind, reason) = match error.kind() {
        ErrorKind::Unsolvable(reason) => ("unsolvable", Some(reason)),
        ErrorKind::DigestMismatch(_) => ("digest-mismatch", None),
        ErrorKind::Integrity => ("integrity", None),
        ErrorKind::Network => ("network", None),
        ErrorKind::Unauthorized => ("unauthorized", None),
        ErrorKind::Offline => ("offline", None),
        ErrorKind::Gone => ("gone", None),
        ErrorKind::StaleLockfile => ("stale-lockfile", None),
        ErrorKind::Io => ("io", None),
        _ => ("input", None),
    };
    json!({
        "error": {
            "kind": kind,
            "reason": reason,
            "message": error.message(),
            "details": error.details(),
            "hints": error.hints(),
        },
    })
}

/// Passes `outcome` on, printing a failure as JSON if that is the format.
pub(crate) fn reported<T>(terminal: &Terminal, format: Format, outcome: Result<T>) -> Result<T> {
    if let (Format::Json, Err(error)) = (format, &outcome) {
        terminal.json(&failure(error))?;
    }
    outcome
}
