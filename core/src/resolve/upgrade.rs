//! Moving chosen pins, along with whatever has to move with them.

use std::collections::HashMap;
use std::sync::Arc;

use semver::Version;

use crate::model::{Iri, Release, Requirement, best_eligible, versions_hint};
use crate::settings::Resolution;
use crate::solve::{self, PackageProvider, Policy, Solution};
use crate::sources::Sources;
use crate::{Error, ErrorKind, Result, Unsolvable};

/// Lets the pins of `upgraded` go. `users` has the projects that use each project.
pub(super) fn release_pins(
    policy: &mut Policy,
    upgraded: Vec<Iri>,
    users: &HashMap<Iri, Vec<Iri>>,
) {
    let mut pending: Vec<_> = upgraded.iter().collect();
    while let Some(iri) = pending.pop() {
        for user in users.get(iri).into_iter().flatten() {
            if policy.leading_to_updates.insert(user.clone()) {
                pending.push(user);
            }
        }
    }
    policy.updating.extend(upgraded);
}

/// The newest available version: a stable one, unless there is none or `current` is not stable.
pub(crate) fn newest<'a>(releases: &'a [Release], current: &Version) -> Option<&'a Version> {
    let newest = if current.pre.is_empty() {
        best_eligible(releases, None)
    } else {
        releases.iter().find(|release| release.is_eligible(None))
    };
    newest.map(|release| &release.version)
}

/// Takes the upgraded projects as high as they go when their users may move too. A user keeps its
/// pin unless that stands in the way.
pub(super) async fn move_users_along(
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
        || !policy.demands.is_empty()
    {
        return Ok(solution);
    }

    let roots = &sources.locals.roots;
    let mut with_users = policy.clone();
    with_users.updating.extend(with_users.leading_to_updates.drain());
    let Ok(highest) = solve::solve(sources.clone(), roots.clone(), with_users).await? else {
        return Ok(solution);
    };
    let mut demanding = policy.clone();
    for chosen in held_back {
        if let Some(higher) = highest.get(&chosen.iri)
            && higher.release.version > chosen.release.version
        {
            demanding.demands.push(Requirement::exactly(&chosen.iri, &higher.release.version)?);
        }
    }
    if demanding.demands.is_empty() {
        return Ok(solution);
    }
    match solve::solve(sources.clone(), roots.clone(), demanding.clone()).await? {
        Ok(raised) if check_demands_are_used(&demanding, &raised).is_ok() => Ok(raised),
        _ => Ok(highest),
    }
}

/// What `update` of `iri` would give, once `solution` is locked.
pub(super) async fn after_update(
    sources: &Arc<Sources>,
    solution: &Solution,
    iri: &Iri,
) -> Option<Solution> {
    let mut policy = Policy { exclude_newer: sources.indexes.exclude_newer, ..Policy::default() };
    let mut users = HashMap::<_, Vec<_>>::new();
    for chosen in &solution.chosen {
        policy.locked_versions.insert(chosen.iri.clone(), vec![chosen.release.version.clone()]);
        for used in &chosen.requirements {
            users.entry(used.iri.clone()).or_default().push(chosen.iri.clone());
        }
    }
    release_pins(&mut policy, vec![iri.clone()], &users);
    let roots = sources.locals.roots.clone();
    let updated = solve::solve(sources.clone(), roots, policy.clone()).await.ok()?.ok()?;
    move_users_along(sources, &policy, updated).await.ok()
}

/// The demand that `--precise` makes, if that version can be chosen at all.
pub(super) async fn precise(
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

/// A demand keeps its project in the solution even when the solver has dropped every user of it.
pub(super) fn check_demands_are_used(policy: &Policy, solution: &Solution) -> Result<()> {
    match policy.demands.iter().find(|demand| !solution.uses(&demand.iri)) {
        None => Ok(()),
        Some(demand) => Err(Error::new(
            ErrorKind::Unsolvable(Unsolvable::Conflict),
            format!("no release that uses {} accepts {demand}", demand.iri.short()),
        )
        .about([&demand.iri])
        .hint(format!("`kerpin why {}` shows its users", demand.iri.for_shell()))),
    }
}
