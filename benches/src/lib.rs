//! Resolves a dependency graph in memory through the public API, for both benchmark programs.

use std::sync::Arc;

use kerpin_core::ops::{ResolveOptions, resolve};
use kerpin_core::{
    CacheMode, CustomIndex, Iri, LockedProject, MemoryEnvironment, Requirement, Session, Settings,
    Silent,
};
use kerpin_testkit::fixture;
use kerpin_testkit::graph::{Answer, Graph, PUBLISHER, Usages};

/// A graph that is set up as a user of the library would set it up, to resolve with no I/O.
pub struct InMemory {
    session: Session,
    requirements: Vec<Requirement>,
}

fn iri(name: &str) -> Iri {
    Iri::parse(&fixture::iri(&format!("{PUBLISHER}/{name}"))).unwrap()
}

fn requirements(usages: &Usages) -> Vec<Requirement> {
    usages
        .iter()
        .map(|(name, text)| Requirement::new(iri(name), Some(text.parse().unwrap())))
        .collect()
}

impl InMemory {
    pub fn new(graph: &Graph) -> Self {
        let mut index = MemoryEnvironment::default();
        for (name, versions) in &graph.projects {
            for (version, usages) in versions {
                index.add(iri(name), version.clone(), &requirements(usages));
            }
        }
        let mut settings = Settings::default();
        settings.custom_indexes.push(CustomIndex::new("graph", index));
        settings.network.cache = CacheMode::Off;
        let session = Session::new(settings, Arc::new(Silent)).unwrap();
        Self { session, requirements: requirements(&graph.root) }
    }

    pub fn solve(&self, runtime: &tokio::runtime::Runtime) -> Answer {
        let options = ResolveOptions::default();
        let lockfile =
            runtime.block_on(resolve(&self.session, &self.requirements, &options)).unwrap();
        let chosen = |project: &LockedProject| (project.name.clone(), project.semver().unwrap());
        lockfile.projects.iter().map(chosen).collect()
    }
}
