//! The version constraints between locked projects.
//!
//! Git can merge two valid lockfiles into an invalid one without a conflict. Each entry therefore
//! records its constraints, so that the lockfile can be checked with no index and no cache.

use std::collections::HashMap;

use rustc_hash::FxHashMap;
use semver::Version;

use super::{LockedProject, Lockfile};
use crate::model::{Constraint, Iri, Requirement, Usage, solver_version};
use crate::{Error, Result};

/// The key is in a source's table, because sysand 0.2.1 warns of an unknown key anywhere else.
pub(super) const CONSTRAINTS_KEY: &str = "constraints";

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

impl LockedProject {
    /// Records the constraints among `usages`, if this kind of entry has the key.
    pub(crate) fn record_constraints(&mut self, usages: &[Usage]) {
        self.constraints = self.takes_constraints().then(|| constraints_of(usages));
    }

    pub(super) fn without_constraints(&self) -> Self {
        Self { constraints: None, ..self.clone() }
    }

    /// Whether sysand or an earlier Kerpin wrote the entry without its constraints.
    pub(crate) fn lacks_constraints(&self) -> bool {
        self.constraints.is_none() && self.takes_constraints()
    }

    /// A project that is used in place has no key, because its own manifest is always read.
    fn takes_constraints(&self) -> bool {
        !self.usages.is_empty() && !self.sources.is_empty() && !self.is_editable()
    }

    /// The version by which the solver would check constraints on it.
    pub(crate) fn solver_version(&self) -> Option<Version> {
        solver_version(&self.version, self.sources.first()).ok()
    }
}

/// Whether a project with this [`LockedProject::solver_version`] meets `requirement`.
pub(crate) fn meets(version: Option<&Version>, requirement: &Requirement) -> bool {
    requirement.constraint.is_none() || version.is_some_and(|version| requirement.allows(version))
}

impl Lockfile {
    /// Describes the first constraint of a locked project that another locked project does not meet.
    pub(crate) fn unmet_constraint(&self, manifests: &ManifestConstraints) -> Option<String> {
        let mut locked = FxHashMap::default();
        for project in &self.projects {
            for iri in &project.identifiers {
                locked.insert(iri, (project, project.solver_version()));
            }
        }
        for user in &self.projects {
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
}

/// The requirements among `usages` that have a constraint, sorted.
fn constraints_of(usages: &[Usage]) -> Vec<Requirement> {
    let mut constraints: Vec<_> = usages.iter().filter_map(|it| it.requirement().ok()).collect();
    constraints.retain(|requirement| requirement.constraint.is_some());
    constraints.sort_by(|a, b| (&a.iri, constraint_text(a)).cmp(&(&b.iri, constraint_text(b))));
    constraints.dedup();
    constraints
}

/// An IRI has no spaces, so the first space separates it from the constraint.
pub(super) fn render_constraint(requirement: &Requirement) -> String {
    format!("{} {}", requirement.iri, constraint_text(requirement))
}

fn constraint_text(requirement: &Requirement) -> &str {
    requirement.constraint.as_ref().map_or("", Constraint::as_str)
}

/// Reads the key from a source's `table`.
pub(super) fn read_constraints(table: &toml::Table) -> Result<Option<Vec<Requirement>>> {
    let Some(value) = table.get(CONSTRAINTS_KEY) else { return Ok(None) };
    let malformed = || {
        Error::input(format!(
            "`{CONSTRAINTS_KEY}` is not a list such as `[\"urn:acme:units ^1.2\"]`"
        ))
    };
    let mut constraints = Vec::new();
    for item in value.as_array().ok_or_else(malformed)? {
        let (iri, text) = item.as_str().and_then(|it| it.split_once(' ')).ok_or_else(malformed)?;
        let constraint = text.parse().map_err(Error::without_hints)?;
        constraints.push(Requirement::new(
            Iri::parse(iri).map_err(Error::without_hints)?,
            Some(constraint),
        ));
    }
    Ok(Some(constraints))
}

#[cfg(test)]
mod tests {
    use super::*;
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
