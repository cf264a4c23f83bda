//! The releases that an upstream lists and that could not be copied from it.
//!
//! A server that left them out of what it offers would send its clients to older releases in silence.

use kerpin_core::Status;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::{VersionEntry, VersionList};
use semver::Version;
use serde_json::{Value, json};

/// In a `versions.json`: for each such version, its entry, or `null` if the upstream gives none.
const KEY: &str = "unfetched";

#[derive(Clone)]
pub(crate) struct Unfetched {
    pub(crate) version: Version,
    pub(crate) entry: Option<VersionEntry>,
}

impl Unfetched {
    pub(crate) fn is_noted_in(list: &VersionList) -> bool {
        list.unknown.has(KEY)
    }

    pub(crate) fn erase_from(list: &mut VersionList) {
        list.unknown.remove(KEY);
    }

    /// Those that `list` notes, and has not got since.
    pub(crate) fn of(list: &VersionList) -> Vec<Self> {
        let noted = list.unknown.get::<serde_json::Map<String, Value>>(KEY).unwrap_or_default();
        let mut unfetched = Vec::new();
        for (version, entry) in noted {
            if let Some(version) =
                version.parse().ok().filter(|version| list.find(version).is_none())
            {
                let text = json!({"versions": [entry]}).to_string();
                let parsed =
                    Text::decode(text.as_bytes(), KEY).and_then(|text| VersionList::parse(&text));
                unfetched.push(Self {
                    version,
                    entry: parsed.ok().and_then(|mut list| list.versions.pop()),
                });
            }
        }
        unfetched
    }

    /// Whether a `^` constraint would choose it over all that `list` has.
    pub(crate) fn is_newest_of_its_series(&self, list: &VersionList) -> bool {
        let series = |it: &Version| if it.major > 0 { (it.major, 0) } else { (0, it.minor) };
        let mut releases = list.versions.iter().map(|entry| &entry.release);
        self.version.pre.is_empty()
            && !releases.any(|it| {
                it.status == Status::Available
                    && it.version.pre.is_empty()
                    && it.version > self.version
                    && series(&it.version) == series(&self.version)
            })
    }

    /// Replaces the note in `list`, and returns whether that changes it.
    pub(super) fn note_in(list: &mut VersionList, unfetched: &[Self]) -> bool {
        let note: serde_json::Map<_, _> =
            unfetched.iter().map(|it| (it.version.to_string(), json!(it.entry))).collect();
        if note == list.unknown.get(KEY).unwrap_or_default() {
            return false;
        }
        if note.is_empty() {
            list.unknown.remove(KEY)
        } else {
            list.unknown.set(KEY, note)
        }
        true
    }
}
