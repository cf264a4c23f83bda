//! Where a project's files are, and writing a `versions.json` that its readers will accept.

use std::cmp::Reverse;

use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{HASHED_DIRECTORY, ProjectDirectory, VersionEntry, VersionList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::{Iri, Result, Status};
use semver::Version;

/// A project's web page, which `index site` may put beside its listing.
pub(crate) const PAGE_FILE: &str = "index.html";

/// The name of an `_iri` directory does not give its IRI back, so its `versions.json` says it too.
/// That lets `repair` finish an `add` that was killed just before `index.json`.
pub(super) const IRI_KEY: &str = "iri";

/// The rest of the limit is kept for yanks and removals, which must always be possible.
pub(super) const ROOM_FOR_RELEASES: u64 = LISTING.max - (2 << 20);

/// Whether a top-level directory of this name could hold projects.
pub(crate) fn is_publisher_directory(name: &str) -> bool {
    name == HASHED_DIRECTORY || ProjectDirectory::parse(name, "any").is_some()
}

pub(crate) fn listing_key(iri: &Iri) -> String {
    ProjectDirectory::of(iri).versions_file()
}

pub(crate) fn version_key(iri: &Iri, version: &Version) -> String {
    format!("{}/{version}", ProjectDirectory::of(iri))
}

/// The entries that are not removed, and so have files.
pub(crate) fn live_entries(list: &VersionList) -> impl Iterator<Item = &VersionEntry> {
    list.versions.iter().filter(|entry| entry.release.status != Status::Removed)
}

/// The text of `list` in at most `limit` bytes, or `None` if it cannot fit.
///
/// To make it fit, the `exports` of removed and yanked releases are dropped first, and then the longest.
/// Clients read those from the manifests.
pub(super) fn fit_within(mut list: VersionList, limit: u64) -> Result<Option<String>> {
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

    /// A listing of these versions, each with further fields of its entry.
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

    /// The value of `key` in each entry, as it would be written.
    pub(crate) fn column(list: &VersionList, key: &str) -> Value {
        list.versions.iter().map(|entry| json!(entry)[key].clone()).collect()
    }

    #[test]
    fn exports_of_withdrawn_releases_are_dropped_first_and_then_the_longest() {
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
            let text = fit_within(full.clone(), size - excess).unwrap().unwrap();
            assert!(text.len() as u64 <= size - excess);
            let found: Vec<_> =
                parse(&text).versions.iter().map(|it| it.exports.is_some()).collect();
            assert_eq!(found, kept, "{excess} bytes too many");
        }
        assert_eq!(fit_within(full, 100).unwrap(), None);
    }

    #[test]
    fn keys_follow_the_layout() {
        assert_eq!(listing_key(&units()), "acme/units/versions.json");
        assert_eq!(version_key(&units(), &Version::new(1, 2, 3)), "acme/units/1.2.3");
        assert!(listing_key(&Iri::parse("urn:example:lib").unwrap()).starts_with("_iri/"));
        let names = ["acme", "_iri", "lost+found", ".git"];
        assert_eq!(names.map(is_publisher_directory), [true, true, false, false]);
    }
}
