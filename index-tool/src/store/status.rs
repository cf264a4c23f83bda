//! Yanking and removing. A status only moves forward, and nothing else of an entry changes.

use kerpin_core::internal::fs::require_closed;
use kerpin_core::internal::index::{INDEX_FILE, VERSIONS_FILE, VersionList};
use kerpin_core::internal::model::did_you_mean;
use kerpin_core::{Error, Iri, Release, Result, Status};
use semver::Version;

use super::{Store, Writer, is_entry_of};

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
        self.update_catalog([iri])?;
        Ok(change)
    }

    /// The same without the catalog, for a caller that updates it once after many changes.
    pub(crate) fn advance_listing(
        &self,
        iri: &Iri,
        version: &Version,
        status: Status,
        reason: Option<&str>,
    ) -> Result<StatusChange> {
        let name = iri.short();
        let Some(mut list) = self.versions(iri)? else {
            return Ok(StatusChange::NotListed(self.not_listed(iri)));
        };
        let mut releases = list.versions.iter_mut().map(|entry| &mut entry.release);
        let Some(release) = releases.find(|release| release.version == *version) else {
            let versions = list.versions.iter().map(|entry| entry.release.version.to_string());
            let newest: Vec<_> = versions.take(10).collect();
            let error = Error::input(format!("{name} has no version {version} in this index"));
            return Ok(StatusChange::NotListed(
                error.hint(format!("its newest are {}", newest.join(", "))),
            ));
        };
        if release.status > status {
            let message =
                format!("{name} {version} is {}, and a status only moves forward", release.status);
            return Ok(StatusChange::Backwards(
                Error::input(message).hint("publish a new version instead"),
            ));
        }
        let is_changed = step(release, status, reason);
        self.settle(iri, &list, is_changed)?;
        Ok(if is_changed { StatusChange::Made } else { StatusChange::AlreadyThere })
    }

    /// Removes every version, then marks the project; says whether it was not removed yet.
    pub(crate) fn remove_project(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        let mut list = self.listed(iri)?;
        let mut is_changed = false;
        for entry in &mut list.versions {
            is_changed |= step(&mut entry.release, Status::Removed, reason);
        }
        require_closed(&self.root().join(INDEX_FILE))?;
        self.settle(iri, &list, is_changed)?;

        let mut projects = self.projects()?;
        let Some(entry) = projects
            .projects
            .iter_mut()
            .find(|entry| is_entry_of(entry, iri) && entry.status != Status::Removed)
        else {
            return self.update_catalog([iri]).map(|()| is_changed);
        };
        entry.status = Status::Removed;
        entry.reason = reason.map(str::to_owned);
        self.put_json(&projects, &self.root().join(INDEX_FILE))?;
        self.update_catalog([iri])?;
        Ok(true)
    }

    /// The listing goes first, so that no reader is sent to files that are gone.
    fn settle(&self, iri: &Iri, list: &VersionList, is_changed: bool) -> Result<()> {
        let removed = list.versions.iter().filter(|entry| entry.release.status == Status::Removed);
        let folders: Vec<_> =
            removed.map(|entry| self.version_folder(iri, &entry.release.version)).collect();
        folders.iter().try_for_each(|folder| require_closed(folder))?;
        if is_changed {
            self.put_json(list, &self.project_folder(iri).join(VERSIONS_FILE))?;
        }
        folders.iter().try_for_each(|folder| self.discard(folder))
    }
}

impl Store {
    /// The listing of a project that a user named.
    pub(crate) fn listed(&self, iri: &Iri) -> Result<VersionList> {
        self.versions(iri)?.ok_or_else(|| self.not_listed(iri))
    }

    fn not_listed(&self, iri: &Iri) -> Error {
        let known = self.iris().unwrap_or_default();
        let hint = did_you_mean(iri.short(), known.iter().map(|(iri, _)| iri.short()));
        Error::input(format!("{} is not in this index", iri.short()))
            .hint(hint.unwrap_or_else(|| "`kerpin index list` shows what is".to_owned()))
    }
}

fn step(release: &mut Release, status: Status, reason: Option<&str>) -> bool {
    let is_forward = release.status < status;
    if is_forward {
        release.status = status;
        release.reason = reason.map(str::to_owned).or(release.reason.take());
    }
    is_forward
}
