//! The constraints between locked projects: on versions, on identifiers and on exports.
//!
//! Git can merge two valid lockfiles into an invalid one without a conflict. Each entry therefore
//! records its constraints, so that the lockfile can be checked with no index and no cache.

use std::collections::{HashMap, HashSet};

use rustc_hash::FxHashMap;
use semver::Version;

use super::entry::{LockedProject, constraints_of};
use crate::model::{Iri, Requirement, Usage};

/// Constraints that were read from manifests. They take the place of any that an entry records.
#[derive(Debug, Default)]
pub(crate) struct ManifestConstraints(HashMap<Iri, Vec<Requirement>>);

impl ManifestConstraints {
    pub(crate) fn insert(&mut self, project: &LockedProject, usages: &[Usage]) {
        if let Some(iri) = project.identifiers.first() {
            self.0.insert(iri.clone(), constraints_of(usages));
        }
    }

    /// The constraints of `project`, if they are recorded or its manifest has been read.
    pub(crate) fn of<'a>(&'a self, project: &'a LockedProject) -> Option<&'a [Requirement]> {
        if let Some(read) = project.identifiers.first().and_then(|iri| self.0.get(iri)) {
            return Some(read);
        }
        (!project.lacks_constraints()).then(|| project.constraints.as_deref().unwrap_or_default())
    }
}

/// Whether a project with this [`LockedProject::solver_version`] meets `requirement`.
pub(crate) fn meets(version: Option<&Version>, requirement: &Requirement) -> bool {
    requirement.constraint.is_none() || version.is_some_and(|version| requirement.allows(version))
}

/// Describes the first constraint of a locked project that another locked project does not meet.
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
    for user in projects {
        for requirement in manifests.of(user).unwrap_or_default() {
            let Some((used, version)) = locked.get(&requirement.iri) else { continue };
            if !meets(version.as_ref(), requirement) {
                return Some(format!(
                    "{} {} depends on {requirement}, but {} is locked",
                    user.label(),
                    user.version,
                    used.version
                ));
            }
        }
    }
    None
}

/// What a merge that git took for clean can still leave.
pub(super) fn inconsistency(projects: &[LockedProject]) -> Option<String> {
    let mut known = HashSet::new();
    if let Some(twice) = projects
        .iter()
        .flat_map(|project| project.identifiers.iter().collect::<HashSet<_>>())
        .find(|iri| !known.insert(*iri))
    {
        return Some(format!("lists {} twice", twice.short()));
    }
    let mut usages = projects.iter().flat_map(|project| &project.usages);
    if let Some(lacking) = usages.find(|iri| !known.contains(iri)) {
        return Some(format!("uses {} without listing it", lacking.short()));
    }
    let clash = clashing_exports(projects).into_iter().next()?;
    Some(format!("is not a valid solution, because {clash}"))
}

/// Two projects that export the same symbol.
pub(super) struct Clash<'a> {
    pub(super) projects: [&'a LockedProject; 2],
    symbol: &'a str,
}

impl std::fmt::Display for Clash<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [first, second] = self.projects.map(|it| format!("{} {}", it.label(), it.version));
        write!(f, "{first} and {second} both export `{}`", self.symbol)
    }
}

pub(super) fn clashing_exports(projects: &[LockedProject]) -> Vec<Clash<'_>> {
    let mut exporters = HashMap::new();
    let mut clashes = Vec::new();
    for project in projects {
        for symbol in &project.exports {
            if let Some(other) = exporters.insert(symbol, project) {
                clashes.push(Clash { projects: [other, project], symbol });
            }
        }
    }
    clashes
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
        for (constraints, version, is_met) in [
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
            assert_eq!(lockfile.unmet_constraint(&manifests).is_none(), is_met, "{usages:?}");

            lockfile.projects[0].record_constraints(&usages);
            let unmet = lockfile.unmet_constraint(&ManifestConstraints::default());
            assert_eq!(unmet.is_none(), is_met, "{usages:?}");
        }
    }
}
