//! The solver against an exhaustive search, with no I/O.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use pubgrub::VersionSet;
use semver::VersionReq;

use super::version_set::RankSet;
use super::*;
use crate::Resolution;
use crate::model::{Iri, Release, Requirement, Status};
use async_trait::async_trait;
use semver::Version;

const VERSIONS: [&str; 9] = [
    "0.1.0",
    "0.2.3",
    "1.0.0-rc.1",
    "1.0.0",
    "1.2.0",
    "1.5.0-rc.1",
    "1.5.0",
    "2.0.0-beta",
    "2.0.0",
];

#[derive(Debug, Clone)]
struct TestRelease {
    version: Version,
    status: Status,
    usages: Vec<(usize, Option<String>)>,
}

/// Project 0 is the root. A project with no entries exists nowhere.
#[derive(Debug, Clone)]
struct World(Vec<Vec<TestRelease>>);

fn iri(project: usize) -> Iri {
    Iri::parse(&format!("urn:p:{project}")).unwrap()
}

fn number(iri: &Iri) -> usize {
    iri.as_str()["urn:p:".len()..].parse().unwrap()
}

#[async_trait]
impl PackageProvider for World {
    async fn releases(&self, iri: &Iri) -> Result<Option<Arc<[Release]>>> {
        for _ in 0..fastrand::usize(..3) {
            tokio::task::yield_now().await;
        }
        let release = |entry: &TestRelease| Release {
            version: entry.version.clone(),
            status: entry.status,
            reason: None,
        };
        let entries = &self.0[number(iri)];
        Ok((!entries.is_empty()).then(|| entries.iter().rev().map(release).collect()))
    }

    async fn needs(&self, project: &Iri, version: &Version) -> Result<ReleaseNeeds> {
        let entry = self.0[number(project)].iter().find(|entry| entry.version == *version).unwrap();
        let requirement = |(target, text): &(usize, Option<String>)| {
            Requirement::new(iri(*target), text.as_ref().map(|text| text.parse().unwrap()))
        };
        Ok(ReleaseNeeds::These(entry.usages.iter().map(requirement).collect()))
    }
}

impl World {
    fn solve(&self, policy: Policy) -> Result<Solution, NoSolution> {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime
            .block_on(solve(
                Arc::new(self.clone()),
                vec![Root { iri: iri(0), name: "app".into() }],
                policy,
            ))
            .unwrap()
    }

    /// Whether `picks` (an entry for each project, or none) is a solution, by `semver` alone.
    fn accepts(&self, picks: &[Option<&TestRelease>]) -> bool {
        let is_met = |(target, text): &(usize, Option<String>)| {
            picks[*target].is_some_and(|pick| {
                text.as_ref()
                    .is_none_or(|text| VersionReq::parse(text).unwrap().matches(&pick.version))
            })
        };
        picks[0].is_some()
            && picks
                .iter()
                .flatten()
                .all(|entry| entry.status == Status::Available && entry.usages.iter().all(is_met))
    }

    fn has_solution<'a>(&'a self, picks: &mut Vec<Option<&'a TestRelease>>) -> bool {
        let Some(entries) = self.0.get(picks.len()) else { return self.accepts(picks) };
        entries.iter().map(Some).chain([None]).any(|pick| {
            picks.push(pick);
            let found = self.has_solution(picks);
            picks.pop();
            found
        })
    }
}

fn picked(solution: &Solution) -> BTreeMap<usize, Version> {
    solution
        .chosen
        .iter()
        .map(|chosen| (number(&chosen.iri), chosen.release.version.clone()))
        .collect()
}

fn constraint() -> impl Strategy<Value = String> {
    let operators = prop::sample::select(vec!["", "^", "~", "=", ">", ">=", ">=", "<", "<="]);
    let operands = prop::sample::select([&VERSIONS[..], &["0", "1", "2", "0.2", "1.5"]].concat());
    let comparators = prop::collection::vec(
        (operators, operands).prop_map(|(operator, operand)| format!("{operator}{operand}")),
        1..=2,
    );
    prop_oneof![4 => comparators.prop_map(|parts| parts.join(", ")), 2 => Just("*".to_owned()), 1 => Just("1.*".to_owned())]
}

