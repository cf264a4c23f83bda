//! Following a source's tags and deprecations in a mirror, without undoing the mirror's own.
//!
//! The listing remembers what the source said last. Whatever differs from that here was set here, and stays.

use std::collections::{BTreeMap, BTreeSet};

use kerpin_core::internal::index::VersionList;
use kerpin_core::{Deprecation, Iri};
use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::tree_index::move_tag;

const KEY: &str = "mirrored";

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Notes {
    tags: BTreeMap<String, Version>,
    deprecations: BTreeMap<Version, Deprecation>,
}

impl Notes {
    /// What `list` says of the versions that are `here`.
    fn of(list: &VersionList, here: &VersionList) -> Self {
        let here: BTreeSet<_> = here.versions.iter().map(|entry| &entry.release.version).collect();
        let mut notes = Self::default();
        for release in list.versions.iter().map(|entry| &entry.release) {
            if !here.contains(&release.version) {
                continue;
            }
            for tag in &release.tags {
                notes.tags.insert(tag.clone(), release.version.clone());
            }
            if let Some(deprecation) = release.deprecation.as_deref() {
                notes.deprecations.insert(release.version.clone(), deprecation.clone());
            }
        }
        notes
    }

    fn remembered_in(list: &VersionList) -> Self {
        list.unknown.get(KEY).unwrap_or_default()
    }
}

/// Whether the source has changed any since they were last followed, counting its releases that are not here yet.
pub(super) fn has_notes_to_follow(ours: &VersionList, theirs: &VersionList) -> bool {
    Notes::of(theirs, theirs) != Notes::remembered_in(ours)
}

/// Applies the source's changes to `list`, and returns a line for each. `None` if the source is as before.
pub(super) fn follow_notes(
    iri: &Iri,
    list: &mut VersionList,
    source: &VersionList,
) -> Option<Vec<String>> {
    let (base, theirs) = (Notes::remembered_in(list), Notes::of(source, list));
    if base == theirs {
        return None;
    }
    let (ours, name, mut lines) = (Notes::of(list, list), iri.short(), Vec::new());
    for tag in base.tags.keys().chain(theirs.tags.keys()).collect::<BTreeSet<_>>() {
        let (old, new) = (base.tags.get(tag), theirs.tags.get(tag));
        if ours.tags.get(tag) == old && old != new {
            move_tag(list, tag, new);
            lines.push(match new {
                Some(version) => format!("{name} {version} is now tagged {tag}"),
                None => format!("{name} has no tag {tag} any more"),
            });
        }
    }
    for release in list.versions.iter_mut().map(|entry| &mut entry.release) {
        let version = &release.version;
        let (old, new) = (base.deprecations.get(version), theirs.deprecations.get(version));
        if release.deprecation.as_deref() == old && old != new {
            release.deprecation = new.cloned().map(Box::new);
            lines.push(match new {
                Some(deprecation) => format!("{name} {version} is {deprecation}"),
                None => format!("{name} {version} is not deprecated any more"),
            });
        }
    }
    if theirs == Notes::default() {
        list.unknown.remove(KEY)
    } else {
        list.unknown.set(KEY, json!(theirs))
    }
    Some(lines)
}
