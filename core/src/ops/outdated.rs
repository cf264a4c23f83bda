//! Implements `outdated`, which lists the available upgrades and what blocks them.

use semver::Version;
use serde::Serialize;

use crate::fs::LockPurpose;
use crate::index::Refresh;
use crate::model::{Deprecation, Iri, Release, Source, Status};
use crate::resolve::{
    ResolveRequest, Upgrade, WorkspaceContext, find_blockers, locked_projects, upgrade,
};
use crate::solve::PackageProvider;
use crate::sources::{IndexRelation, PinOrigin};
use crate::{ErrorKind, Result, Session};

/// A locked project that has a newer version, or whose version was yanked, removed or deprecated.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Outdated {
    /// The project's IRI.
    pub iri: Iri,
    /// The version in the lockfile.
    pub locked: Version,
    /// The status of the locked version. It is also `removed` if the index does not list it.
    pub status: Status,
    /// Why the locked version was yanked or removed.
    pub reason: Option<String>,
    /// The deprecation notice of the locked version.
    pub deprecation: Option<Deprecation>,
    /// The version that `update` would choose, or `None` if it would remove the project or fail.
    pub fits: Option<Version>,
    /// The newest available version. It is a pre-release only if a pre-release is locked, or if
    /// there is no stable version.
    pub newest: Option<Version>,
    /// The reasons why `update` would not choose `newest`.
    pub held_by: Vec<String>,
}

/// The result of [`outdated_report`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OutdatedReport {
    /// The outdated projects, sorted by IRI.
    pub projects: Vec<Outdated>,
    /// The projects that come from a URL or repository, and so have no version list to compare.
    pub skipped: Vec<Skipped>,
}

/// A locked project that no index lists.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Skipped {
    /// The project's first identifier.
    pub iri: Iri,
    /// The source that the project is locked from.
    pub source: Source,
}

/// Returns the `projects` of [`outdated_report`].
#[deprecated(note = "use `outdated_report`")]
pub async fn outdated(session: &Session) -> Result<Vec<Outdated>> {
    Ok(outdated_report(session).await?.projects)
}

/// Compares the lockfile with the indexes, and writes nothing.
pub async fn outdated_report(session: &Session) -> Result<OutdatedReport> {
    let context = WorkspaceContext::enter(session, LockPurpose::Read).await?;
    context.report_patches(&context.frozen()?.lockfile, true);
    let locals = context.locals()?;
    let request = ResolveRequest { upgrade: Upgrade::Everything, ..ResolveRequest::default() };
    let resolver = context.resolver(locals.clone());
    let (sources, solution) = match resolver.solve(&request).await {
        Ok(solved) => (solved.sources, Some(solved.solution)),
        // A locked version may be removed and have no replacement. This command must report that.
        Err(error) if matches!(error.kind(), ErrorKind::Unsolvable(_)) => {
            session.progress().warning(&error.one_line());
            (resolver.sources(&Default::default(), resolver.indexes(Refresh::Nothing)), None)
        }
        Err(error) => return Err(error),
    };

    let mut report = OutdatedReport { projects: Vec::new(), skipped: Vec::new() };
    for (iri, project) in locked_projects(&context.lockfile_state, &locals) {
        let Some(source) = project.sources.first() else { continue };
        if locals.local(&iri).is_some() || sources.is_built_in(&iri) {
            continue;
        }
        let Some(pin) = sources.indexes.pin(&iri).filter(|pin| pin.origin != PinOrigin::OwnUrl)
        else {
            report.skipped.push(Skipped { iri, source: source.clone() });
            continue;
        };
        let locked = pin.version.clone();
        let releases = sources.releases(&iri).await?.unwrap_or_default();
        let newest = upgrade::newest(&releases, &locked).cloned();
        let mut held_by = Vec::new();
        let mut release = releases.iter().find(|release| release.version == locked).cloned();
        if let Some(listed) = sources.listed(&iri).await?
            && listed.first.relation == IndexRelation::Other
        {
            let ahead = listed.first.index.url();
            held_by.push(format!(
                "`update` would fetch it from `{ahead}`, which comes before {}",
                pin.origin
            ));
            release = Some(Release::new(locked.clone()));
        }
        if let Some(listed) = sources.listed(&iri).await?
            && listed.unlisted_pin.is_some()
        {
            session.progress().warning(&listed.describe_stale_data(&locked));
        }
        let deprecation =
            release.as_ref().and_then(|release| release.deprecation.as_deref().cloned());
        let (status, reason) = match release {
            Some(release) => (release.status, release.reason),
            None => (Status::Removed, Some("no index lists it".to_owned())),
        };
        if status == Status::Available
            && deprecation.is_none()
            && held_by.is_empty()
            && newest.as_ref() <= Some(&locked)
        {
            continue;
        }
        let chosen = solution.as_ref().and_then(|solution| solution.get(&iri));
        let fits = chosen.map(|chosen| chosen.release.version.clone());
        if let (Some(solution), Some(fits), Some(newest)) = (&solution, &fits, &newest)
            && fits < newest
        {
            held_by.extend(find_blockers(&sources, solution, &iri, newest).await?);
        }
        report.projects.push(Outdated {
            iri,
            locked,
            status,
            reason,
            deprecation,
            fits,
            newest,
            held_by,
        });
    }
    session.progress().finished();
    report.projects.sort_by(|a, b| a.iri.cmp(&b.iri));
    Ok(report)
}
