//! Edits the entries of a version list: their statuses, deprecations, tags and signers.
//!
//! These functions do no I/O. Each function expects a version list that is sorted newest first.

use kerpin_core::internal::api::{Amended, Amendment};
use kerpin_core::internal::index::{VersionEntry, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{as_range, best_release};
use kerpin_core::{Constraint, Deprecation, Error, Iri, Release, Status};
use semver::{Prerelease, Version};

const NO_ACTION_NEEDED: &str =
    "no action is needed, because clients never select a removed version";

/// The reason why a valid index rejected a change.
#[derive(Debug)]
pub(crate) enum Refused {
    /// The index does not have the project or the version.
    NoRelease(Error),
    /// The release exists, but it is yanked or removed, and that status forbids the change.
    ///
    /// A server sends this error's hints to its client, so they must not contain local paths.
    WrongStatus(Error),
    /// The change would exceed a limit on what a publisher may add.
    OverLimit(Error),
}

impl From<Refused> for Error {
    fn from(refused: Refused) -> Self {
        let (Refused::NoRelease(error) | Refused::WrongStatus(error) | Refused::OverLimit(error)) =
            refused;
        error
    }
}

fn position_of(list: &VersionList, version: &Version) -> Option<usize> {
    list.versions.binary_search_by(|entry| version.cmp(&entry.release.version)).ok()
}

/// Returns the entry of a version that the user specified.
pub(super) fn entry_of<'a>(
    iri: &Iri,
    list: &'a mut VersionList,
    version: &Version,
) -> Result<&'a mut VersionEntry, Refused> {
    if let Some(position) = position_of(list, version) {
        return Ok(&mut list.versions[position]);
    }
    let error = Error::input(format!("{} has no version {version} in this index", iri.short()));
    Err(Refused::NoRelease(error.hint(newest_versions_hint(list))))
}

/// Returns a hint that lists the newest versions, with the status of any that is not available.
fn newest_versions_hint(list: &VersionList) -> String {
    if list.versions.is_empty() {
        return "publish a version first".to_owned();
    }
    let mut newest = Vec::new();
    for Release { version, status, .. } in list.versions.iter().map(|it| &it.release).take(10) {
        newest.push(match status {
            Status::Available => version.to_string(),
            _ => format!("{version} ({status})"),
        });
    }
    format!("the newest versions in this index are {}", newest.join(", "))
}

/// Returns the error for a release whose status forbids `action`, such as "tagged".
pub(super) fn wrong_status(iri: &Iri, release: &Release, action: &str, hint: &str) -> Refused {
    let (name, version, standing) = (iri.short(), &release.version, release.standing());
    let message = format!("{name} {version} is {standing}, so it cannot be {action}");
    Refused::WrongStatus(Error::input(message).hint(hint))
}

/// Returns a hint that suggests an available version for the command `verb`, such as "tag".
pub(super) fn available_version_hint(list: &VersionList, verb: &str) -> String {
    match best_release(&list.versions, |entry| &entry.release).map(|entry| &entry.release) {
        Some(Release { version, status: Status::Available, .. }) => {
            format!("{verb} an available version, such as {version}")
        }
        _ => format!("no version is available, so publish a new version and {verb} that version"),
    }
}

/// Changes the status of `version` to `status`.
pub(super) fn advance(
    iri: &Iri,
    list: &mut VersionList,
    version: &Version,
    status: Status,
    reason: Option<&str>,
) -> Result<Amended, Refused> {
    let entry = entry_of(iri, list, version)?;
    // A status only advances from available to yanked to removed.
    if entry.release.status > status {
        return Err(wrong_status(iri, &entry.release, &status.to_string(), NO_ACTION_NEEDED));
    }
    Ok(Amended { versions: vec![version.clone()], changed: advance_entry(entry, status, reason) })
}

/// Marks every release as removed, and returns whether any release changed.
pub(super) fn remove_all(list: &mut VersionList, reason: Option<&str>) -> bool {
    let mut is_changed = false;
    for entry in &mut list.versions {
        is_changed |= advance_entry(entry, Status::Removed, reason);
    }
    is_changed
}

