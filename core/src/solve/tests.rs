//! Compares the solver with an exhaustive search. These tests do no I/O.

use std::collections::BTreeMap;

use fastrand::Rng;
use pubgrub::VersionSet;
use semver::VersionReq;

use super::policy::SkipThreshold;
use super::version_set::RankSet;
use super::*;
use crate::Resolution;
use crate::model::{Iri, Moment, Release, Requirement, Status};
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
    published: Option<Moment>,
    usages: Vec<(usize, Option<String>)>,
}

/// Project 0 is the root. A project with no releases is reported as not found.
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
            published: entry.published,
            ..Release::new(entry.version.clone())
        };
        let entries = &self.0[number(iri)];
        Ok((!entries.is_empty()).then(|| entries.iter().rev().map(release).collect()))
    }

    async fn dependencies(&self, project: &Iri, version: &Version) -> Result<ReleaseDependencies> {
        let entry = self.0[number(project)].iter().find(|entry| entry.version == *version).unwrap();
        let requirement = |(target, text): &(usize, Option<String>)| {
            Requirement::new(iri(*target), text.as_ref().map(|text| text.parse().unwrap()))
        };
        Ok(ReleaseDependencies::Requirements(entry.usages.iter().map(requirement).collect()))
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

    /// Whether `picks` is a solution, using only `semver`. It has at most one release per project.
    fn accepts(&self, picks: &[Option<&TestRelease>], policy: &Policy) -> bool {
        let is_satisfied = |(target, text): &(usize, Option<String>)| {
            picks[*target].is_some_and(|pick| {
                text.as_ref()
                    .is_none_or(|text| VersionReq::parse(text).unwrap().matches(&pick.version))
            })
        };
        for (project, pick) in picks.iter().enumerate() {
            let Some(entry) = pick else { continue };
            if !is_allowed(project, entry, policy) || !entry.usages.iter().all(is_satisfied) {
                return false;
            }
        }
        picks[0].is_some()
    }

    /// Returns the fewest locked versions that a solution changes, or `None` if there is none.
    fn fewest_changes<'a>(
        &'a self,
        picks: &mut Vec<Option<&'a TestRelease>>,
        policy: &Policy,
    ) -> Option<usize> {
        let project = picks.len();
        let Some(entries) = self.0.get(project) else {
            return self.accepts(picks, policy).then(|| self.changes(picks, policy));
        };
        let allowed = entries.iter().filter(|entry| is_allowed(project, entry, policy));
        let mut results = Vec::new();
        for pick in allowed.map(Some).chain([None]) {
            picks.push(pick);
            results.extend(self.fewest_changes(picks, policy));
            picks.pop();
        }
        results.into_iter().min()
    }

    /// Counts the picked projects whose locked version was eligible, but was not picked.
    fn changes(&self, picks: &[Option<&TestRelease>], policy: &Policy) -> usize {
        let mut changes = 0;
        for (project, pick) in picks.iter().enumerate() {
            let can_stay = |entry: &TestRelease| {
                is_pin(project, entry, policy) && is_allowed(project, entry, policy)
            };
            if pick.is_some_and(|pick| !can_stay(pick)) && self.0[project].iter().any(can_stay) {
                changes += 1;
            }
        }
        changes
    }

    fn picks(&self, solution: &Solution) -> Vec<Option<&TestRelease>> {
        let versions = picked(solution);
        let mut picks = Vec::new();
        for (project, entries) in self.0.iter().enumerate() {
            picks.push(entries.iter().find(|entry| versions.get(&project) == Some(&entry.version)));
        }
        picks
    }
}

fn is_pin(project: usize, entry: &TestRelease, policy: &Policy) -> bool {
    policy.locked_versions.get(&iri(project)).is_some_and(|pins| pins.contains(&entry.version))
}

