//! Converts between the two spellings of the `urn:sysand:` identifiers of local projects.
//!
//! Lockfile 0.5 and `env.toml` 0.1 use the publisher and name as the manifest spells them.
//! Lockfile 0.6 and `env.toml` 0.2 use a normalized form, so Kerpin matches an entry by its
//! `publisher` and `name` keys.

use std::collections::HashMap;

use super::entry::LockedProject;
use crate::model::Iri;

/// A mapping from one spelling of each local project's identifier to the other spelling.
#[derive(Debug, Default)]
pub(crate) struct Respelling(HashMap<Iri, Iri>);

impl Respelling {
    /// Maps the identifiers of the local `projects` in a file to those that Kerpin computes.
    pub(crate) fn from_file(projects: &[LockedProject]) -> Self {
        let mut respelling = Self::default();
        for project in projects {
            if project.identifiers.iter().any(Iri::is_for_local)
                && project.sources.first().is_some_and(|source| !project.is_from_index(source))
            {
                respelling.add(&project.identifiers, project.publisher.as_deref(), &project.name);
            }
        }
        respelling
    }

    /// Adds the identifiers of one entry of a file.
    pub(crate) fn add(&mut self, identifiers: &[Iri], publisher: Option<&str>, name: &str) {
        for written in identifiers.iter().filter(|iri| iri.is_for_local()) {
            let computed = Iri::for_local(publisher.unwrap_or_default(), name);
            if !identifiers.contains(&computed) {
                self.0.insert(written.clone(), computed);
            }
        }
    }

    /// Removes `iri` from the mapping, so that it keeps its spelling.
    pub(crate) fn exempt(&mut self, iri: &Iri) {
        self.0.remove(iri);
    }

    pub(crate) fn reversed(&self) -> Self {
        Self(self.0.iter().map(|(from, to)| (to.clone(), from.clone())).collect())
    }

    pub(crate) fn get<'a>(&'a self, iri: &'a Iri) -> &'a Iri {
        self.0.get(iri).unwrap_or(iri)
    }

    pub(crate) fn apply<'a>(&self, iris: impl IntoIterator<Item = &'a mut Iri>) {
        if !self.0.is_empty() {
            for iri in iris {
                *iri = self.get(iri).clone();
            }
        }
    }

    pub(crate) fn apply_to_projects(&self, projects: &mut [LockedProject]) {
        for project in projects {
            self.apply(project.identifiers.iter_mut().chain(&mut project.usages));
        }
    }
}
