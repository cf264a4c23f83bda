//! Describes how a project differs between two lockfiles or environments.

use std::collections::BTreeMap;

use serde::Serialize;

use super::entry::LockedProject;
use crate::model::Source;

/// A project that was added (`from` is `None`), removed (`to` is `None`) or changed.
///
/// `from` equals `to` if only the project's files or source changed, or if its files were restored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// `publisher/name`, or the IRI.
    pub project: String,
    /// The previous version, or `None` if the project was added.
    pub from: Option<String>,
    /// The new version, or `None` if the project was removed.
    pub to: Option<String>,
}

impl Change {
    /// Returns the differences between the dependencies of two lockfiles.
    pub(crate) fn between(old: &[LockedProject], new: &[LockedProject]) -> Vec<Self> {
        let mut sides = BTreeMap::<_, [Option<&LockedProject>; 2]>::new();
        for (side, projects) in [old, new].into_iter().enumerate() {
            for project in projects.iter().filter(|project| !project.identifiers.is_empty()) {
                sides.entry(project.label()).or_default()[side] = Some(project);
            }
        }
        let mut changes = Vec::new();
        for (label, [old, new]) in sides {
            if old.zip(new).is_none_or(|(old, new)| differs(old, new)) {
                let [from, to] = [old, new].map(|side| side.map(|it| it.version.clone()));
                changes.push(Self { project: label.to_owned(), from, to });
            }
        }
        changes
    }
}

fn differs(old: &LockedProject, new: &LockedProject) -> bool {
    let files_differ = match (old.sources.first(), new.sources.first()) {
        // sysand does not record `project_digest`, so adding that key does not count as a change.
        (Some(old @ Source::Archive { .. }), Some(new)) => {
            old.pin() != new.pin() || old.location() != new.location()
        }
        (Some(old), Some(new)) => old != new,
        _ => false,
    };
    old.version != new.version || files_differ
}
