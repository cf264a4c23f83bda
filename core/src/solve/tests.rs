//! The solver against an exhaustive search, with no I/O.

use std::collections::BTreeMap;

use fastrand::Rng;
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
            status: entry.status,
            ..Release::new(entry.version.clone())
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

fn constraint(rng: &mut Rng) -> String {
    let operands = [&VERSIONS[..], &["0", "1", "2", "0.2", "1.5"]].concat();
    let comparator = |rng: &mut Rng| {
        let operator = rng.choice(["", "^", "~", "=", ">", ">=", ">=", "<", "<="]).unwrap();
        format!("{operator}{}", rng.choice(&operands).unwrap())
    };
    match rng.u8(..7) {
        0 => "1.*".to_owned(),
        1 | 2 => "*".to_owned(),
        3 | 4 => comparator(rng),
        _ => format!("{}, {}", comparator(rng), comparator(rng)),
    }
}

fn random_release(rng: &mut Rng, version: &str, least_usages: usize) -> TestRelease {
    let mut usages = Vec::new();
    for _ in 0..rng.usize(least_usages..3) {
        usages.push((rng.usize(..6), (rng.f32() < 0.6).then(|| constraint(rng))));
    }
    let status = match rng.u8(..10) {
        0 => Status::Yanked,
        1 => Status::Removed,
        _ => Status::Available,
    };
    TestRelease { version: version.parse().unwrap(), status, usages }
}

fn random_world(rng: &mut Rng) -> World {
    let root = TestRelease { status: Status::Available, ..random_release(rng, "1.0.0", 1) };
    let mut projects = vec![vec![root]];
    for _ in 0..5 {
        let mut versions = VERSIONS.to_vec();
        versions.retain(|_| rng.f32() < 0.3);
        projects.push(versions.iter().map(|version| random_release(rng, version, 0)).collect());
    }
    World(projects)
}

const CASES: u64 = 600;

#[test]
fn solves_exactly_when_exhaustive_search_does() {
    let mut solved = 0;
    for seed in 0..CASES {
        let mut rng = Rng::with_seed(seed);
        let world = random_world(&mut rng);
        let resolution = if rng.bool() { Resolution::Lowest } else { Resolution::Highest };
        let policy = Policy { resolution, ..Policy::default() };
        let outcome = world.solve(policy.clone());
        assert_eq!(outcome.is_ok(), world.has_solution(&mut Vec::new()), "{world:?}");
        let versions = match outcome {
            Ok(solution) => picked(&solution),
            Err(NoSolution { error, .. }) => {
                assert!(error.details().iter().any(|line| line.contains("`app`")), "{error}");
                continue;
            }
        };
        solved += 1;
        let mut picks = Vec::new();
        for (project, entries) in world.0.iter().enumerate() {
            picks.push(entries.iter().find(|entry| versions.get(&project) == Some(&entry.version)));
        }
        assert!(world.accepts(&picks), "{world:?}");
        assert_eq!(picked(&world.solve(policy).unwrap()), versions, "{world:?}");

        let pins = versions.iter().map(|(project, version)| (iri(*project), vec![version.clone()]));
        let pinned = Policy { pins: pins.collect(), ..Policy::default() };
        assert_eq!(picked(&world.solve(pinned).unwrap()), versions, "{world:?}");
    }
    assert!((CASES / 5..CASES * 4 / 5).contains(&solved), "both outcomes are common: {solved}");
}

#[test]
fn sets_agree_with_version_req() {
    let releases: Arc<[Release]> =
        VERSIONS.iter().rev().map(|text| Release::new(text.parse().unwrap())).collect();
    for seed in 0..CASES {
        let mut rng = Rng::with_seed(seed);
        let pin = releases[rng.usize(..releases.len())].version.clone();
        let resolution = if rng.bool() { Resolution::Highest } else { Resolution::Lowest };
        let pins = rng.bool().then(|| (iri(1), vec![pin])).into_iter().collect();
        let policy = Policy { resolution, pins, ..Policy::default() };
        let node = node::Node::new(iri(1), Some(Arc::clone(&releases)), &policy);
        let texts = [constraint(&mut rng), constraint(&mut rng)];
        let [a, b] = texts
            .each_ref()
            .map(|text| node.allowed_by(&Requirement::new(iri(1), Some(text.parse().unwrap()))));
        let [in_a, in_b] = texts.each_ref().map(|text| {
            let wanted = VersionReq::parse(text).unwrap();
            (0..node.count())
                .map(|rank| wanted.matches(&node.release(rank).version))
                .collect::<Vec<_>>()
        });
        let expect = |keep: fn(bool, bool) -> bool| {
            RankSet::from_runs(
                (0..in_a.len()).filter(|at| keep(in_a[*at], in_b[*at])).map(|at| at..at + 1),
            )
        };
        for rank in 0..node.count() {
            assert_eq!(a.contains(&rank), in_a[rank as usize], "{texts:?}");
            assert_eq!(a.complement().contains(&rank), !in_a[rank as usize], "{texts:?}");
        }
        assert_eq!(a.intersection(&b), expect(|a, b| a && b), "{texts:?}");
        assert_eq!(a.union(&b), expect(|a, b| a || b), "{texts:?}");
        assert_eq!(a.intersection(&b.complement()), expect(|a, b| a && !b), "{texts:?}");
        assert_eq!(a.subset_of(&b), expect(|a, b| a && !b) == RankSet::empty(), "{texts:?}");
        assert_eq!(a.is_disjoint(&b), expect(|a, b| a && b) == RankSet::empty(), "{texts:?}");
        assert_eq!(a.complement().complement(), a, "{texts:?}");
    }
}

fn entry(version: &str, usages: &[(usize, &str)]) -> TestRelease {
    let usages = usages.iter().map(|(target, text)| (*target, Some((*text).to_owned()))).collect();
    TestRelease { version: version.parse().unwrap(), status: Status::Available, usages }
}

#[test]
fn one_project_is_not_made_very_old_to_keep_another_at_its_newest() {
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
