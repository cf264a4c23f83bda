//! `outdated`: what could move, and what holds back the rest.

use semver::Version;
use serde::Serialize;

use super::resolve::{Solved, Updating};
use super::scene::Scene;
use crate::index::Refresh;
use crate::model::{Iri, Release, Status};
use crate::solve::{Catalog, Chosen};
use crate::{Result, Session};

/// A locked project that has a newer version, or whose version was withdrawn.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Outdated {
    pub iri: Iri,
    pub locked: Version,
    /// Of the locked version; `removed` also if the index does not list it.
    pub status: Status,
    pub reason: Option<String>,
    /// What `update` would choose; `None` if it would drop the project, or fail.
    pub fits: Option<Version>,
    /// The newest available version; a pre-release only if there is no other, or one is locked.
    pub newest: Option<Version>,
    /// Why `newest` is not what fits.
    pub held_by: Vec<String>,
}

/// Compares the lockfile with the indexes, and writes nothing.
pub async fn outdated(session: &Session) -> Result<Vec<Outdated>> {
    let scene = Scene::enter(session)?;
    scene.frozen()?;
    let locals = scene.locals().await?;
    let (sources, solved) =
        match scene.solve(&locals, &Updating::Everything, Refresh::Everything).await {
            Ok(solved) => (solved.sources.clone(), Some(solved)),
            // A removed pin with no successor is just what this command is for.
            Err(error) if matches!(error.kind(), crate::ErrorKind::Unsolvable(_)) => {
                session.progress().warning(&error.one_line());
                (
                    scene.sources(
                        &locals,
                        &Default::default(),
                        session.indexes(&scene.config.indexes, Refresh::Nothing),
                    ),
                    None,
                )
            }
            Err(error) => return Err(error),
        };
    let mut rows = Vec::new();
    for (iri, project) in scene.pins(&locals) {
        let Some(locked) = project
            .semver()
            .filter(|_| project.sources.iter().any(|source| project.is_from_index(source)))
        else {
            continue;
        };
        let releases = sources.releases(&iri).await?.unwrap_or_default();
        let available = || {
            releases
                .iter()
                .filter(|release| release.status == Status::Available)
                .map(|release| &release.version)
        };
        let newest = available()
            .find(|version| version.pre.is_empty() || !locked.pre.is_empty())
            .or_else(|| available().next())
            .cloned();
        let unlisted = Release {
            version: locked.clone(),
            status: Status::Removed,
            reason: Some("no index lists it".to_owned()),
        };
        let Release { status, reason, .. } =
            releases.iter().find(|release| release.version == locked).cloned().unwrap_or(unlisted);
        if status == Status::Available && newest.as_ref().is_none_or(|newest| *newest <= locked) {
            continue;
        }
        let fits = solved
            .iter()
            .flat_map(|solved| &solved.solution.chosen)
            .find(|chosen| chosen.iri == iri)
            .map(|chosen| chosen.release.version.clone());
        let held_by = match (&solved, &newest) {
            (Some(solved), Some(newest)) if fits.as_ref().is_some_and(|fits| fits < newest) => {
                holders(solved, &iri, newest).await?
            }
            _ => Vec::new(),
        };
        rows.push(Outdated { iri, locked, status, reason, fits, newest, held_by });
    }
    session.progress().finished();
    rows.sort_by(|a, b| a.iri.cmp(&b.iri));
    Ok(rows)
}

async fn holders(
    Solved { sources, solution, .. }: &Solved,
    iri: &Iri,
    newest: &Version,
) -> Result<Vec<String>> {
    let name =
        |chosen: &Chosen| match sources.locals.roots.iter().find(|root| root.iri == chosen.iri) {
            Some(root) => format!("`{}`", root.name),
            None => format!("{} {}", chosen.iri.short(), chosen.release.version),
        };
    let mut holders = Vec::new();
    for user in &solution.chosen {
        let excluding = user
            .requirements
            .iter()
            .filter(|requirement| requirement.iri == *iri && !requirement.allows(newest));
        holders.extend(excluding.map(|requirement| format!("{} uses {requirement}", name(user))));
    }
    if !holders.is_empty() {
        return Ok(holders);
    }
    // Nothing rules it out from above, so one of its own usages does.
    let requirements = match sources.needs(iri, newest).await? {
        crate::solve::Needs::These(requirements) => requirements,
        crate::solve::Needs::Unusable(why) => {
            return Ok(vec![format!("{newest} cannot be used: {why}")]);
        }
    };
    let chosen = |requirement: &crate::Requirement| {
        solution.chosen.iter().find(|chosen| chosen.iri == requirement.iri)
    };
    let clashing: Vec<_> = requirements
        .iter()
        .filter(|requirement| {
            chosen(requirement).is_some_and(|chosen| !requirement.allows(&chosen.release.version))
        })
        .collect();
    let suspects = if clashing.is_empty() {
        requirements.iter().filter(|requirement| chosen(requirement).is_none()).collect()
    } else {
        clashing
    };
    Ok(suspects.into_iter().map(|requirement| format!("{newest} uses {requirement}")).collect())
}
