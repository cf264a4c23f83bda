//! Checks that the locked projects have compatible versions, identifiers and exports.
//!
//! Git can merge two valid lockfiles into an invalid one without a conflict. Each entry therefore
//! records its constraints, so that the lockfile can be checked with no index and no cache.

use std::collections::{HashMap, HashSet};

use rustc_hash::FxHashMap;
use semver::Version;

use super::entry::{LockedProject, constraints_of};
use crate::model::{Iri, Requirement, Usage};

/// Constraints that were read from manifests. They take precedence over those in the lockfile.
#[derive(Debug, Default)]
pub(crate) struct ManifestConstraints(HashMap<Iri, Vec<Requirement>>);

impl ManifestConstraints {
    pub(crate) fn insert(&mut self, project: &LockedProject, usages: &[Usage]) {
        if let Some(iri) = project.identifiers.first() {
            self.0.insert(iri.clone(), constraints_of(usages));
        }
    }

    /// Returns the constraints of `project`, if they are recorded or its manifest has been read.
    pub(crate) fn of<'a>(&'a self, project: &'a LockedProject) -> Option<&'a [Requirement]> {
        if let Some(read) = project.identifiers.first().and_then(|iri| self.0.get(iri)) {
            return Some(read);
        }
        (!project.lacks_constraints()).then(|| project.constraints.as_deref().unwrap_or_default())
    }
}

/// Whether a project with this [`LockedProject::solver_version`] satisfies `requirement`.
pub(crate) fn satisfies(version: Option<&Version>, requirement: &Requirement) -> bool {
    requirement.constraint.is_none() || version.is_some_and(|version| requirement.allows(version))
}

/// Describes the first constraint that the locked version of a dependency does not satisfy.
pub(super) fn unmet_constraint(
    projects: &[LockedProject],
    manifests: &ManifestConstraints,
) -> Option<String> {
    let mut locked = FxHashMap::default();
    for project in projects {
        for iri in &project.identifiers {
            locked.insert(iri, (project, project.solver_version()));
        }
    }
    for dependent in projects {
        for requirement in manifests.of(dependent).unwrap_or_default() {
            let Some((dependency, version)) = locked.get(&requirement.iri) else { continue };
            if !satisfies(version.as_ref(), requirement) {
                return Some(format!(
                    "{} {} depends on {requirement}, but {} is locked",
                    dependent.label(),
                    dependent.version,
                    dependency.version
                ));
            }
        }
    }
    None
}

/// Describes the first problem that a git merge can cause without reporting a conflict.
///
/// The result completes the sentence "the lockfile …".
pub(super) fn inconsistency(projects: &[LockedProject]) -> Option<String> {
    let mut known = HashSet::new();
    if let Some(duplicate) = projects
        .iter()
        .flat_map(|project| project.identifiers.iter().collect::<HashSet<_>>())
        .find(|iri| !known.insert(*iri))
    {
        return Some(format!("lists {} twice", duplicate.short()));
    }
    let mut usages = projects.iter().flat_map(|project| &project.usages);
    if let Some(missing) = usages.find(|iri| !known.contains(iri)) {
        return Some(format!("has no entry for the dependency {}", missing.short()));
    }
    let conflict = export_conflicts(projects).into_iter().next()?;
    Some(format!("is not a valid solution, because {conflict}"))
}

/// Two projects that export the same symbol.
pub(super) struct ExportConflict<'a> {
    pub(super) projects: [&'a LockedProject; 2],
    symbol: &'a str,
}

impl std::fmt::Display for ExportConflict<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [first, second] = self.projects.map(|it| format!("{} {}", it.label(), it.version));
        write!(f, "{first} and {second} both export `{}`", self.symbol)
    }
}

pub(super) fn export_conflicts(projects: &[LockedProject]) -> Vec<ExportConflict<'_>> {
    let mut exporters = HashMap::new();
    let mut conflicts = Vec::new();
    for project in projects {
        for symbol in &project.exports {
            if let Some(other) = exporters.insert(symbol, project) {
                conflicts.push(ExportConflict { projects: [other, project], symbol });
            }
        }
    }
    conflicts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Lockfile;
    use crate::model::Source;

    fn usage(constraint: Option<&str>) -> Usage {
        Usage::Resource { resource: "urn:x:low".into(), constraint: constraint.map(Into::into) }
    }

    #[test]
    fn a_constraint_is_checked_whether_it_is_recorded_or_read_from_a_manifest() {
        for (constraints, version, is_satisfied) in [
            (&[Some("~1.0")][..], "1.0.5", true),
            (&[Some("~1.0")], "1.2.0", false),
            (&[Some(">=1"), Some("<1.1")], "1.2.0", false),
            (&[None], "2.0.0-rc.1", true),
            (&[Some("*")], "2.0.0-rc.1", false),
            (&[Some("^1")], "draft", false),
        ] {
            let usages: Vec<_> = constraints.iter().copied().map(usage).collect();
            let low = LockedProject::example("urn:x:low", version);
            let url = "https://git.example/top".parse().unwrap();
            let top = LockedProject {
                usages: low.identifiers.clone(),
                sources: vec![Source::Git { url, selection: Default::default(), commit: None }],
                ..LockedProject::example("urn:x:top", "1.0.0")
            };
            let mut manifests = ManifestConstraints::default();
            let mut lockfile = Lockfile { projects: vec![top, low] };
            assert_eq!(lockfile.unmet_constraint(&manifests), None);

            manifests.insert(&lockfile.projects[0], &usages);
            assert_eq!(lockfile.unmet_constraint(&manifests).is_none(), is_satisfied, "{usages:?}");

            lockfile.projects[0].record_constraints(&usages);
            let unmet = lockfile.unmet_constraint(&ManifestConstraints::default());
            assert_eq!(unmet.is_none(), is_satisfied, "{usages:?}");
        }
    }
}
