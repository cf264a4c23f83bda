//! How one project differs between two states.

use std::collections::BTreeMap;

use serde::Serialize;

use super::entry::LockedProject;
use crate::model::Source;

/// A project that was added (`from` is `None`), removed (`to` is `None`) or changed. The two are
/// equal when its files or their place changed, or they were put back.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// `publisher/name`, or the IRI.
    pub project: String,
    /// The version before; `None` if the project is added.
    pub from: Option<String>,
    /// The version after; `None` if the project is removed.
    pub to: Option<String>,
}

impl Change {
    /// The differences in the dependencies of two lockfiles.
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
        // sysand records no `project_digest`, so gaining it is no change.
        (Some(old @ Source::Archive { .. }), Some(new)) => {
            old.pin() != new.pin() || old.location() != new.location()
        }
        (Some(old), Some(new)) => old != new,
        _ => false,
    };
    old.version != new.version || files_differ
}
