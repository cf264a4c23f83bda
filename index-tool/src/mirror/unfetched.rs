//! Records the releases that an upstream index lists, but that could not be fetched.
//!
//! If a server omitted those releases from its version list, clients would silently select older
//! releases.

use kerpin_core::Status;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::{VersionEntry, VersionList};
use semver::Version;
use serde_json::{Value, json};

/// The key in `versions.json` that maps each unfetched version to its upstream entry, or to `null`
/// if the upstream index provides no entry.
const KEY: &str = "unfetched";

#[derive(Clone)]
pub(crate) struct Unfetched {
    pub(crate) version: Version,
    pub(crate) entry: Option<VersionEntry>,
}

impl Unfetched {
    pub(crate) fn is_recorded_in(list: &VersionList) -> bool {
        list.unknown.has(KEY)
    }

    pub(crate) fn erase_from(list: &mut VersionList) {
        list.unknown.remove(KEY);
    }

    /// Returns the releases that `list` records as unfetched, and that have not been added since.
    pub(crate) fn of(list: &VersionList) -> Vec<Self> {
        let recorded = list.unknown.get::<serde_json::Map<String, Value>>(KEY).unwrap_or_default();
        let mut unfetched = Vec::new();
        for (version, entry) in recorded {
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

    /// Whether a `^` constraint would select this version over every release in `list`.
    pub(crate) fn is_newest_of_its_series(&self, list: &VersionList) -> bool {
        let series = |version: &Version| {
            if version.major > 0 { (version.major, 0) } else { (0, version.minor) }
        };
        let mut releases = list.versions.iter().map(|entry| &entry.release);
        self.version.pre.is_empty()
            && !releases.any(|release| {
                release.status == Status::Available
                    && release.version.pre.is_empty()
                    && release.version > self.version
                    && series(&release.version) == series(&self.version)
            })
    }

    /// Replaces the unfetched releases that `list` records, and returns whether `list` changed.
    pub(super) fn record_in(list: &mut VersionList, unfetched: &[Self]) -> bool {
        let record: serde_json::Map<_, _> =
            unfetched.iter().map(|it| (it.version.to_string(), json!(it.entry))).collect();
        if record == list.unknown.get(KEY).unwrap_or_default() {
            return false;
        }
        if record.is_empty() {
            list.unknown.remove(KEY)
        } else {
            list.unknown.set(KEY, record)
        }
        true
    }
}
