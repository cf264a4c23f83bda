//! Reads from the previous lockfile which versions and commits the solver should keep.

use std::collections::HashMap;

use super::request::Upgrade;
use super::upgrade;
use crate::Settings;
use crate::fetch::{Client, GitSpec};
use crate::lockfile::{LockedProject, LockfileState, ManifestConstraints};
use crate::model::Iri;
use crate::settings::Resolution;
use crate::solve::Policy;
use crate::sources::{LocalProjects, LockedFacts, Pins};

/// Returns the projects of `lockfile`, each with its current canonical IRI.
pub(crate) fn locked_projects<'a>(
    lockfile: &'a LockfileState,
    locals: &'a LocalProjects,
) -> impl Iterator<Item = (Iri, &'a LockedProject)> {
    lockfile
        .projects()
        .iter()
        .filter_map(|project| Some((locals.key(&project.listed_iri()?), project)))
}

pub(super) fn policy(
    settings: &Settings,
    lockfile: &LockfileState,
    locals: &LocalProjects,
    upgrade: &Upgrade,
) -> Policy {
    let mut policy = Policy {
        resolution: settings.resolution,
        exclude_newer: settings.exclude_newer,
        ..Policy::default()
    };
    let mut dependents = HashMap::<_, Vec<_>>::new();
    for (key, project) in locked_projects(lockfile, locals) {
        policy.locked_versions.entry(key.clone()).or_default().extend(project.semver());
        for dependency in &project.usages {
            dependents.entry(locals.key(dependency)).or_default().push(key.clone());
        }
    }
    let upgraded = match upgrade {
        Upgrade::These(iris) => iris.iter().map(|iri| locals.key(iri)).collect(),
        Upgrade::Nothing if policy.resolution == Resolution::Highest => return policy,
        // `--resolution lowest` would have no effect if the locked versions were kept.
        Upgrade::Nothing | Upgrade::Everything => policy.locked_versions.keys().cloned().collect(),
    };
    upgrade::unlock(&mut policy, upgraded, &dependents);
    policy
}

pub(super) fn locked_facts(
    client: &Client,
    lockfile: &LockfileState,
    manifests: &ManifestConstraints,
    pins: &Pins,
    locals: &LocalProjects,
    policy: &Policy,
) -> LockedFacts {
    let mut facts = LockedFacts::default();
    for (key, project) in locked_projects(lockfile, locals) {
        if let Some((git, commit)) = project.sources.first().and_then(GitSpec::pinned_by)
            // In offline mode, the cached commit may be older than the locked commit.
                && (!policy.updating.contains(&key) || client.is_offline_for(&git.url))
        {
            facts.commits.insert(key.clone(), (git, commit));
        }
        if pins.get(&key).is_none() || project.sources.is_empty() {
            continue;
        }
        // A salvaged entry may be missing its exports, so it cannot substitute for the release.
        let is_whole = lockfile.usable().is_ok();
        let constraints = manifests.of(project);
        if key.is_standard_library() && is_whole {
            facts
                .libraries
                .insert(key.clone(), project.as_project(constraints.unwrap_or_default()));
        }
        let release = constraints.filter(|_| is_whole).map(|usages| project.as_project(usages));
        facts.releases.insert(key, release);
    }
    facts
}
