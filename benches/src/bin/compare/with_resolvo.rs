//! Converts a dependency graph to the input of the resolvo solver.

use std::collections::HashMap;
use std::fmt::Display;

use kerpin_testkit::graph::{Answer, Graph, Usages};
use resolvo::{
    Candidates, Condition, ConditionId, ConditionalRequirement, DenseIndex, Dependencies,
    DependencyProvider, Interner, KnownDependencies, NameId, Problem, SolvableId, Solver,
    SolverCache, StringId, VersionSetId, VersionSetUnionId,
};
use semver::{Version, VersionReq};

#[derive(Default)]
pub struct Interned {
    /// Each project with its releases, newest first.
    projects: Vec<(String, Vec<SolvableId>)>,
    releases: Vec<(NameId, Version, Vec<ConditionalRequirement>)>,
    constraints: Vec<(NameId, VersionReq)>,
    root: Vec<ConditionalRequirement>,
}

impl Interned {
    pub fn new(graph: &Graph) -> Self {
        let mut interned = Self::default();
        let mut names = HashMap::new();
        let dependencies =
            graph.projects.values().flat_map(|versions| versions.values()).chain([&graph.root]);
        for name in graph.projects.keys().chain(dependencies.flat_map(Usages::keys)) {
            names.entry(name).or_insert_with(|| {
                interned.projects.push((name.clone(), Vec::new()));
                NameId::from_index(interned.projects.len() - 1)
            });
        }
        let mut sets = HashMap::new();
        let mut requirements = |usages: &Usages| -> Vec<ConditionalRequirement> {
            let set = |(name, text): (&String, &String)| {
                let id = *sets.entry((name.clone(), text.clone())).or_insert_with(|| {
                    interned.constraints.push((names[name], text.parse().unwrap()));
                    VersionSetId::from_index(interned.constraints.len() - 1)
                });
                id.into()
            };
            usages.iter().map(set).collect()
        };
        for (name, versions) in &graph.projects {
            for (version, usages) in versions.iter().rev() {
                interned.projects[names[name].to_index()]
                    .1
                    .push(SolvableId::from_index(interned.releases.len()));
                interned.releases.push((names[name], version.clone(), requirements(usages)));
            }
        }
        interned.root = requirements(&graph.root);
        interned
    }

    pub fn solve(&self) -> Answer {
        let chosen =
            Solver::new(self).solve(Problem::new().requirements(self.root.clone())).ok().unwrap();
        let pin = |id: SolvableId| {
            let (name, version, _) = &self.releases[id.to_index()];
            (self.projects[name.to_index()].0.clone(), version.clone())
        };
        chosen.into_iter().map(pin).collect()
    }
}

impl Interner for &Interned {
    type NameId = NameId;
    type SolvableId = SolvableId;

    fn display_solvable(&self, solvable: SolvableId) -> impl Display + '_ {
        &self.releases[solvable.to_index()].1
    }

    fn display_name(&self, name: NameId) -> impl Display + '_ {
        &self.projects[name.to_index()].0
    }

    fn display_version_set(&self, set: VersionSetId) -> impl Display + '_ {
        &self.constraints[set.to_index()].1
    }

    fn display_string(&self, _: StringId) -> impl Display + '_ {
        ""
    }

    fn version_set_name(&self, set: VersionSetId) -> NameId {
        self.constraints[set.to_index()].0
    }

    fn solvable_name(&self, solvable: SolvableId) -> NameId {
        self.releases[solvable.to_index()].0
    }

    fn version_sets_in_union(&self, _: VersionSetUnionId) -> impl Iterator<Item = VersionSetId> {
        std::iter::empty()
    }

    fn resolve_condition(&self, _: ConditionId) -> Condition {
        unreachable!("a graph has no conditions")
    }
}

impl DependencyProvider for &Interned {
    async fn filter_candidates(
        &self,
        candidates: &[SolvableId],
        set: VersionSetId,
        inverse: bool,
    ) -> Vec<SolvableId> {
        let constraint = &self.constraints[set.to_index()].1;
        candidates
            .iter()
            .copied()
            .filter(|id| constraint.matches(&self.releases[id.to_index()].1) != inverse)
            .collect()
    }

    async fn get_candidates(&self, name: NameId) -> Option<Candidates> {
        Some(Candidates {
            candidates: self.projects[name.to_index()].1.clone(),
            ..Candidates::default()
        })
    }

    /// Sorts by ID, because releases are numbered from newest to oldest.
    async fn sort_candidates(&self, _: &SolverCache<Self>, solvables: &mut [SolvableId]) {
        solvables.sort_by_key(|id| id.to_index());
    }

    async fn get_dependencies(&self, solvable: SolvableId) -> Dependencies {
        let requirements = self.releases[solvable.to_index()].2.clone();
        Dependencies::Known(KnownDependencies { requirements, constrains: Vec::new() })
    }
}
