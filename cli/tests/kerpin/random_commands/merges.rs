//! Runs random commands on git branches, and merges the branches. Whenever `sync --locked`
//! succeeds, every constraint must be satisfied.

use std::collections::BTreeMap;

use fastrand::Rng;
use semver::{Version, VersionReq};
use serde_json::Value;

use super::LOCK;
use crate::support::*;

const SEEDS: u64 = 10;
const MERGES: usize = 8;
/// A project depends only on the projects after it in this list.
const NAMES: [&str; 4] = ["aaa", "bbb", "ccc", "ddd"];
const MINORS: u32 = 4;

struct Team {
    sandbox: Sandbox,
    published: Vec<Release>,
    random: Rng,
    /// Whether to remove the recorded constraints from the lockfile before each commit.
    drops_constraints: bool,
    history: Vec<String>,
}

impl Team {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut published = Vec::new();
        for (position, name) in NAMES.iter().enumerate() {
            for minor in 0..MINORS {
                let mut text = format!("acme/{name} 1.{minor}.0");
                for dependency in &NAMES[position + 1..] {
                    // The oldest releases have no constraints, so a solution always exists.
                    let operator = random.choice([">=", "<=", "<=", "~"]).unwrap();
                    text += &match minor {
                        0 => format!("; acme/{dependency}"),
                        _ => {
                            format!("; acme/{dependency} {operator}1.{}", random.u32(..MINORS - 1))
                        }
                    };
                }
                published.push(release(&text));
            }
        }
        let layout = Layout::ALL[seed as usize % Layout::ALL.len()];
        let sandbox = Sandbox::with(layout, &published, &["acme/aaa"]);
        sandbox.write("app/.gitignore", ".sysand/\n.kerpin.lock\n");
        sandbox.git("app", "init -q -b main");
        let history = vec![format!("seed {seed}")];
        Self { sandbox, published, random, drops_constraints: seed % 3 == 2, history }
    }

    fn run(&mut self, command: &str) -> Ran {
        let ran = self.sandbox.run(command);
        self.history.push(format!("{command}: exit {}", ran.code));
        ran
    }

    fn commit(&mut self) {
        if self.drops_constraints {
            self.sandbox.drop_constraints();
        }
        self.sandbox.git("app", "add -A");
        self.sandbox.git("app", "commit -q --allow-empty -m change");
    }

    fn work_on_branch(&mut self, branch: &str) {
        self.history.push(format!("on {branch}"));
        self.sandbox.git("app", &format!("checkout -q -B {branch} main"));
        let name = self.random.choice(NAMES).unwrap();
        let version = format!("1.{}.0", self.random.u32(1..MINORS));
        let command = match self.random.u8(..8) {
            0 => format!("add acme/{name}@<={version} --no-sync"),
            1 if name != NAMES[0] => format!("remove acme/{name} --no-sync"),
            2 => format!("update acme/{name}"),
            _ => format!("update acme/{name} --precise {version}"),
        };
        let ran = self.run(&command);
        assert!([0, 1, 3].contains(&ran.code), "{:#?}\n{ran}", self.history);
        self.commit();
    }

    /// Merges two branches into `main`, and returns whether git found no conflict.
    fn merge(&mut self) -> bool {
        self.work_on_branch("ours");
        self.work_on_branch("theirs");
        self.sandbox.git("app", "checkout -q -B main ours");
        let is_clean = self.sandbox.try_git("app", "merge -q --no-edit theirs").code == 0;
        if !is_clean {
            // The lockfile keeps its conflict markers.
            self.sandbox.git("app", "checkout -q ours -- .project.json");
        }
        self.history.push(format!("merged, clean: {is_clean}"));
        is_clean
    }

    /// Returns the first constraint, in the manifest or a published release, that `file` violates.
    fn broken_constraint(&self, file: &str) -> Option<Value> {
        let document = self.sandbox.toml(file);
        let mut versions = BTreeMap::new();
        for project in document["project"].as_array().unwrap() {
            let iri = format!("pkg:sysand/acme/{}", project["name"].as_str().unwrap());
            versions.insert(iri, project["version"].as_str().unwrap());
        }
        let mut usages =
            self.sandbox.json("app/.project.json")["usage"].as_array().unwrap().clone();
        for release in &self.published {
            if versions.get(&format!("pkg:sysand/{}", release.id))
                == Some(&release.version.as_str())
            {
                usages.extend(release.usages.clone());
            }
        }
        usages.into_iter().find(|usage| {
            let Some(version) = versions.get(usage["resource"].as_str().unwrap()) else {
                return true;
            };
            let constraint =
                VersionReq::parse(usage["versionConstraint"].as_str().unwrap_or("*")).unwrap();
            !constraint.matches(&Version::parse(version).unwrap())
        })
    }

    /// Runs `sync --locked`, checks its effects, and returns whether the command succeeded.
    fn sync_locked(&mut self) -> bool {
        if self.random.bool() {
            self.sandbox.remove("cache");
            self.sandbox.remove("app/.sysand");
        }
        let installed = self.sandbox.installed();
        let ran = self.run("sync --locked");
        let context = format!("{:#?}\n{ran}", self.history);
        if ran.code == 0 {
            for file in [LOCK, "app/.sysand/env.toml"] {
                assert_eq!(self.broken_constraint(file), None, "{file}: {context}");
            }
        } else {
            assert_eq!((ran.code, self.sandbox.installed()), (6, installed), "{context}");
        }
        assert_eq!(self.run("lock --check --offline").code, ran.code, "{context}");
        ran.code == 0
    }
}

#[test]
fn sync_locked_succeeds_after_a_merge_only_if_every_constraint_is_satisfied() {
    let (mut valid, mut silently_broken, mut conflicted) = (0, 0, 0);
    for seed in 0..SEEDS {
        let mut team = Team::new(seed);
        for round in 0..MERGES {
            // Starting from the oldest releases leaves room for both branches to update.
            if round % 2 == 0 {
                team.run("lock --resolution lowest").ok();
                team.commit();
            }
            let is_clean = team.merge();
            if team.sync_locked() {
                valid += 1;
            } else {
                if !is_clean {
                    conflicted += 1;
                } else if team.broken_constraint(LOCK).is_some() {
                    silently_broken += 1;
                }
                let repair = team.random.choice(["lock", "sync"]).unwrap();
                team.run(repair).ok();
                assert!(team.sync_locked(), "{:#?}", team.history);
            }
            team.commit();
        }
    }
    let counts = [valid, silently_broken, conflicted];
    assert!(counts.iter().all(|count| *count >= 3), "an outcome is too rare: {counts:?}");
}
