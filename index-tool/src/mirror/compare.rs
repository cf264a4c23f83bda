//! Compares a mirror's copy of one project with the source index.

use std::sync::Arc;

use kerpin_core::internal::index::{Index, VersionEntry, VersionList};
use kerpin_core::internal::model::spellings;
use kerpin_core::internal::signatures::{KeyId, Statement};
use kerpin_core::{Error, ErrorKind, Iri, ReadEnvironment, Release, Result, Source, Status};
use semver::Version;

use super::annotations::needs_merge;
use super::backup::copy_upstream_records;
use super::mode::Mode;
use crate::faults::catch_invalid;
use crate::tree_index::{TreeIndex, by_version, live_entries, statement, version_key};

/// A project to copy.
pub(super) struct WantedProject {
    pub(super) iri: Iri,
    /// A locked version and its source. If set, only the release with these digests is copied.
    pub(super) pin: Option<(Version, Source)>,
}

impl WantedProject {
    pub(super) fn label(&self) -> String {
        match &self.pin {
            Some((version, _)) => format!("{} {version}", self.iri.short()),
            None => self.iri.short().to_owned(),
        }
    }
}

/// A release that the source index has, but the mirror does not.
#[derive(Clone)]
pub(super) struct MissingRelease {
    pub(super) iri: Iri,
    pub(super) release: Release,
    /// The release's entry, if the source is a tree index.
    pub(super) listed: Option<VersionEntry>,
    pub(super) pinned: Option<Source>,
}

/// The differences between the mirror's copy of a project and the source index.
#[derive(Default)]
pub(super) struct Differences {
    /// The project's IRI in the source index, or `None` if the whole project is skipped.
    pub(super) found: Option<Iri>,
    pub(super) missing: Vec<MissingRelease>,
    /// The releases that the source index has yanked or removed since they were copied.
    pub(super) advanced: Vec<Release>,
    /// Whether the mirror has removed releases. A killed run may have left their files behind.
    pub(super) has_removed: bool,
    /// The source's version list, if it may have new signatures, annotations or upstream records.
    pub(super) annotated_list: Option<Arc<VersionList>>,
    pub(super) present: usize,
    pub(super) skipped: Vec<(String, Error)>,
}

/// Returns a project's IRI and releases in the source index, trying each spelling of the IRI.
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
    mode: Mode,
) -> Result<Differences> {
    let label = wanted.label();
    let WantedProject { iri, pin } = wanted;
    let skip = |error| Ok(Differences { skipped: vec![(label, error)], ..Differences::default() });
    let absent = || Error::new(ErrorKind::Gone, "the source index does not have it");
    let (iri, mut releases) = match look_up(&source, &iri).await {
        Ok(Some(found)) => found,
        Ok(None) if iri.is_standard_library() && pin.is_none() => return Ok(Differences::default()),
        Ok(None) => return skip(absent()),
        // Skip a malformed version list, but fail if the source is not an index at all.
        Err(error) if !error.is_outage() && source.removed_projects().await.is_ok() => {
            return skip(error);
        }
        Err(error) => return Err(error),
    };
    let local = match catch_invalid(index.versions(&iri))? {
        Ok(local) => local.unwrap_or_default(),
        Err(error) => return skip(error),
    };
    let has_removed = live_entries(&local).count() < local.versions.len();
    let mut found = Differences { found: Some(iri.clone()), has_removed, ..Differences::default() };
    let summary = source.catalog_project(&iri).await?;
    if summary.is_some_and(|project| project.fingerprint == local.fingerprint()) {
        return Ok(Differences { present: releases.len(), ..found });
    }
    let remote = source.version_list(&iri).await?;
    if let Some(list) = &remote {
        let is_signed = list.versions.iter().any(|entry| !entry.release.signers.is_empty());
        let has_records =
            mode == Mode::Backup && copy_upstream_records(&mut local.clone(), list, source.url());
        if is_signed || has_records || needs_merge(&local, list, source.url(), mode) {
            found.annotated_list = Some(list.clone());
        }
        // Prefer the version list, because the catalog may be stale.
        releases = list.releases();
    }
    if let Some((version, _)) = &pin {
        releases.retain(|release| release.version == *version);
        if releases.is_empty() {
            return skip(absent());
        }
    }
    let (local, remote) =
        (by_version(&local), remote.as_deref().map(by_version).unwrap_or_default());
    for release in releases.into_iter().rev() {
        let label = || format!("{} {}", iri.short(), release.version);
        let listed = remote.get(&release.version).copied();
        let pinned = pin.as_ref().map(|(_, source)| source.clone());
        let expected_archive =
            pinned.as_ref().and_then(Source::pin).or(listed.map(|entry| entry.archive));
        match (local.get(&release.version), expected_archive) {
            (Some(local_entry), Some(expected_archive))
                if local_entry.archive != expected_archive =>
            {
                let directory = index.backend.location(&version_key(&iri, &release.version));
                let (expected, actual) = (expected_archive.digest, local_entry.archive.digest);
                let error = Error::mismatch("`kpar_digest`", directory, expected, actual);
                found.skipped.push((label(), error));
            }
            (Some(local_entry), _) if local_entry.release.status < release.status => {
                found.advanced.push(release)
            }
            (Some(_), _) => found.present += 1,
            (None, _) if pinned.is_some() && release.status == Status::Removed => {
                let error =
                    Error::new(ErrorKind::Gone, format!("the release is {}", release.standing()));
                found.skipped.push((label(), error));
            }
            (None, _) => {
                let (iri, listed) = (iri.clone(), listed.cloned());
                found.missing.push(MissingRelease { iri, release, listed, pinned });
            }
        }
    }
    // A removed project accepts no entries, and needs none for the releases that are removed too.
    let is_removed = |missing: &MissingRelease| missing.release.status == Status::Removed;
    if found.missing.iter().any(is_removed)
        && index.projects()?.status(&iri) == Some(Status::Removed)
    {
        found.missing.retain(|missing| !is_removed(missing));
    }
    Ok(found)
}

/// Returns the source's signatures for the releases that the mirror has.
///
/// The boolean is whether the mirror already lists the signature.
pub(super) fn source_signatures(
    iri: &Iri,
    local: &VersionList,
    source: &VersionList,
) -> Vec<(Statement, KeyId, bool)> {
    let (remote, mut offered) = (by_version(source), Vec::new());
    for local_entry in live_entries(local) {
        if let Some(remote_entry) = remote.get(&local_entry.release.version)
            && remote_entry.archive == local_entry.archive
            && let Some(project_digest) = remote_entry.project_digest.or(local_entry.project_digest)
        {
            for name in &remote_entry.release.signers {
                let Ok(key) = name.parse() else { continue };
                let is_listed = local_entry.release.signers.contains(name);
                offered.push((statement(iri, local_entry, project_digest), key, is_listed));
            }
        }
    }
    offered
}
