//! Following a source's tags and deprecations in a mirror, without undoing the mirror's own.
//!
//! The listing remembers what the source said last. Whatever differs from that here was set here, and stays.

use std::collections::{BTreeMap, BTreeSet};

use kerpin_core::internal::index::VersionList;
use kerpin_core::{Deprecation, Iri, Result};
use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Writer;
use super::amend::move_tag;
use super::listing::Edit;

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
        for release in
            list.versions.iter().map(|entry| &entry.release).filter(|it| here.contains(&it.version))
        {
            notes
                .tags
                .extend(release.tags.iter().map(|tag| (tag.clone(), release.version.clone())));
            notes.deprecations.extend(
                release.deprecation.as_deref().map(|it| (release.version.clone(), it.clone())),
            );
        }
        notes
    }

    fn remembered_in(list: &VersionList) -> Self {
        list.unknown.get(KEY).unwrap_or_default()
    }
}

/// Whether the source has changed any since they were last followed, counting its releases that are not here yet.
pub(crate) fn has_notes_to_follow(ours: &VersionList, theirs: &VersionList) -> bool {
    Notes::of(theirs, theirs) != Notes::remembered_in(ours)
}

impl Writer {
    /// Gives a line for each change.
    pub(crate) fn follow(&self, iri: &Iri, source: &VersionList) -> Result<Vec<String>> {
        self.edit_listing(&iri.index_folder(), |list| {
            let Some(list) = list else { return Ok((Edit::Keep, Vec::new())) };
            let (base, ours, theirs) =
                (Notes::remembered_in(list), Notes::of(list, list), Notes::of(source, list));
            let (name, mut lines) = (iri.short(), Vec::new());
            if base == theirs {
                return Ok((Edit::Keep, lines));
            }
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
            Ok((Edit::Save, lines))
        })
    }
}
