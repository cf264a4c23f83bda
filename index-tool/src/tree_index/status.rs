//! Yanking and removing. A status only moves forward.

use std::slice;

use kerpin_core::internal::fs::require_closed;
use kerpin_core::internal::index::{INDEX_FILE, VersionEntry, VersionList};
use kerpin_core::internal::model::did_you_mean;
use kerpin_core::{Error, Iri, Result, Status};
use semver::Version;

use super::listing::Edit;
use super::{TreeIndex, Writer};
use crate::faults::catch_fault;

/// What came of moving a version to a status. A fault of the index itself is an error instead.
pub(crate) enum StatusChange {
    Made,
    AlreadyThere,
    NotListed(Error),
    Backwards(Error),
}

impl StatusChange {
    /// Whether anything changed, for a caller that treats every refusal alike.
    pub(crate) fn into_result(self) -> Result<bool> {
        match self {
            Self::Made => Ok(true),
            Self::AlreadyThere => Ok(false),
            Self::NotListed(error) | Self::Backwards(error) => Err(error),
        }
    }
}

impl Writer {
    /// Moves one version to `status`.
    pub(crate) fn advance(
        &self,
        iri: &Iri,
        version: &Version,
        status: Status,
        reason: Option<&str>,
    ) -> Result<StatusChange> {
        let change = self.advance_listing(iri, version, status, reason)?;
        if matches!(change, StatusChange::Made | StatusChange::AlreadyThere) {
            self.finish(slice::from_ref(iri))?;
        }
        Ok(change)
    }

    /// The same for a caller that calls [`Self::finish`] once, after many changes.
    pub(crate) fn advance_listing(
        &self,
        iri: &Iri,
        version: &Version,
        status: Status,
        reason: Option<&str>,
    ) -> Result<StatusChange> {
        self.edit_listing(&iri.index_folder(), |list| {
            let Some(list) = list else {
                return Ok((Edit::Keep, StatusChange::NotListed(self.not_listed(iri))));
            };
            let Some(entry) = list.versions.iter_mut().find(|it| it.release.version == *version)
            else {
                return Ok((
                    Edit::Keep,
                    StatusChange::NotListed(no_such_version(iri, version, list)),
                ));
            };
            if entry.release.status > status {
                let (name, now) = (iri.short(), entry.release.status);
                let error = Error::input(format!(
                    "{name} {version} is {now}, and a status only moves forward"
                ));
                return Ok((
                    Edit::Keep,
                    StatusChange::Backwards(error.hint("publish a new version instead")),
                ));
            }
            if step(entry, status, reason) {
                return Ok((Edit::Save, StatusChange::Made));
            }
            Ok((Edit::Keep, StatusChange::AlreadyThere))
        })
    }

    /// Removes every version, then marks the project; says whether it was not removed yet.
    pub(crate) fn remove_project(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        let malformed = "restore that file, or delete it and run this again";
        let list = catch_fault(self.versions(iri))?.map_err(|fault| fault.hint(malformed))?;
        if list.is_none() && self.projects()?.status(iri).is_none() {
            return Err(self.not_listed(iri));
        }
        if let Some(folder) = self.backend.folder() {
            require_closed(&folder.join(INDEX_FILE))?;
        }
        let had_releases = self.remove_releases(iri, reason)?;
        let is_marked = self.edit_projects(|projects| projects.without(iri, reason))?;
        if list.is_none() {
            self.delete(&iri.index_folder())?;
        }
        self.finish(slice::from_ref(iri))?;
        Ok(had_releases || is_marked)
    }

    /// Says whether any was not removed yet.
    pub(super) fn remove_releases(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        self.edit_listing(&iri.index_folder(), |list| {
            let mut is_changed = false;
            for entry in list.iter_mut().flat_map(|list| &mut list.versions) {
                is_changed |= step(entry, Status::Removed, reason);
            }
            Ok((Edit::save_if(is_changed), is_changed))
        })
    }

    /// Deletes any files that the project's removed releases still have.
    pub(crate) fn delete_removed_files(&self, iri: &Iri) -> Result<()> {
        self.edit_listing(&iri.index_folder(), |_| Ok((Edit::Keep, ())))
    }
}

pub(super) fn no_such_version(iri: &Iri, version: &Version, list: &VersionList) -> Error {
    let versions = list.versions.iter().map(|entry| entry.release.version.to_string());
    let newest: Vec<_> = versions.take(10).collect();
    Error::input(format!("{} has no version {version} in this index", iri.short()))
        .hint(format!("its newest are {}", newest.join(", ")))
}

impl TreeIndex {
    /// The listing of a project that a user named.
    pub(crate) fn listed(&self, iri: &Iri) -> Result<VersionList> {
        self.versions(iri)?.ok_or_else(|| self.not_listed(iri))
    }

    pub(super) fn not_listed(&self, iri: &Iri) -> Error {
        let known = self.iris().unwrap_or_default();
        let hint = did_you_mean(iri.short(), known.iter().map(|(iri, _)| iri.short()));
        Error::input(format!("{} is not in this index", iri.short()))
            .hint(hint.unwrap_or_else(|| "`kerpin index list` shows what is".to_owned()))
    }
}

fn step(entry: &mut VersionEntry, status: Status, reason: Option<&str>) -> bool {
    // An unknown status counts as yanked here, but other clients need the word itself.
    let is_forward =
        entry.release.status < status || (status == Status::Yanked && entry.has_unknown_status());
    if is_forward {
        entry.unknown.remove("status");
        let release = &mut entry.release;
        release.status = status;
        if status == Status::Removed {
            release.signers.clear();
            release.tags.clear();
        }
        release.reason = reason.map(str::to_owned).or(release.reason.take());
    }
    is_forward
}
