//! Finds the constraints that prevent a project from having a given version.

use semver::Version;

use crate::Result;
use crate::model::{Exclusion, Iri, Moment, Release, Requirement};
use crate::solve::{Chosen, PackageProvider, ReleaseDependencies, Solution};
use crate::sources::Sources;

/// Describes each reason why `solution` does not have version `wanted` of `iri`.
pub(crate) async fn find_blockers(
    sources: &Sources,
    solution: &Solution,
    iri: &Iri,
    wanted: &Version,
) -> Result<Vec<String>> {
    let name = |dependent: &Chosen| match sources
        .locals
        .roots
        .iter()
        .find(|root| root.iri == dependent.iri)
    {
        Some(root) => format!("`{}`", root.name),
        None => format!("{} {}", dependent.iri.short(), dependent.release.version),
    };
    if let Some(published) = published_too_late(sources, iri, wanted).await? {
        return Ok(vec![format!(
            "{wanted} was published on {}, so `--exclude-newer` excludes it",
            published.day()
        )]);
    }
    let mut blockers = Vec::new();
    for dependent in &solution.chosen {
        for requirement in &dependent.requirements {
            if requirement.iri == *iri && !requirement.allows(wanted) {
                blockers.push(format!("{} depends on {}", name(dependent), requirement));
            }
        }
    }
    if !blockers.is_empty() {
        return Ok(blockers);
    }

    // Every dependent allows the version, so one of its own dependencies must be the cause.
    let requirements = match sources.dependencies(iri, wanted).await? {
        ReleaseDependencies::Requirements(requirements) => requirements,
        ReleaseDependencies::Unusable(why) => {
            return Ok(vec![format!("{wanted} cannot be used: {why}")]);
        }
    };
    let mut absent = Vec::new();
    for requirement in &requirements {
        match solution.get(&requirement.iri) {
            Some(chosen) if requirement.allows(&chosen.release.version) => {}
            Some(_) => {
                let mut blocker = format!("{wanted} depends on {requirement}");
                let releases = sources.releases(&requirement.iri).await?.unwrap_or_default();
                let excludes = |other: &&Requirement| {
                    let satisfies_both = |release: &Release| {
                        other.allows(&release.version) && requirement.allows(&release.version)
                    };
                    other.iri == requirement.iri && !releases.iter().any(satisfies_both)
                };
                let mut others = solution.chosen.iter().filter(|dependent| dependent.iri != *iri);
                if let Some((dependent, other)) = others.find_map(|dependent| {
                    Some((dependent, dependent.requirements.iter().find(excludes)?))
                }) {
                    blocker += &format!(", but {} depends on {}", name(dependent), other);
                }
                blockers.push(blocker);
            }
            None => absent.push(format!("{wanted} depends on {requirement}")),
        }
    }
    Ok(if blockers.is_empty() { absent } else { blockers })
}

async fn published_too_late(
    sources: &Sources,
    iri: &Iri,
    version: &Version,
) -> Result<Option<Moment>> {
    let Some(listed) = sources.listed(iri).await? else { return Ok(None) };
    let cutoff = sources.indexes.exclude_newer;
    Ok(match listed.release(version).and_then(|release| release.exclusion(cutoff, true)) {
        Some(Exclusion::TooNew(published)) => Some(published),
        _ => None,
    })
}
