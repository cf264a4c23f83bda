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
        let differs = |pair: &[Option<&LockedProject>; 2]| match pair {
            [Some(old), Some(new)] => {
                let mut sources = old.sources.iter().zip(&new.sources);
                old.version != new.version
                    || sources.next().is_some_and(|(old, new)| files_differ(old, new))
            }
            _ => true,
        };
        let version =
            |project: Option<&LockedProject>| project.map(|project| project.version.clone());
        let change = |(label, [old, new]): (&str, [_; 2])| Self {
            project: label.to_owned(),
            from: version(old),
            to: version(new),
        };
        sides.into_iter().filter(|(_, pair)| differs(pair)).map(change).collect()
    }
}

fn files_differ(old: &Source, new: &Source) -> bool {
    match (old, new) {
        (Source::Archive { pin: old, .. }, Source::Archive { pin: new, .. }) if old != new => true,
        (Source::Archive { location: old, .. }, Source::Archive { location: new, .. }) => {
            old != new
        }
        _ => old != new,
    }
}