fn world() -> impl Strategy<Value = World> {
    let usages = |count| {
        prop::collection::vec((0..6_usize, prop::option::weighted(0.6, constraint())), count)
    };
    let status = prop_oneof![8 => Just(Status::Available), 1 => Just(Status::Yanked), 1 => Just(Status::Removed)];
    let project = prop::collection::btree_map(0..VERSIONS.len(), (status, usages(0..3)), 0..6)
        .prop_map(|entries| {
            let entry = |(at, (status, usages)): (usize, _)| TestRelease {
                version: VERSIONS[at].parse().unwrap(),
                status,
                usages,
            };
            entries.into_iter().map(entry).collect::<Vec<_>>()
        });
    (usages(1..3), prop::collection::vec(project, 5)).prop_map(|(usages, projects)| {
        World(
            [
                vec![vec![TestRelease {
                    version: Version::new(1, 0, 0),
                    status: Status::Available,
                    usages,
                }]],
                projects,
            ]
            .concat(),
        )
    })
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn solves_exactly_when_exhaustive_search_does(world in world(), lowest: bool) {
        let policy = Policy { resolution: if lowest { Resolution::Lowest } else { Resolution::Highest }, ..Policy::default() };
        let outcome = world.solve(policy.clone());
        prop_assert_eq!(outcome.is_ok(), world.has_solution(&mut Vec::new()));
        match outcome {
            Ok(solution) => {
                let versions = picked(&solution);
                let pick = |(project, entries): (usize, _)| <[TestRelease]>::iter(entries).find(|entry| versions.get(&project) == Some(&entry.version));
                prop_assert!(world.accepts(&world.0.iter().map(Vec::as_slice).enumerate().map(pick).collect::<Vec<_>>()));
                prop_assert_eq!(&picked(&world.solve(policy).unwrap()), &versions);

                let pins = versions.iter().map(|(project, version)| (iri(*project), vec![version.clone()])).collect();
                prop_assert_eq!(picked(&world.solve(Policy { pins, ..Policy::default() }).unwrap()), versions);
            }
            Err(failure) => prop_assert!(failure.error.details().iter().any(|line| line.contains("`app`")), "{}", failure.error),
        }
    }

    #[test]
    fn sets_agree_with_version_req(first in constraint(), second in constraint()) {
        let releases: Arc<[Release]> = VERSIONS.iter().rev().map(|text| Release::new(text.parse().unwrap())).collect();
        let node = package_table::Node::new(iri(1), Some(releases), &Policy::default());
        let [a, b] = [&first, &second].map(|text| node.allowed_by(&Requirement::new(iri(1), Some(text.parse().unwrap()))));
        let [in_a, in_b] = [&first, &second].map(|text| {
            (0..node.count()).map(|rank| VersionReq::parse(text).unwrap().matches(&node.release(rank).version)).collect::<Vec<_>>()
        });
        let expect = |keep: fn(bool, bool) -> bool| RankSet::from_flags(in_a.iter().zip(&in_b).map(|(a, b)| keep(*a, *b)));
        for rank in 0..node.count() {
            prop_assert_eq!(a.contains(&rank), in_a[rank as usize]);
            prop_assert_eq!(a.complement().contains(&rank), !in_a[rank as usize]);
        }
        prop_assert_eq!(a.intersection(&b), expect(|a, b| a && b));
        prop_assert_eq!(a.union(&b), expect(|a, b| a || b));
        prop_assert_eq!(a.intersection(&b.complement()), expect(|a, b| a && !b));
        prop_assert_eq!(a.subset_of(&b), expect(|a, b| a && !b) == RankSet::empty());
        prop_assert_eq!(a.is_disjoint(&b), expect(|a, b| a && b) == RankSet::empty());
        prop_assert_eq!(a.complement().complement(), a);
    }
}

fn entry(version: &str, usages: &[(usize, &str)]) -> TestRelease {
    let usages = usages.iter().map(|(target, text)| (*target, Some((*text).to_owned()))).collect();
    TestRelease { version: version.parse().unwrap(), status: Status::Available, usages }
}

#[test]
fn one_project_does_not_sink_to_keep_another_at_its_newest() {
    // Only the newest `leader` needs project 3 at ^2; every `follower` but its first needs ^1.
    for (leader, follower, direct) in [(1, 2, true), (2, 1, true), (1, 2, false)] {
        let mut world = World(vec![Vec::new(); 5]);
        world.0[0] =
            vec![entry("1.0.0", &[(leader, "*"), (if direct { follower } else { 4 }, "*")])];
        world.0[leader] = vec![entry("1.0.0", &[(3, "^1")]), entry("1.1.0", &[(3, "^2")])];
        world.0[follower] = (0..30)
            .map(|minor| {
                entry(&format!("1.{minor}.0"), if minor == 0 { &[] } else { &[(3, "^1")] })
            })
            .collect();
        world.0[3] = vec![entry("1.0.0", &[]), entry("2.0.0", &[])];
        world.0[4] = vec![entry("1.0.0", &[(follower, "*")]), entry("1.1.0", &[(follower, "*")])];
        let versions = picked(&world.solve(Policy::default()).unwrap());
        assert_eq!((versions[&leader].minor, versions[&follower].minor), (0, 29));
    }
}