/// Advances the status of `entry` to `status`, and returns whether the entry changed.
fn advance_entry(entry: &mut VersionEntry, status: Status, reason: Option<&str>) -> bool {
    // Kerpin reads an unknown status as yanked, but other clients need the literal value `yanked`.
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

/// Adds `key` to the signers of `version`, and returns whether the list changed.
pub(super) fn add_signer(list: &mut VersionList, version: &Version, key: String) -> bool {
    let Some(position) = position_of(list, version) else { return false };
    let signers = &mut list.versions[position].release.signers;
    let is_new = !signers.contains(&key);
    if is_new {
        signers.push(key);
        signers.sort();
    }
    is_new
}

pub(super) fn amend(
    iri: &Iri,
    list: &mut VersionList,
    amendment: &Amendment,
) -> Result<Amended, Refused> {
    match amendment {
        Amendment::Deprecate { versions, deprecation } => {
            deprecate(iri, list, versions, deprecation.as_ref())
        }
        Amendment::Tag { name, version: None } => {
            let versions = move_tag(list, name, None);
            Ok(Amended { changed: !versions.is_empty(), versions })
        }
        Amendment::Tag { name, version: Some(version) } => {
            let hint = available_version_hint(list, "tag");
            let release = &entry_of(iri, list, version)?.release;
            if release.status != Status::Available {
                return Err(wrong_status(iri, release, "tagged", &hint));
            }
            require_room_for_tag(iri, list, name)?;
            let versions = vec![version.clone()];
            Ok(Amended { changed: move_tag(list, name, Some(version)) != versions, versions })
        }
    }
}

fn require_room_for_tag(iri: &Iri, list: &VersionList, name: &str) -> Result<(), Refused> {
    let tags: Vec<_> = list.versions.iter().flat_map(|entry| &entry.release.tags).collect();
    if tags.iter().any(|tag| *tag == name) {
        return Ok(());
    }
    let outcome = limits::TAGS.check_field(tags.len() + 1, "delete a tag that is no longer used");
    outcome.map_err(|error| {
        Refused::OverLimit(error.context(format!("{} has too many tags", iri.short())))
    })
}

/// Fails if a signature by `key` would give `release` too many signatures.
pub(super) fn require_room_for_signer(release: &Release, key: &str) -> Result<(), Refused> {
    if release.signers.iter().any(|signer| signer == key) {
        return Ok(());
    }
    let hint = "sign with a key that has already signed the release, or publish a new version";
    let context = format!("version {} has too many signatures", release.version);
    let outcome = limits::SIGNERS.check_field(release.signers.len() + 1, hint);
    outcome.map_err(|error| Refused::OverLimit(error.context(context)))
}

fn deprecate(
    iri: &Iri,
    list: &mut VersionList,
    constraint: &Constraint,
    deprecation: Option<&Deprecation>,
) -> Result<Amended, Refused> {
    let mut amended = Amended { versions: Vec::new(), changed: false };
    let mut newest_removed = None;
    for release in list.versions.iter_mut().map(|entry| &mut entry.release) {
        // Unlike a dependency's constraint, this range also matches the pre-releases inside it.
        let stable = Version { pre: Prerelease::EMPTY, ..release.version.clone() };
        let is_in_range = !constraint.as_str().starts_with('=') && constraint.matches(&stable);
        if !is_in_range && !constraint.matches(&release.version) {
            continue;
        }
        if release.status == Status::Removed {
            newest_removed.get_or_insert_with(|| release.clone());
            continue;
        }
        amended.changed |= release.deprecation.as_deref() != deprecation;
        release.deprecation = deprecation.cloned().map(Box::new);
        amended.versions.push(release.version.clone());
    }
    if !amended.versions.is_empty() {
        return Ok(amended);
    }
    if let Some(release) = newest_removed {
        let action = if deprecation.is_some() { "deprecated" } else { "changed" };
        return Err(wrong_status(iri, &release, action, NO_ACTION_NEEDED));
    }
    let range = as_range(constraint.as_str());
    let message = format!("no version of {} in this index matches `{range}`", iri.short());
    Err(Refused::NoRelease(Error::input(message).hint(newest_versions_hint(list))))
}

/// Moves the tag `name` to the version `to`, or deletes the tag if `to` is `None`.
///
/// Returns the versions that had the tag before.
pub(crate) fn move_tag(list: &mut VersionList, name: &str, to: Option<&Version>) -> Vec<Version> {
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::tree_index::listing::tests::{column, list, units};

    fn version(text: &str) -> Version {
        text.parse().unwrap()
    }

    fn tag(list: &mut VersionList, to: Option<&str>) -> Result<(Vec<Version>, bool), Refused> {
        let amendment = Amendment::Tag { name: "approved".to_owned(), version: to.map(version) };
        amend(&units(), list, &amendment).map(|amended| (amended.versions, amended.changed))
    }

    #[test]
    fn a_status_only_moves_forward() {
        for (before, wanted, is_changed, after) in [
            ("available", Status::Yanked, Some(true), "yanked"),
            ("available", Status::Removed, Some(true), "removed"),
            ("yanked", Status::Yanked, Some(false), "yanked"),
            ("yanked", Status::Removed, Some(true), "removed"),
            ("removed", Status::Removed, Some(false), "removed"),
            ("removed", Status::Yanked, None, "removed"),
            ("quarantined", Status::Yanked, Some(true), "yanked"),
        ] {
            let mut list = list(&[("1.0.0", json!({"status": before}))]);
            match advance(&units(), &mut list, &version("1.0.0"), wanted, None) {
                Ok(amended) => {
                    assert_eq!(Some(amended.changed), is_changed, "{before} to {wanted}")
                }
                Err(refused) => {
                    assert!(matches!(refused, Refused::WrongStatus(_)) && is_changed.is_none())
                }
            }
            assert_eq!(column(&list, "status"), json!([after]));
        }
    }

    #[test]
    fn the_error_for_an_unknown_version_lists_the_newest_versions() {
        let mut list = list(&[("2.0.0", json!({})), ("1.0.0", json!({"status": "removed"}))]);
        let outcome = advance(&units(), &mut list, &version("3.0.0"), Status::Yanked, None);
        let Err(Refused::NoRelease(error)) = outcome else { panic!("{outcome:?}") };
        assert_eq!(error.hints(), ["the newest versions in this index are 2.0.0, 1.0.0 (removed)"]);
    }

    #[test]
    fn removal_clears_tags_and_signers_and_keeps_the_old_reason_by_default() {
        let entry =
            json!({"status": "yanked", "reason": "old", "tags": ["beta"], "signers": ["k"]});
        for (reason, expected) in [(None, "old"), (Some("new"), "new")] {
            let mut list = list(&[("1.0.0", entry.clone())]);
            assert!(remove_all(&mut list, reason));
            assert!(!remove_all(&mut list, Some("later")));
            assert_eq!(column(&list, "reason"), json!([expected]));
            let release = &list.versions[0].release;
            assert!(release.tags.is_empty() && release.signers.is_empty());
        }
    }

    #[test]
    fn a_tag_names_one_available_release() {
        let yanked = json!({"status": "yanked"});
        let mut list =
            list(&[("3.0.0", yanked), ("2.0.0", json!({"tags": ["beta"]})), ("1.0.0", json!({}))]);
        assert_eq!(tag(&mut list, Some("1.0.0")).unwrap(), (vec![version("1.0.0")], true));
        assert!(!tag(&mut list, Some("1.0.0")).unwrap().1);
        assert!(tag(&mut list, Some("2.0.0")).unwrap().1);
        assert!(tag(&mut list, Some("3.0.0")).is_err() && tag(&mut list, Some("4.0.0")).is_err());
        assert_eq!(column(&list, "tags"), json!([null, ["approved", "beta"], null]));
        assert_eq!(tag(&mut list, None).unwrap(), (vec![version("2.0.0")], true));
        assert_eq!(tag(&mut list, None).unwrap(), (Vec::new(), false));
    }

    #[test]
    fn a_deprecated_range_includes_pre_releases_and_excludes_removed_releases() {
        let original = list(&[
            ("2.0.0", json!({})),
            ("1.1.0", json!({"status": "yanked"})),
            ("1.1.0-rc.1", json!({})),
            ("1.0.0", json!({"status": "removed"})),
        ]);
        let deprecation = Deprecation::new("2026-01-01".parse().unwrap(), None);
        for (constraint, expected) in [
            ("<2", &["1.1.0", "1.1.0-rc.1"][..]),
            ("=1.1.0", &["1.1.0"]),
            ("=1.1.0-rc.1", &["1.1.0-rc.1"]),
            ("*", &["2.0.0", "1.1.0", "1.1.0-rc.1"]),
        ] {
            let (mut list, constraint) = (original.clone(), constraint.parse().unwrap());
            for (deprecation, is_changed) in
                [(Some(&deprecation), true), (Some(&deprecation), false), (None, true)]
            {
                let amended = deprecate(&units(), &mut list, &constraint, deprecation).unwrap();
                assert_eq!(
                    json!([amended.versions, amended.changed]),
                    json!([expected, is_changed])
                );
            }
            assert_eq!(json!(list), json!(original));
        }
        let removed = "=1.0.0".parse().unwrap();
        assert!(deprecate(&units(), &mut original.clone(), &removed, Some(&deprecation)).is_err());
    }

    #[test]
    fn signers_are_sorted_and_listed_once() {
        let mut list = list(&[("2.0.0", json!({})), ("1.0.0", json!({}))]);
        let added = [("1.0.0", "b"), ("1.0.0", "a"), ("1.0.0", "b"), ("3.0.0", "a")]
            .map(|(text, key)| add_signer(&mut list, &version(text), key.to_owned()));
        assert_eq!(added, [true, true, false, false]);
        assert_eq!(column(&list, "signers"), json!([null, ["a", "b"]]));
    }
}
