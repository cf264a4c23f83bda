//! Defines the JSON for a locked project and for a changed version, which several commands print.

use kerpin_core::internal::installed::InstalledPaths;
use kerpin_core::ops::Change;
use kerpin_core::{Digest, Iri, LockedProject, Source};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct ChangeJson<'a> {
    project: &'a str,
    from: Option<&'a str>,
    to: Option<&'a str>,
}

#[derive(Serialize)]
pub(super) struct ProjectJson<'a> {
    id: &'a str,
    name: &'a str,
    publisher: Option<&'a str>,
    version: &'a str,
    identifiers: &'a [Iri],
    usages: &'a [Iri],
    source: Option<SourceJson<'a>>,
    path: Option<String>,
    patched: bool,
}

/// A short reference to a locked project, such as one step in a chain of dependencies.
#[derive(Serialize)]
pub(super) struct StepJson<'a> {
    id: &'a str,
    version: &'a str,
}

impl<'a> StepJson<'a> {
    pub(super) fn of(project: &'a LockedProject) -> Self {
        Self { id: id(project), version: &project.version }
    }
}

#[derive(Serialize)]
struct SourceJson<'a> {
    kind: &'static str,
    location: String,
    kpar_size: Option<u64>,
    kpar_digest: Option<Digest>,
    project_digest: Option<Digest>,
    git_commit: Option<String>,
    #[serde(flatten)]
    selection: Option<GitSelectionJson<'a>>,
}

#[derive(Serialize)]
struct GitSelectionJson<'a> {
    tag: Option<&'a str>,
    branch: Option<&'a str>,
    rev: Option<&'a str>,
    subdirectory: Option<&'a str>,
}

pub(super) fn changes<'a>(changes: &'a [Change]) -> Vec<ChangeJson<'a>> {
    let row = |change: &'a Change| ChangeJson {
        project: &change.project,
        from: change.from.as_deref(),
        to: change.to.as_deref(),
    };
    changes.iter().map(row).collect()
}

pub(super) fn project<'a>(project: &'a LockedProject, paths: &InstalledPaths) -> ProjectJson<'a> {
    ProjectJson {
        id: id(project),
        name: &project.name,
        publisher: project.publisher.as_deref(),
        version: &project.version,
        identifiers: &project.identifiers,
        usages: &project.usages,
        source: project.sources.first().map(source),
        path: paths.of(project).map(|path| path.display().to_string()),
        patched: paths.is_patched(project),
    }
}

/// Returns the project's first identifier, or its name if it has no identifier.
pub(super) fn id(project: &LockedProject) -> &str {
    project.identifiers.first().map_or(&project.name, Iri::as_str)
}

fn source(source: &Source) -> SourceJson<'_> {
    let (mut git_commit, mut git_selection) = (None, None);
    if let Source::Git { selection, commit, .. } = source {
        git_commit = commit.as_ref().map(ToString::to_string);
        git_selection = Some(GitSelectionJson {
            tag: selection.get("tag"),
            branch: selection.get("branch"),
            rev: selection.get("rev"),
            subdirectory: selection.get("subdirectory"),
        });
    }
    SourceJson {
        kind: source.kind_name(),
        location: source.to_string(),
        kpar_size: source.pin().map(|pin| pin.size),
        kpar_digest: source.pin().map(|pin| pin.digest),
        project_digest: source.project_digest(),
        git_commit,
        selection: git_selection,
    }
}
