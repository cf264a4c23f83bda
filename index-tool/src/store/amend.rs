//! Changing what an index says about releases that it has: deprecations and tags.

use std::slice;

use kerpin_core::internal::index::VersionList;
use kerpin_core::internal::model::{LATEST_TAG, VersionSelector};
use kerpin_core::{Constraint, Deprecation, Error, Iri, Result, Status};
use semver::{Prerelease, Version};
use serde::{Deserialize, Serialize};

use super::Writer;
use super::listing::Edit;
use super::status::no_such_version;

/// It is repeated for each release, and shown on one line.
const LONGEST_REASON: usize = 1000;

pub(crate) enum Amendment {
    /// `None` takes it back.
    Deprecate { versions: Constraint, deprecation: Option<Deprecation> },
    /// `None` deletes the tag.
    Tag { name: String, version: Option<Version> },
}

/// The releases that an amendment is about, newest first.
#[derive(Serialize, Deserialize)]
pub(crate) struct Amended {
    pub(crate) versions: Vec<Version>,
    pub(crate) changed: bool,
}

impl Amendment {
    /// Refuses one that no index could take.
    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Tag { name, .. } if name.eq_ignore_ascii_case(LATEST_TAG) => {
                Err(Error::input(format!(
                    "`{LATEST_TAG}` always names the newest available release, and cannot be set"
                ))
                .hint("choose another name, such as `approved`"))
            }
            Self::Tag { name, .. } => match name.parse() {
                Ok(VersionSelector::Tag(_)) => Ok(()),
                Ok(VersionSelector::Constraint(_)) => Err(Error::input(format!(
                    "`{name}` cannot be a tag, because it is a version constraint"
                ))
                .hint("choose a word, such as `approved` or `v1-lts`")),
                Err(_) => Err(Error::input(format!("`{name}` cannot be a tag"))
                    .hint("use up to 64 letters, digits, `-`, `.` and `_`, with a letter first")),
            },
            Self::Deprecate {
                deprecation: Some(Deprecation { reason: Some(reason), .. }), ..
            } if reason.chars().count() > LONGEST_REASON => {
                Err(Error::input(format!("the reason is longer than {LONGEST_REASON} characters"))
                    .hint("link to the rest"))
            }
            _ => Ok(()),
        }
    }

    fn apply(&self, iri: &Iri, list: &mut VersionList) -> Result<Amended> {
        match self {
            Self::Deprecate { versions, deprecation } => {
                deprecate(iri, list, versions, deprecation.as_ref())
            }
            Self::Tag { name, version: None } => {
                let versions = move_tag(list, name, None);
                Ok(Amended { changed: !versions.is_empty(), versions })
            }
            Self::Tag { name, version: Some(version) } => {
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
                .and_then(|list| amendment.apply(iri, list));
            Ok((Edit::save_if(outcome.as_ref().is_ok_and(|amended| amended.changed)), outcome))
        })?;
        if outcome.is_ok() {
            self.finish(slice::from_ref(iri))?;
        }
        Ok(outcome)
    }
}
