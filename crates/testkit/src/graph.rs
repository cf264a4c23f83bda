//! Loads and generates dependency graphs, and checks a tool's solution against a graph.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use semver::{Version, VersionReq};
use serde::Deserialize;

use crate::fixture::{self, Release};

pub const PUBLISHER: &str = "bench";

/// Maps the name of each dependency to its version constraint.
pub type Usages = BTreeMap<String, String>;
/// A solution, which maps each project name to the selected version.
pub type Answer = BTreeMap<String, Version>;

#[derive(Debug, Clone, Deserialize)]
pub struct Graph {
    pub root: Usages,
    pub projects: BTreeMap<String, BTreeMap<Version, Usages>>,
}

impl Graph {
    /// Reads a graph from a JSON file, which may be gzipped.
    pub fn load(path: &Path) -> Self {
        let bytes =
            std::fs::read(path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display()));
        let graph = if bytes.starts_with(&[0x1f, 0x8b]) {
            serde_json::from_reader(std::io::BufReader::new(flate2::read::GzDecoder::new(
                &bytes[..],
            )))
        } else {
            serde_json::from_slice(&bytes)
        };
        graph.unwrap_or_else(|cause| panic!("{} is not a graph: {cause}", path.display()))
    }

    /// Generates a chain of `members` projects. Each release depends on exactly the same version of
    /// the next project. The root requires the oldest version of the last project, so a solver must
    /// backtrack through every version of the other projects.
    pub fn lock_step(members: usize, versions: u64) -> Self {
        let name = |member: usize| format!("step-{member}");
        let mut projects = BTreeMap::new();
        for member in 0..members {
            let next =
                |minor| (member + 1 < members).then(|| (name(member + 1), format!("=1.{minor}.0")));
            let releases = (0..versions)
                .map(|minor| (Version::new(1, minor, 0), next(minor).into_iter().collect()));
            projects.insert(name(member), releases.collect());
        }
        Self {
            root: [(name(0), "^1".to_owned()), (name(members - 1), "=1.0.0".to_owned())].into(),
            projects,
        }
    }

    /// Generates levels of `width` projects. Each project depends on three projects of the next
    /// level. The solution is the newest version of every project.
    pub fn layered(levels: usize, width: usize, versions: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let name =
            |level: usize, column: usize| format!("lib-{:04}", level * width + column % width);
        let mut projects = BTreeMap::new();
        for (level, column) in
            (0..levels).flat_map(|level| (0..width).map(move |column| (level, column)))
        {
            let mut usages = |minor| {
                (0..3)
                    .filter(|_| level + 1 < levels)
                    .map(|step| {
                        (name(level + 1, column + step), format!("^1.{}.0", random.u64(0..=minor)))
                    })
                    .collect()
            };
            projects.insert(
                name(level, column),
                (0..versions).map(|minor| (Version::new(1, minor, 0), usages(minor))).collect(),
            );
        }
        Self {
            root: (0..width).map(|column| (name(0, column), "^1".to_owned())).collect(),
            projects,
        }
    }

    fn release(name: &str, version: &str, usages: &Usages) -> Release {
        let usages: String = usages
            .iter()
            .map(|(name, constraint)| format!("; {PUBLISHER}/{name} {constraint}"))
            .collect();
        fixture::release(&format!("{PUBLISHER}/{name} {version}{usages}"))
    }

    pub fn root_project(&self) -> Release {
        Self::release("root", "1.0.0", &self.root)
    }

    pub fn releases(&self) -> Vec<Release> {
        let project_releases = |(name, versions): (&String, &BTreeMap<Version, Usages>)| -> Vec<_> {
            versions
                .iter()
                .map(|(version, usages)| Self::release(name, &version.to_string(), usages))
                .collect()
        };
        self.projects.iter().flat_map(project_releases).collect()
    }

    /// Panics unless `answer` satisfies every constraint and contains no unused project. Returns
    /// the depth of the solution.
    pub fn check(&self, answer: &Answer) -> usize {
        let (mut reached, mut level, mut depth) = (BTreeSet::new(), vec![&self.root], 0);
        loop {
            let mut next = Vec::new();
            for (name, constraint) in level.into_iter().flatten() {
                let version = answer.get(name).unwrap_or_else(|| panic!("{name} is missing"));
                assert!(
                    VersionReq::parse(constraint).unwrap().matches(version),
                    "{name} {version} does not satisfy {constraint}"
                );
                if reached.insert(name) {
                    next.push(&self.projects[name][version]);
                }
            }
            if next.is_empty() {
                assert_eq!(reached.len(), answer.len(), "the solution contains unused projects");
                return depth;
            }
            (level, depth) = (next, depth + 1);
        }
    }

    pub fn is_newest(&self, answer: &Answer) -> bool {
        answer.iter().all(|(name, version)| self.projects[name].keys().next_back() == Some(version))
    }
}

/// Reads the locked versions from a sysand, uv or Cargo lockfile, excluding the root project.
pub fn locked_versions(path: &Path) -> Answer {
    let document: toml::Table = toml::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    let entries = document.get("project").or(document.get("package")).unwrap().as_array().unwrap();
    let pin = |entry: &toml::Value| {
        (
            entry["name"].as_str().unwrap().to_owned(),
            entry["version"].as_str().unwrap().parse().unwrap(),
        )
    };
    entries.iter().map(pin).filter(|(name, _)| name != "root").collect()
}
