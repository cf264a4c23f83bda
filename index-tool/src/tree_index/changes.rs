//! Changes the releases that an index already has: their status, tags, deprecations and signatures.

use std::slice;

use kerpin_core::internal::api::{Amended, Amendment, check_reason};
use kerpin_core::internal::fs::require_not_in_use;
use kerpin_core::internal::index::{INDEX_FILE, VersionList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::signatures::Signature;
use kerpin_core::{Iri, Release, Result, Status};
use semver::Version;

use super::edits::{self, Refused};
use super::listing::{listing_key, version_key};
use super::writer::Writer;
use crate::audit_log::Change;

impl Writer {
    /// Copies the statuses that `releases` have in a mirror's source index. The caller must call
    /// [`Self::finish`].
    pub(crate) fn copy_statuses(&self, iri: &Iri, releases: &[Release]) -> Result<bool> {
        self.edit_listing(iri, |list| {
            let mut is_changed = false;
            for Release { version, status, reason, .. } in releases {
                is_changed |=
                    edits::advance(iri, list, version, *status, reason.as_deref())?.changed;
            }
            Ok(is_changed)
        })
    }

    /// Changes the status of `version` to `status`, and returns whether the status changed.
    pub(crate) fn advance(
        &self,
        iri: &Iri,
        version: &Version,
        status: Status,
        reason: Option<&str>,
    ) -> Result<Result<bool, Refused>> {
        if let Err(error) = check_reason(reason) {
            return Ok(Err(Refused::OverLimit(error)));
        }
        let outcome =
            self.change(iri, |list| edits::advance(iri, list, version, status, reason))?;
        Ok(outcome.map(|amended| amended.changed))
    }

    pub(crate) fn amend(
        &self,
        iri: &Iri,
        amendment: &Amendment,
    ) -> Result<Result<Amended, Refused>> {
        self.change(iri, |list| edits::amend(iri, list, amendment))
    }

    /// Edits the version list of a project that the user specified. Calls [`Self::finish`] unless
    /// the edit is rejected.
    fn change(
        &self,
        iri: &Iri,
        edit: impl Fn(&mut VersionList) -> Result<Amended, Refused>,
    ) -> Result<Result<Amended, Refused>> {
        self.require_valid_project_list()?;
        let (mut last_change, mut without_change) = (None, None);
        let is_saved = self.edit_listing(iri, |list| {
            if list.versions.is_empty() && !self.has(&listing_key(iri))? {
                return Ok(false);
            }
            let outcome = edit(list);
            let is_changed = outcome.as_ref().is_ok_and(|amended| amended.changed);
            if is_changed {
                last_change = Some(outcome)
            } else {
                without_change = Some(outcome)
            }
            Ok(is_changed)
        })?;
        let outcome = if is_saved { last_change } else { without_change };
        let outcome = outcome.unwrap_or_else(|| Err(Refused::NoRelease(self.not_listed(iri))));
        if outcome.is_ok() {
            self.finish(slice::from_ref(iri))?;
        }
        Ok(outcome)
    }

    /// Removes every version, and then marks the project as removed in `index.json`.
    ///
    /// Returns whether anything changed.
    pub(crate) fn remove_project(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        self.require_valid_project_list()?;
        let hint = "restore the file from a backup, or delete the file and run this command again";
        let list = self
            .versions(iri)
            .map_err(|error| if error.is_unreachable() { error } else { error.hint(hint) })?;
        if list.is_none() && self.projects()?.status(iri).is_none() {
            return Err(self.not_listed(iri));
        }
        if let Some(directory) = self.backend.directory() {
            require_not_in_use(&directory.join(INDEX_FILE))?;
        }
        let had_releases = self.remove_releases(iri, reason)?;
        let is_marked = self.mark_as_removed(iri, reason)?;
        if list.is_none() {
            self.delete(&iri.index_folder())?;
        }
        self.finish(slice::from_ref(iri))?;
        Ok(had_releases || is_marked)
    }

    /// Copies the removal of a project from a mirror's source index. If the mirror never had the
    /// project, the removal still reserves the project's name.
    pub(crate) fn copy_removal(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        if self.has(&listing_key(iri))? {
            return self.remove_project(iri, reason);
        }
        let is_marked = self.mark_as_removed(iri, reason)?;
        self.log_changes(&[])?;
        Ok(is_marked)
    }

    fn mark_as_removed(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        self.edit_projects(|projects| {
            let Some(mut list) = projects.without(iri, reason) else { return Ok(None) };
            self.add_to_outbox(&mut list.unknown, vec![Change::project_removal(iri, reason)])?;
            projects.replacement(&list, LISTING.max).map(Some)
        })
    }

    pub(super) fn remove_releases(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        self.edit_listing(iri, |list| Ok(edits::remove_all(list, reason)))
    }

    /// Adds one signature, and then calls [`Self::finish`].
    pub(crate) fn sign(
        &self,
        iri: &Iri,
        version: Version,
        signature: Signature,
    ) -> Result<Result<(), Refused>> {
        self.require_valid_project_list()?;
        let outcome = self.add_signature(iri, version, signature)?;
        if outcome.is_ok() {
            self.finish(slice::from_ref(iri))?;
        }
        Ok(outcome)
    }

    /// Adds a publisher's signature, unless the release has too many signatures.
    pub(super) fn add_signature(
        &self,
        iri: &Iri,
        version: Version,
        signature: Signature,
    ) -> Result<Result<(), Refused>> {
        let (list, key) = (self.versions(iri)?.unwrap_or_default(), signature.key().to_string());
        if let Some(entry) = list.find(&version)
            && let Err(refused) = edits::require_room_for_signer(&entry.release, &key)
        {
            return Ok(Err(refused));
        }
        self.add_signatures(iri, &[(version, signature)]).map(Ok)
    }

    /// Stores signatures for releases of `iri`, and then adds their keys to the version list.
    pub(crate) fn add_signatures(
        &self,
        iri: &Iri,
        signatures: &[(Version, Signature)],
    ) -> Result<()> {
        self.each(signatures, |(version, signature)| {
            let key = format!("{}/{}", version_key(iri, version), signature.key().file_name());
            self.put(&key, signature.as_str().as_bytes())
        })?;
        self.edit_listing(iri, |list| {
            let mut is_changed = false;
            for (version, signature) in signatures {
                is_changed |= edits::add_signer(list, version, signature.key().to_string());
            }
            Ok(is_changed)
        })?;
        Ok(())
    }
}
