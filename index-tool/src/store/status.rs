//! Yanking and removing. A status only moves forward, and nothing else of an entry changes.

use kerpin_core::internal::index::{INDEX_FILE, VERSIONS_FILE, VersionList};
use kerpin_core::internal::model::did_you_mean;
use kerpin_core::{Error, ErrorKind, Iri, Release, Result, Status};
use semver::Version;

use super::{Store, Writer, is_entry_of};

impl Writer {
    /// Moves one version to `status`, and says whether it was not there yet.
    pub(crate) fn advance(
        &self,
        iri: &Iri,
        version: &Version,
        status: Status,
        reason: Option<&str>,
    ) -> Result<bool> {
        let mut list = self.listed(iri)?;
        let Some(position) =
            list.versions.iter().position(|entry| entry.release.version == *version)
        else {
            let versions: Vec<_> = list
                .versions
                .iter()
                .take(10)
                .map(|entry| entry.release.version.to_string())
                .collect();
            return Err(Error::new(
                ErrorKind::Input,
                format!("{} has no version {version} in this index", iri.short()),
            )
            .hint(format!("its newest are {}", versions.join(", "))));
        };
        let release = &mut list.versions[position].release;
        if release.status > status {
            return Err(Error::input(format!(
                "{} {version} is {}, and a status only moves forward",
                iri.short(),
                release.status
            ))
            .hint("publish a new version instead"));
        }
        let is_changed = step(release, status, reason);
        self.settle(iri, &list, is_changed)?;
        Ok(is_changed)
    }

    /// Removes every version, then marks the project; says whether it was not removed yet.
    pub(crate) fn remove_project(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        let mut list = self.listed(iri)?;
        let changed = list
            .versions
            .iter_mut()
            .map(|entry| usize::from(step(&mut entry.release, Status::Removed, reason)))
            .sum::<usize>();
        self.settle(iri, &list, changed > 0)?;

        let mut projects = self.projects()?;
        let Some(entry) = projects
            .projects
            .iter_mut()
            .find(|entry| is_entry_of(entry, iri) && entry.status != Status::Removed)
        else {
            return Ok(changed > 0);
        };
        (entry.status, entry.reason) = (Status::Removed, reason.map(str::to_owned));
        self.put_json(&projects, &self.root().join(INDEX_FILE))?;
        Ok(true)
    }

    /// The listing goes first, so that no reader is sent to files that are gone.
    fn settle(&self, iri: &Iri, list: &VersionList, is_changed: bool) -> Result<()> {
        if is_changed {
            self.put_json(list, &self.project_folder(iri).join(VERSIONS_FILE))?;
        }
        let mut removed =
            list.versions.iter().filter(|entry| entry.release.status == Status::Removed);
        removed
            .try_for_each(|entry| self.discard(&self.version_folder(iri, &entry.release.version)))
    }
}

impl Store {
    /// The listing of a project that a user named.
    pub(crate) fn listed(&self, iri: &Iri) -> Result<VersionList> {
        self.versions(iri)?.ok_or_else(|| {
            let known = self.iris().unwrap_or_default();
            let hint = did_you_mean(iri.short(), known.iter().map(|(iri, _)| iri.short()));
            Error::input(format!("{} is not in this index", iri.short()))
                .hint(hint.unwrap_or_else(|| "`kerpin index list` shows what is".to_owned()))
        })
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
