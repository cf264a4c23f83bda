//! Copies tags and deprecations to a mirror, without overwriting the mirror's local changes.
//!
//! This is a three-way merge. The mirror's version list stores the values that the source index had
//! at the last run. A value that differs from the stored value was changed locally, and is kept.

use std::collections::{BTreeMap, BTreeSet};

use kerpin_core::internal::index::VersionList;
use kerpin_core::{Deprecation, Iri};
use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::tree_index::move_tag;

const KEY: &str = "mirrored";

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

/// Whether the source's annotations have changed since the last run. This includes annotations on
/// releases that the mirror does not have yet.
pub(super) fn has_new_annotations(local: &VersionList, remote: &VersionList) -> bool {
    Annotations::of(remote, remote) != Annotations::last_copied(local)
}

/// Applies the source's changes to `list`, and returns a description of each change.
///
/// Returns `None` if the source's annotations have not changed.
pub(super) fn merge_annotations(
    iri: &Iri,
    list: &mut VersionList,
    source: &VersionList,
) -> Option<Vec<String>> {
    let (base, remote) = (Annotations::last_copied(list), Annotations::of(source, list));
    if base == remote {
        return None;
    }
    let (local, name, mut lines) = (Annotations::of(list, list), iri.short(), Vec::new());
    for tag in base.tags.keys().chain(remote.tags.keys()).collect::<BTreeSet<_>>() {
        let (old, new) = (base.tags.get(tag), remote.tags.get(tag));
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
