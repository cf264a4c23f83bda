//! Finding the usages that keep a project from a version.

use semver::Version;

use crate::Result;
use crate::model::{Exclusion, Iri, Moment, Release, Requirement};
use crate::solve::{Chosen, PackageProvider, ReleaseNeeds, Solution};
use crate::sources::Sources;

/// The usages that keep `iri` from being at `wanted` in `solution`.
pub(crate) async fn holders(
    sources: &Sources,
    solution: &Solution,
    iri: &Iri,
    wanted: &Version,
) -> Result<Vec<String>> {
    let name = |user: &Chosen| match sources.locals.roots.iter().find(|root| root.iri == user.iri) {
        Some(root) => format!("`{}`", root.name),
        None => format!("{} {}", user.iri.short(), user.release.version),
    };
    if let Some(published) = published_too_late(sources, iri, wanted).await? {
        return Ok(vec![format!(
            "{wanted} was published on {}, which `--exclude-newer` leaves out",
            published.day()
        )]);
    }
    let mut holders = Vec::new();
    for user in &solution.chosen {
        for requirement in &user.requirements {
            if requirement.iri == *iri && !requirement.allows(wanted) {
                holders.push(format!("{} uses {requirement}", name(user)));
            }
        }
    }
    if !holders.is_empty() {
        return Ok(holders);
    }

    // Nothing rules it out from above, so one of its own usages does.
    let requirements = match sources.needs(iri, wanted).await? {
        ReleaseNeeds::These(requirements) => requirements,
        ReleaseNeeds::Unusable(why) => return Ok(vec![format!("{wanted} cannot be used: {why}")]),
    };
    let mut absent = Vec::new();
    for requirement in &requirements {
        match solution.get(&requirement.iri) {
            Some(chosen) if requirement.allows(&chosen.release.version) => {}
            Some(_) => {
                let mut holder = format!("{wanted} uses {requirement}");
                let releases = sources.releases(&requirement.iri).await?.unwrap_or_default();
                let excludes = |other: &&Requirement| {
                    let suits_both = |release: &Release| {
                        other.allows(&release.version) && requirement.allows(&release.version)
                    };
                    other.iri == requirement.iri && !releases.iter().any(suits_both)
                };
                let mut others = solution.chosen.iter().filter(|user| user.iri != *iri);
                if let Some((user, other)) =
                    others.find_map(|user| Some((user, user.requirements.iter().find(excludes)?)))
                {
                    holder += &format!(", but {} uses {other}", name(user));
                }
                holders.push(holder);
            }
            None => absent.push(format!("{wanted} uses {requirement}")),
        }
    }
    Ok(if holders.is_empty() { absent } else { holders })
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
