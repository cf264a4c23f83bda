//! What the two benchmark programs share: a graph that the solver can read directly.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use kerpin_core::internal::solve::{PackageProvider, Policy, ReleaseNeeds, Root, solve};
use kerpin_core::{Iri, Requirement};
use kerpin_testkit::fixture;
use kerpin_testkit::graph::{Answer, Graph, PUBLISHER, Usages};
use semver::Version;

/// A graph that answers the solver with no I/O.
pub struct InMemory(HashMap<Iri, ProjectOffer>);

type ProjectOffer = (Arc<[kerpin_core::Release]>, HashMap<Version, ReleaseNeeds>);

fn iri(name: &str) -> Iri {
    Iri::parse(&fixture::iri(&format!("{PUBLISHER}/{name}"))).unwrap()
}

impl InMemory {
    pub fn new(graph: &Graph) -> Arc<Self> {
        let root =
            ("root".to_owned(), BTreeMap::from([(Version::new(1, 0, 0), graph.root.clone())]));
        let needs = |usages: &Usages| {
            ReleaseNeeds::These(
                usages
                    .iter()
                    .map(|(name, text)| Requirement::new(iri(name), Some(text.parse().unwrap())))
                    .collect(),
            )
        };
        let project = |(name, versions): (&String, &BTreeMap<Version, Usages>)| {
            let releases = versions.keys().rev().cloned().map(kerpin_core::Release::new).collect();
            (
                iri(name),
                (
                    releases,
                    versions
                        .iter()
                        .map(|(version, usages)| (version.clone(), needs(usages)))
                        .collect(),
                ),
            )
        };
        Arc::new(Self(graph.projects.iter().chain([(&root.0, &root.1)]).map(project).collect()))
    }

    pub fn solve(self: &Arc<Self>, runtime: &tokio::runtime::Runtime) -> Answer {
        let roots = vec![Root { iri: iri("root"), name: "root".to_owned() }];
        let solution =
            runtime.block_on(solve(self.clone(), roots, Policy::default())).unwrap().unwrap();
        let pins = solution
            .chosen
            .into_iter()
            .map(|chosen| (chosen.iri.names().unwrap().1.to_owned(), chosen.release.version));
        pins.filter(|(name, _)| name != "root").collect()
    }
}

#[async_trait::async_trait]
impl PackageProvider for InMemory {
    fn is_remote(&self) -> bool {
        false
    }

    async fn releases(
        &self,
        iri: &Iri,
    ) -> kerpin_core::Result<Option<Arc<[kerpin_core::Release]>>> {
        Ok(self.0.get(iri).map(|(releases, _)| releases.clone()))
    }

    async fn needs(&self, iri: &Iri, version: &Version) -> kerpin_core::Result<ReleaseNeeds> {
        Ok(self.0[iri].1[version].clone())
    }
}
