//! Locates a project's files, and keeps its `versions.json` within the size that clients accept.

use std::cmp::Reverse;
use std::collections::HashMap;

use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{ProjectDirectory, VersionEntry, VersionList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::{Iri, Result, Status};
use semver::Version;

/// The key under which `versions.json` stores the IRI of a project in `_iri/`.
///
/// The directory name is a digest, which cannot be reversed. `repair` needs the IRI to complete an
/// `add` that was killed just before it wrote `index.json`.
pub(super) const IRI_KEY: &str = "iri";

/// The size up to which a list may grow by new releases. The rest of the limit is reserved for
/// yanks and removals, which must always be possible.
pub(super) const SIZE_LIMIT_FOR_ADDING: u64 = LISTING.max - (2 << 20);

pub(crate) fn listing_key(iri: &Iri) -> String {
    ProjectDirectory::of(iri).versions_file()
}

pub(crate) fn version_key(iri: &Iri, version: &Version) -> String {
    format!("{}/{version}", ProjectDirectory::of(iri))
}

pub(crate) fn by_version(list: &VersionList) -> HashMap<&Version, &VersionEntry> {
    list.versions.iter().map(|entry| (&entry.release.version, entry)).collect()
}

/// Returns the entries that are not removed. Only those entries have files.
pub(crate) fn live_entries(list: &VersionList) -> impl Iterator<Item = &VersionEntry> {
    list.versions.iter().filter(|entry| entry.release.status != Status::Removed)
}

/// Serializes `list` in at most `limit` bytes, or returns `None` if that is impossible.
///
/// If the text is too long, `exports` fields are dropped: first from removed and yanked releases,
/// and then the longest. Clients fall back to reading the exports from the manifests.
pub(super) fn fit_within(list: &mut VersionList, limit: u64) -> Result<Option<String>> {
    let size = |exports: &Option<Vec<String>>| -> u64 {
        exports.iter().flatten().map(|name| name.len() as u64 + 4).sum()
    };
    loop {
        let text = pretty_json(&list)?;
        let Some(mut excess) = (text.len() as u64).checked_sub(limit + 1) else {
            return Ok(Some(text));
        };
        let mut entries: Vec<_> =
            list.versions.iter_mut().filter(|it| size(&it.exports) > 0).collect();
        if entries.is_empty() {
            return Ok(None);
        }
        entries.sort_by_cached_key(|it| Reverse((it.release.status, size(&it.exports))));
        for entry in entries {
            let Some(left) = excess.checked_sub(size(&entry.exports.take())) else { break };
            excess = left;
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use kerpin_core::Digest;
    use kerpin_core::internal::fs::Text;
    use serde_json::{Value, json};

    use super::*;

    pub(crate) fn units() -> Iri {
        Iri::from_argument("acme/units").unwrap()
    }

    pub(crate) fn parse(text: &str) -> VersionList {
        VersionList::parse(&Text::decode(text.as_bytes(), "versions.json").unwrap()).unwrap()
    }

    /// Builds a version list. Each item is a version and the extra fields of its entry.
    pub(crate) fn list(entries: &[(&str, Value)]) -> VersionList {
        let mut versions = Vec::new();
        for (version, fields) in entries {
            let digest = Digest::of(version);
            let mut entry =
                json!({"version": version, "usage": [], "kpar_size": 1, "kpar_digest": digest});
            for (key, value) in fields.as_object().unwrap() {
                entry[key] = value.clone();
            }
            versions.push(entry);
        }
        parse(&json!({"versions": versions}).to_string())
    }

    /// Returns the serialized value of `key` in each entry.
    pub(crate) fn column(list: &VersionList, key: &str) -> Value {
        list.versions.iter().map(|entry| json!(entry)[key].clone()).collect()
    }

    #[test]
    fn exports_are_dropped_from_yanked_releases_first_and_then_by_size() {
        let full = list(&[
            ("3.0.0", json!({"exports": ["a".repeat(100)]})),
            ("2.0.0", json!({"exports": ["b".repeat(500)]})),
            ("1.0.0", json!({"exports": ["c".repeat(50)], "status": "yanked"})),
        ]);
        let size = pretty_json(&full).unwrap().len() as u64;
        for (excess, kept) in [
            (0, [true, true, true]),
            (1, [true, true, false]),
            (200, [true, false, false]),
            (680, [false, false, false]),
        ] {
            let text = fit_within(&mut full.clone(), size - excess).unwrap().unwrap();
            assert!(text.len() as u64 <= size - excess);
            let found: Vec<_> =
                parse(&text).versions.iter().map(|it| it.exports.is_some()).collect();
            assert_eq!(found, kept, "{excess} bytes too many");
        }
        assert_eq!(fit_within(&mut full.clone(), 100).unwrap(), None);
    }

    #[test]
    fn keys_follow_the_layout() {
        assert_eq!(listing_key(&units()), "acme/units/versions.json");
        assert_eq!(version_key(&units(), &Version::new(1, 2, 3)), "acme/units/1.2.3");
        assert!(listing_key(&Iri::parse("urn:example:lib").unwrap()).starts_with("_iri/"));
        let names = ["acme", "_iri", "lost+found", ".git"];
        assert_eq!(names.map(ProjectDirectory::is_parent), [true, true, false, false]);
    }
}
