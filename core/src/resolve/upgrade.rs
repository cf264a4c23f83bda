//! Upgrades selected projects, along with any other projects that must change as a result.

use std::collections::HashMap;
use std::sync::Arc;

use semver::Version;

use crate::model::{Iri, Release, Requirement, best_eligible, versions_hint};
use crate::settings::Resolution;
use crate::solve::{self, PackageProvider, Policy, Solution};
use crate::sources::Sources;
use crate::{Error, ErrorKind, Result, Unsolvable};

/// Allows the locked versions of `upgraded` to change. `dependents` maps each project to the
/// projects that depend on it.
pub(super) fn unlock(policy: &mut Policy, upgraded: Vec<Iri>, dependents: &HashMap<Iri, Vec<Iri>>) {
    let mut pending: Vec<_> = upgraded.iter().collect();
    while let Some(iri) = pending.pop() {
        for dependent in dependents.get(iri).into_iter().flatten() {
            if policy.dependents_of_updating.insert(dependent.clone()) {
                pending.push(dependent);
            }
        }
    }
    policy.updating.extend(upgraded);
}

/// Returns the newest available version. That is a pre-release only if `current` is a pre-release,
/// or if there is no stable version.
pub(crate) fn newest<'a>(releases: &'a [Release], current: &Version) -> Option<&'a Version> {
    let newest = if current.pre.is_empty() {
        best_eligible(releases, None)
    } else {
        releases.iter().find(|release| release.is_eligible(None))
    };
    newest.map(|release| &release.version)
}

/// Upgrades the selected projects as far as possible, allowing their dependents to change too. A
/// dependent keeps its locked version unless that version blocks the upgrade.
pub(super) async fn upgrade_with_dependents(
    sources: &Arc<Sources>,
    policy: &Policy,
    solution: Solution,
) -> Result<Solution> {
    let mut held_back = Vec::new();
    for chosen in solution.chosen.iter().filter(|chosen| policy.updating.contains(&chosen.iri)) {
        let releases = sources.releases(&chosen.iri).await?.unwrap_or_default();
        if newest(&releases, &chosen.release.version) > Some(&chosen.release.version) {
            held_back.push(chosen);
        }
    }
    if held_back.is_empty()
        || policy.resolution != Resolution::Highest
        || !policy.required_versions.is_empty()
    {
        return Ok(solution);
    }

    let roots = &sources.locals.roots;
    let mut with_dependents = policy.clone();
    with_dependents.updating.extend(with_dependents.dependents_of_updating.drain());
    let Ok(highest) = solve::solve(sources.clone(), roots.clone(), with_dependents).await? else {
        return Ok(solution);
    };
    let mut exact_policy = policy.clone();
    for chosen in held_back {
        if let Some(higher) = highest.get(&chosen.iri)
            && higher.release.version > chosen.release.version
        {
            exact_policy
                .required_versions
                .push(Requirement::exactly(&chosen.iri, &higher.release.version)?);
        }
    }
    if exact_policy.required_versions.is_empty() {
        return Ok(solution);
    }
    match solve::solve(sources.clone(), roots.clone(), exact_policy.clone()).await? {
        Ok(raised) if check_required_projects_are_used(&exact_policy, &raised).is_ok() => {
            Ok(raised)
        }
        _ => Ok(highest),
    }
}

/// Returns the solution that updating `iri` would produce if `solution` were locked.
pub(super) async fn simulate_update(
    sources: &Arc<Sources>,
    solution: &Solution,
    iri: &Iri,
) -> Option<Solution> {
    let mut policy = Policy { exclude_newer: sources.indexes.exclude_newer, ..Policy::default() };
    let mut dependents = HashMap::<_, Vec<_>>::new();
    for chosen in &solution.chosen {
        policy.locked_versions.insert(chosen.iri.clone(), vec![chosen.release.version.clone()]);
        for dependency in &chosen.requirements {
            dependents.entry(dependency.iri.clone()).or_default().push(chosen.iri.clone());
        }
    }
    unlock(&mut policy, vec![iri.clone()], &dependents);
    let roots = sources.locals.roots.clone();
    let updated = solve::solve(sources.clone(), roots, policy.clone()).await.ok()?.ok()?;
    upgrade_with_dependents(sources, &policy, updated).await.ok()
}

/// Returns the requirement for `--precise`. Fails if that version is missing or not eligible.
pub(super) async fn precise_requirement(
    sources: &Sources,
    iri: &Iri,
    version: &Version,
) -> Result<Requirement> {
    let releases = sources.releases(iri).await?.unwrap_or_default();
    let is_locked = sources.indexes.pin(iri).is_some_and(|pin| pin.version == *version);
    let Some(release) = releases.iter().find(|release| release.version == *version) else {
        let message = format!("{} has no version {version}", iri.short());
        return Err(Error::new(ErrorKind::Unsolvable(Unsolvable::NoVersion), message)
            .about([iri])
            .hint(versions_hint(iri)));
    };
    release.require_eligible(iri, sources.indexes.exclude_newer, is_locked)?;
    Requirement::exactly(iri, version)
}

/// Fails if nothing depends on a project whose version the command requires.
///
/// The requirement keeps that project in the solution even if the solver dropped every dependent.
pub(super) fn check_required_projects_are_used(policy: &Policy, solution: &Solution) -> Result<()> {
    match policy.required_versions.iter().find(|required| !solution.has_dependent_of(&required.iri))
    {
        None => Ok(()),
        Some(required) => Err(Error::new(
            ErrorKind::Unsolvable(Unsolvable::Conflict),
            format!("no release that depends on {} accepts {}", required.iri.short(), required),
        )
        .about([&required.iri])
        .hint(format!("run `kerpin why {}` to see what depends on it", required.iri.for_shell()))),
    }
}
