//! Changes the versions of workspace members, together with the constraints on those members.

use std::collections::HashMap;
use std::sync::Arc;

use semver::Version;
use serde::Deserialize;

use crate::model::{Iri, Usage, moved_constraint};
use crate::sources::LocalProjects;
use crate::workspace::{JsonFile, Member};
use crate::{Progress, Result};

/// The new versions of some members. A member is identified by its position in the workspace.
pub(crate) struct MemberVersions {
    locals: Arc<LocalProjects>,
    versions: HashMap<Iri, Version>,
}

/// A constraint on a member, before and after the member's version changed.
#[derive(Debug, Clone)]
pub struct MovedConstraint {
    /// The IRI by which the dependent refers to the member.
    pub dependency: Iri,
    /// The old constraint.
    pub from: String,
    /// The new constraint.
    pub to: String,
}

impl MemberVersions {
    pub(crate) fn new(members: &[Member], progress: &dyn Progress) -> Result<Self> {
        Ok(Self {
            locals: LocalProjects::gather(progress, members, &[])?,
            versions: HashMap::new(),
        })
    }

    pub(crate) fn set(&mut self, position: usize, version: Version) {
        self.versions.insert(self.locals.roots[position].iri.clone(), version);
    }

    /// Also moves the constraints on each member whose current version a sibling rejects. Locking
    /// would fail otherwise.
    pub(crate) fn repair_conflicts(&mut self, members: &[Member]) {
        let mut current = HashMap::new();
        for (member, root) in members.iter().zip(&self.locals.roots) {
            if let Ok(version) = Version::parse(&member.manifest.info.version) {
                current.insert(&root.iri, version);
            }
        }
        for usage in members.iter().flat_map(|member| &member.manifest.info.usage) {
            if let Ok(requirement) = self.locals.requirement(usage)
                && let Some(version) = current.get(&requirement.iri)
                && !requirement.allows(version)
            {
                self.versions.entry(requirement.iri).or_insert_with(|| version.clone());
            }
        }
    }

    /// Edits `info`, which is the `.project.json` of the member at `position`.
    pub(crate) fn apply(&self, position: usize, info: &mut JsonFile) -> Vec<MovedConstraint> {
        if let Some(version) = self.versions.get(&self.locals.roots[position].iri) {
            info.fields.insert("version".to_owned(), version.to_string().into());
        }
        let mut moved = Vec::new();
        let usages = info.fields.get_mut("usage").and_then(|usages| usages.as_array_mut());
        for written in usages.into_iter().flatten() {
            if let Ok(usage) = Usage::deserialize(&*written)
                && let Some(from) = usage.constraint()
                && let Ok(dependency) = usage.iri()
                && let Some(version) = self.versions.get(&self.locals.key(&dependency))
            {
                let to = moved_constraint(from, version);
                if to != from {
                    written["versionConstraint"] = to.as_str().into();
                    moved.push(MovedConstraint { dependency, from: from.to_owned(), to });
                }
            }
        }
        moved
    }
}
