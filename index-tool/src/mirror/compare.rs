//! Finding what a mirror lacks of one project.

use std::collections::HashMap;
use std::sync::Arc;

use kerpin_core::internal::index::{Index, VersionEntry, VersionList};
use kerpin_core::internal::model::spellings;
use kerpin_core::internal::signatures::{KeyId, Statement};
use kerpin_core::{Error, ErrorKind, Iri, ReadEnvironment, Release, Result, Source, Status};
use semver::Version;

use super::follow::has_notes_to_follow;
use crate::faults::catch_fault;
use crate::tree_index::{TreeIndex, live_entries, statement, version_key};

/// A project to copy.
pub(super) struct WantedProject {
    pub(super) iri: Iri,
    /// A lockfile's pin, which limits the copy to one release with exactly these bytes.
    pub(super) pin: Option<(Version, Source)>,
}

/// A release that the source has and the index lacks.
#[derive(Clone)]
pub(super) struct MissingRelease {
    pub(super) iri: Iri,
    pub(super) release: Release,
    /// Its entry, if the source is a tree.
    pub(super) listed: Option<VersionEntry>,
    pub(super) pinned: Option<Source>,
}

/// How the mirror's copy of a project differs from the source's.
#[derive(Default)]
pub(super) struct Differences {
    /// The IRI that the source keeps the project under; `None` if the whole project is skipped.
    pub(super) found: Option<Iri>,
    pub(super) missing: Vec<MissingRelease>,
    /// The releases whose status has moved on in the source.
    pub(super) advanced: Vec<Release>,
    /// Whether the mirror has removed releases, whose files a killed run may have left.
    pub(super) has_removed: bool,
    /// The source's listing, if it has signatures, tags or deprecations that the mirror may lack.
    pub(super) to_follow: Option<Arc<VersionList>>,
    pub(super) present: usize,
    pub(super) skipped: Vec<(String, Error)>,
}

/// The IRI that the source keeps a project under, and its releases.
pub(super) async fn look_up(source: &Index, iri: &Iri) -> Result<Option<(Iri, Vec<Release>)>> {
    for spelling in std::iter::once(iri.clone()).chain(spellings(iri)) {
        if let Some(releases) = source.versions(&spelling).await? {
            return Ok(Some((spelling, releases)));
        }
    }
    Ok(None)
}

pub(super) async fn compare(
    source: Arc<Index>,
    index: TreeIndex,
    wanted: WantedProject,
) -> Result<Differences> {
    let WantedProject { iri, pin } = wanted;
    let label = match &pin {
        Some((version, _)) => format!("{} {version}", iri.short()),
        None => iri.short().to_owned(),
    };
    let skip = |why| Ok(Differences { skipped: vec![(label, why)], ..Differences::default() });
    let absent = || Error::new(ErrorKind::Gone, "the source does not have it");
    let (iri, mut releases) = match look_up(&source, &iri).await {
        Ok(Some(found)) => found,
        Ok(None) if iri.is_standard_library() && pin.is_none() => return Ok(Differences::default()),
        Ok(None) => return skip(absent()),
        // One malformed listing need not stop the rest, but an address that is no index must.
        Err(error) if !error.is_outage() && source.removed_projects().await.is_ok() => {
            return skip(error);
        }
        Err(error) => return Err(error),
    };
    let ours = match catch_fault(index.versions(&iri))? {
        Ok(ours) => ours.unwrap_or_default(),
        Err(fault) => return skip(fault),
    };
    let has_removed = live_entries(&ours).count() < ours.versions.len();
    let mut found = Differences { found: Some(iri.clone()), has_removed, ..Differences::default() };
    let summary = source.catalog_project(&iri).await?;
    if summary.is_some_and(|project| project.fingerprint == ours.fingerprint()) {
        return Ok(Differences { present: releases.len(), ..found });
    }
    let theirs = source.version_list(&iri).await?;
    if let Some(list) = &theirs {
        let is_signed = list.versions.iter().any(|entry| !entry.release.signers.is_empty());
        if is_signed || has_notes_to_follow(&ours, list) {
            found.to_follow = Some(list.clone());
        }
        // A catalog may lag behind the listing.
        releases = list.versions.iter().map(|entry| entry.release.clone()).collect();
    }
    if let Some((version, _)) = &pin {
        releases.retain(|release| release.version == *version);
        if releases.is_empty() {
            return skip(absent());
        }
    }
    let (ours, theirs) = (by_version(&ours), theirs.as_deref().map(by_version).unwrap_or_default());
    for release in releases.into_iter().rev() {
        let label = || format!("{} {}", iri.short(), release.version);
        let listed = theirs.get(&release.version).copied();
        let pinned = pin.as_ref().map(|(_, source)| source.clone());
        let promised = pinned.as_ref().and_then(Source::pin).or(listed.map(|entry| entry.archive));
        match (ours.get(&release.version), promised) {
            (Some(here), Some(promised)) if here.archive != promised => {
                let directory = index.backend.location(&version_key(&iri, &release.version));
                let (expected, actual) = (promised.digest, here.archive.digest);
                let error = Error::mismatch("`kpar_digest`", directory, expected, actual);
                found.skipped.push((label(), error));
            }
            (Some(here), _) if here.release.status < release.status => found.advanced.push(release),
            (Some(_), _) => found.present += 1,
            (None, _) if pinned.is_some() && release.status == Status::Removed => {
                let error = Error::new(ErrorKind::Gone, format!("it is {}", release.standing()));
                found.skipped.push((label(), error));
            }
            (None, _) => {
                let (iri, listed) = (iri.clone(), listed.cloned());
                found.missing.push(MissingRelease { iri, release, listed, pinned });
            }
        }
    }
    Ok(found)
}

fn by_version(list: &VersionList) -> HashMap<&Version, &VersionEntry> {
    list.versions.iter().map(|entry| (&entry.release.version, entry)).collect()
}

/// The source's signatures of releases that are here, each with whether it is listed here too.
pub(super) fn offered_signatures(
    iri: &Iri,
    ours: &VersionList,
    source: &VersionList,
) -> Vec<(Statement, KeyId, bool)> {
    let (theirs, mut offered) = (by_version(source), Vec::new());
    for here in live_entries(ours) {
        if let Some(there) = theirs.get(&here.release.version)
            && there.archive == here.archive
            && let Some(project_digest) = there.project_digest.or(here.project_digest)
        {
            for name in &there.release.signers {
                let Ok(key) = name.parse() else { continue };
                let is_listed = here.release.signers.contains(name);
                offered.push((statement(iri, here, project_digest), key, is_listed));
            }
        }
    }
    offered
}
