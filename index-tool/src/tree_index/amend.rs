//! Changing what an index says about releases that it has: deprecations and tags.

use std::slice;

use kerpin_core::internal::api::{Amended, Amendment};
use kerpin_core::internal::index::VersionList;
use kerpin_core::{Constraint, Deprecation, Error, Iri, Result, Status};
use semver::{Prerelease, Version};

use super::Writer;
use super::listing::Edit;
use super::status::no_such_version;

fn amend(iri: &Iri, list: &mut VersionList, amendment: &Amendment) -> Result<Amended> {
    match amendment {
        Amendment::Deprecate { versions, deprecation } => {
            deprecate(iri, list, versions, deprecation.as_ref())
        }
        Amendment::Tag { name, version: None } => {
            let versions = move_tag(list, name, None);
            Ok(Amended { changed: !versions.is_empty(), versions })
        }
        Amendment::Tag { name, version: Some(version) } => {
            let release =
                &list.find(version).ok_or_else(|| no_such_version(iri, version, list))?.release;
            if release.status != Status::Available {
                let message = format!(
                    "{} {version} is {}, so nobody could add it",
                    iri.short(),
                    release.standing()
                );
                return Err(Error::input(message).hint("tag an available version"));
            }
            let versions = vec![version.clone()];
            Ok(Amended { changed: move_tag(list, name, Some(version)) != versions, versions })
        }
    }
}

fn deprecate(
    iri: &Iri,
    list: &mut VersionList,
    constraint: &Constraint,
    deprecation: Option<&Deprecation>,
) -> Result<Amended> {
    let mut amended = Amended { versions: Vec::new(), changed: false };
    for release in list.versions.iter_mut().map(|entry| &mut entry.release) {
        // Unlike a usage, a range means the pre-releases in it too.
        let stable = Version { pre: Prerelease::EMPTY, ..release.version.clone() };
        let is_in_range = !constraint.as_str().starts_with('=') && constraint.matches(&stable);
        let is_meant = is_in_range || constraint.matches(&release.version);
        if is_meant && release.status != Status::Removed {
            amended.changed |= release.deprecation.as_deref() != deprecation;
            release.deprecation = deprecation.cloned().map(Box::new);
            amended.versions.push(release.version.clone());
        }
    }
    if amended.versions.is_empty() {
        return Err(Error::input(format!(
            "no version of {} in this index matches `{constraint}`",
            iri.short()
        ))
        .hint(format!("`kerpin info {}` lists its versions", iri.for_shell())));
    }
    Ok(amended)
}

/// Gives the versions that had the tag before.
pub(super) fn move_tag(list: &mut VersionList, name: &str, to: Option<&Version>) -> Vec<Version> {
    let mut before = Vec::new();
    for release in list.versions.iter_mut().map(|entry| &mut entry.release) {
        if let Some(position) = release.tags.iter().position(|tag| tag == name) {
            release.tags.remove(position);
            before.push(release.version.clone());
        }
        if to == Some(&release.version) {
            release.tags.push(name.to_owned());
            release.tags.sort();
        }
    }
    before
}

impl Writer {
    /// The inner error is a refusal, where the outer is a fault of the index.
    pub(crate) fn amend(&self, iri: &Iri, amendment: &Amendment) -> Result<Result<Amended>> {
        let outcome = self.edit_listing(&iri.index_folder(), |list| {
            let outcome = list
                .as_mut()
                .ok_or_else(|| self.not_listed(iri))
                .and_then(|list| amend(iri, list, amendment));
            Ok((Edit::save_if(outcome.as_ref().is_ok_and(|amended| amended.changed)), outcome))
        })?;
        if outcome.is_ok() {
            self.finish(slice::from_ref(iri))?;
        }
        Ok(outcome)
    }
}
