//! Copies tags and deprecations to a mirror, without overwriting the mirror's local changes.
//!
//! This is a three-way merge. The mirror's version list stores the values that the source index had
//! at the last run. A value that differs from the stored value was changed locally, and is kept.

use std::collections::{BTreeMap, BTreeSet};

use kerpin_core::internal::index::{IndexUrl, VersionList};
use kerpin_core::{Deprecation, Digest, Iri};
use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::mode::Mode;
use crate::tree_index::{live_entries, move_tag};

pub(super) const KEY: &str = "mirrored";
/// The key of a [`BackupRecord`].
const BACKUP_KEY: &str = "upstream_mirrored";

/// The tags and deprecations of a project.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Annotations {
    tags: BTreeMap<String, Version>,
    deprecations: BTreeMap<Version, Deprecation>,
}

impl Annotations {
    /// Returns the annotations in `list`, for only the versions that `mirror` has.
    fn of(list: &VersionList, mirror: &VersionList) -> Self {
        let mirror: BTreeSet<_> =
            mirror.versions.iter().map(|entry| &entry.release.version).collect();
        let mut annotations = Self::default();
        for release in list.versions.iter().map(|entry| &entry.release) {
            if !mirror.contains(&release.version) {
                continue;
            }
            for tag in &release.tags {
                annotations.tags.insert(tag.clone(), release.version.clone());
            }
            if let Some(deprecation) = release.deprecation.as_deref() {
                annotations.deprecations.insert(release.version.clone(), deprecation.clone());
            }
        }
        annotations
    }

    fn last_copied(list: &VersionList) -> Self {
        list.unknown.get(KEY).unwrap_or_default()
    }
}

/// In a backup, [`KEY`] describes the index that was backed up. That index may itself be a mirror or
/// have an upstream index, and then needs its own stored values again after a restore.
#[derive(PartialEq, Serialize, Deserialize)]
struct BackupRecord {
    /// The digest of the address that was backed up. The address itself may be private.
    source: String,
    mirrored: Annotations,
}

fn address_digest(url: &IndexUrl) -> String {
    Digest::of(url.prefix()).to_string()
}

/// Returns the stored values of the original index, if `list` is from a backup that has now taken
/// the place of that index.
fn restored_values(list: &VersionList, url: &IndexUrl, mode: Mode) -> Option<Annotations> {
    let record: BackupRecord = list.unknown.get(BACKUP_KEY)?;
    let is_restored = match mode {
        Mode::Backup => false,
        Mode::Copy => record.source != address_digest(url),
        Mode::ReadThrough => true,
    };
    is_restored.then_some(record.mirrored)
}

/// Stores in `backup` what `source`, which is from the index at `url`, last copied from its own
/// source. Returns whether `backup` changed.
pub(super) fn back_up_stored_values(
    backup: &mut VersionList,
    source: &VersionList,
    url: &IndexUrl,
) -> bool {
    let mirrored = match source.unknown.get::<BackupRecord>(BACKUP_KEY) {
        Some(record) => record.mirrored,
        None => Annotations::last_copied(source),
    };
    // If the source has no local changes, `KEY` has the same values.
    let has_local_changes = mirrored != Annotations::of(source, source);
    let record = has_local_changes.then(|| BackupRecord { source: address_digest(url), mirrored });
    if backup.unknown.get(BACKUP_KEY) == record {
        return false;
    }
    match record {
        Some(record) => backup.unknown.set(BACKUP_KEY, json!(record)),
        None => backup.unknown.remove(BACKUP_KEY),
    }
    true
}

/// Whether [`merge_annotations`] may change `local`. This includes annotations on releases that the
/// mirror does not have yet.
pub(super) fn needs_merge(
    local: &VersionList,
    remote: &VersionList,
    url: &IndexUrl,
    mode: Mode,
) -> bool {
    restored_values(local, url, mode).is_some()
        || Annotations::of(remote, remote) != Annotations::last_copied(local)
}

/// Applies the source's changes to `list`, and returns a description of each change.
///
/// Returns `None` if `list` is unchanged.
pub(super) fn merge_annotations(
    iri: &Iri,
    list: &mut VersionList,
    source: &VersionList,
    url: &IndexUrl,
    mode: Mode,
) -> Option<Vec<String>> {
    let (mut base, remote) = (Annotations::last_copied(list), Annotations::of(source, list));
    if let Some(restored) = restored_values(list, url, mode) {
        list.unknown.remove(BACKUP_KEY);
        base = restored;
    } else if base == remote {
        return None;
    }
    let (local, name, mut lines) = (Annotations::of(list, list), iri.short(), Vec::new());
    let live: BTreeSet<_> = live_entries(list).map(|entry| entry.release.version.clone()).collect();
    for tag in base.tags.keys().chain(remote.tags.keys()).collect::<BTreeSet<_>>() {
        // A removal deletes the release's tags, which is not a local change to those tags.
        let is_live = |version: &&Version| live.contains(version);
        let (old, new) = (base.tags.get(tag).filter(is_live), remote.tags.get(tag).filter(is_live));
        if local.tags.get(tag) == old && old != new {
            move_tag(list, tag, new);
            lines.push(match new {
                Some(version) => format!("{name} {version} is now tagged {tag}"),
                None => format!("{name} no longer has the tag {tag}"),
            });
        }
    }
    for release in list.versions.iter_mut().map(|entry| &mut entry.release) {
        let version = &release.version;
        let (old, new) = (base.deprecations.get(version), remote.deprecations.get(version));
        if release.deprecation.as_deref() == old && old != new {
            release.deprecation = new.cloned().map(Box::new);
            lines.push(match new {
                Some(deprecation) => format!("{name} {version} is {deprecation}"),
                None => format!("{name} {version} is no longer deprecated"),
            });
        }
    }
    if remote == Annotations::default() {
        list.unknown.remove(KEY)
    } else {
        list.unknown.set(KEY, json!(remote))
    }
    Some(lines)
}