/// Implements the documented rules for status and dates, independently of the solver's code.
fn is_allowed(project: usize, entry: &TestRelease, policy: &Policy) -> bool {
    let is_pin = is_pin(project, entry, policy);
    let keeps_pin = is_pin && !policy.excludes_locked && !policy.updating.contains(&iri(project));
    let is_too_new = policy.exclude_newer.is_some() && entry.published > policy.exclude_newer;
    let has_status =
        entry.status == Status::Available || (entry.status == Status::Yanked && is_pin);
    has_status && (keeps_pin || !is_too_new)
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

fn random_day(rng: &mut Rng) -> Moment {
    format!("2026-01-0{}", rng.u8(1..=9)).parse().unwrap()
}

fn random_release(rng: &mut Rng, version: &str, min_usages: usize) -> TestRelease {
    let mut usages = Vec::new();
    for _ in 0..rng.usize(min_usages..3) {
        usages.push((rng.usize(..6), (rng.f32() < 0.6).then(|| constraint(rng))));
    }
    let status = match rng.u8(..10) {
        0 => Status::Yanked,
        1 => Status::Removed,
        _ => Status::Available,
    };
    let published = rng.bool().then(|| random_day(rng));
    TestRelease { version: version.parse().unwrap(), status, published, usages }
}

fn random_world(rng: &mut Rng) -> World {
    let root = TestRelease {
        status: Status::Available,
        published: None,
        ..random_release(rng, "1.0.0", 1)
    };
    let mut projects = vec![vec![root]];
    for _ in 0..5 {
        let mut versions = VERSIONS.to_vec();
        versions.retain(|_| rng.f32() < 0.3);
        projects.push(versions.iter().map(|version| random_release(rng, version, 0)).collect());
    }
    World(projects)
}

/// Returns a policy whose locked versions may conflict, as they can after a merge. The policy may
/// also have an update and a cutoff date.
fn random_policy(rng: &mut Rng, world: &World) -> Policy {
    let mut policy = Policy {
        resolution: if rng.bool() { Resolution::Lowest } else { Resolution::Highest },
        exclude_newer: (rng.u8(..3) == 0).then(|| random_day(rng)),
        excludes_locked: rng.bool(),
        ..Policy::default()
    };
    let (is_locked, is_update) = (rng.u8(..4) > 0, rng.u8(..3) == 0);
    for (project, entries) in world.0.iter().enumerate().skip(1) {
        if let Some(pin) = rng.choice(entries)
            && is_locked
        {
            policy.locked_versions.insert(iri(project), vec![pin.version.clone()]);
            match rng.u8(..3) {
                0 if is_update => policy.updating.insert(iri(project)),
                1 if is_update => policy.dependents_of_updating.insert(iri(project)),
                _ => false,
            };
        }
    }
    policy
}

const CASES: u64 = 800;

#[test]
fn the_solver_finds_a_solution_exactly_when_exhaustive_search_does() {
    let (mut solved, mut with_changes) = (0, 0);
    for seed in 0..CASES {
        let mut rng = Rng::with_seed(seed);
        let world = random_world(&mut rng);
        let mut policy = random_policy(&mut rng, &world);
        let fewest_changes = world.fewest_changes(&mut Vec::new(), &policy);
        solved += u64::from(fewest_changes.is_some());
        with_changes += u64::from(fewest_changes > Some(0));

        // No project has enough versions to reach the default threshold.
        for threshold in [SkipThreshold::default(), SkipThreshold(0), SkipThreshold(1)] {
            policy.skip_threshold = threshold;
            let context = format!("seed {seed}: {policy:?}\n{world:?}");
            let outcome = world.solve(policy.clone());
            assert_eq!(outcome.is_ok(), fewest_changes.is_some(), "{context}");
            let solution = match outcome {
                Ok(solution) => solution,
                Err(NoSolution { error, .. }) => {
                    let names_root = error.details().iter().any(|line| line.contains("`app`"));
                    assert!(names_root, "{error}\n{context}");
                    continue;
                }
            };
            let picks = world.picks(&solution);
            assert!(world.accepts(&picks, &policy), "{context}");
            if policy.updating.is_empty() {
                assert_eq!(Some(world.changes(&picks, &policy)), fewest_changes, "{context}");
            }

            let versions = picked(&solution);
            assert_eq!(picked(&world.solve(policy.clone()).unwrap()), versions, "{context}");
            let pins = versions.iter().map(|(at, version)| (iri(*at), vec![version.clone()]));
            let pinned = Policy { locked_versions: pins.collect(), ..Policy::default() };
            assert_eq!(picked(&world.solve(pinned).unwrap()), versions, "{context}");
        }
    }
    assert!((CASES / 5..CASES * 4 / 5).contains(&solved), "both outcomes are common: {solved}");
    assert!(with_changes > CASES / 50, "locked versions often have to change: {with_changes}");
}

#[test]
fn an_updated_project_gets_its_best_version_that_keeps_the_other_locked_versions() {
    let mut changed = 0;
    for seed in 0..CASES {
        let mut rng = Rng::with_seed(seed);
        let world = random_world(&mut rng);
        let lowest = Policy { resolution: Resolution::Lowest, ..Policy::default() };
        let Ok(locked) = world.solve(lowest) else { continue };
        let mut policy = Policy {
            exclude_newer: rng.bool().then(|| random_day(&mut rng)),
            skip_threshold: SkipThreshold(rng.u32(..2)),
            ..Policy::default()
        };
        for (project, version) in picked(&locked) {
            policy.locked_versions.insert(iri(project), vec![version]);
        }
        // The root's first dependency is in every solution.
        let project = world.0[0][0].usages[0].0;
        policy.updating.insert(iri(project));

        let preference =
            |entry: &TestRelease| (entry.version.pre.is_empty(), entry.version.clone());
        let mut picks = world.picks(&locked);
        let before = picks[project].map(preference);
        let mut best = None;
        for entry in &world.0[project] {
            picks[project] = Some(entry);
            if world.accepts(&picks, &policy) {
                best = best.max(Some(preference(entry)));
            }
        }
        if best.is_some() {
            let updated = world.solve(policy.clone()).unwrap();
            let after = world.picks(&updated)[project].map(preference);
            assert!(after >= best, "seed {seed}: {policy:?}\n{world:?}");
            changed += u64::from(after != before);
        }
    }
    assert!(changed > CASES / 50, "updates often change a locked version: {changed}");
}

#[test]
fn the_solver_changes_one_locked_version_instead_of_many() {
    // Project 1 depends on the old version of project 2. Projects 3 to 5 depend on the new version.
    let mut world = World(vec![Vec::new(); 6]);
    world.0[0] = vec![entry("1.0.0", &[(1, "*"), (3, "*"), (4, "*"), (5, "*")])];
    world.0[1] = vec![entry("1.0.0", &[(2, "*")]), entry("1.1.0", &[(2, "~1.0")])];
    world.0[2] = vec![entry("1.0.0", &[]), entry("1.1.0", &[])];
    for project in 3..6 {
        world.0[project] = vec![entry("1.0.0", &[(2, "*")]), entry("1.1.0", &[(2, "^1.1")])];
    }
    let pins = (1..6).map(|project| (iri(project), vec![Version::new(1, 1, 0)])).collect();
    let versions =
        picked(&world.solve(Policy { locked_versions: pins, ..Policy::default() }).unwrap());
    let minors: Vec<_> = (1..6).map(|project| versions[&project].minor).collect();
    assert_eq!(minors, [0, 1, 1, 1, 1]);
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
        let policy = Policy { resolution, locked_versions: pins, ..Policy::default() };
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
    TestRelease {
        version: version.parse().unwrap(),
        status: Status::Available,
        published: None,
        usages,
    }
}

#[test]
fn a_project_is_not_downgraded_far_to_keep_another_at_its_newest_version() {
    // Only the newest `leader` depends on project 3 at ^2. Every `follower` except the oldest
    // depends on project 3 at ^1.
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
