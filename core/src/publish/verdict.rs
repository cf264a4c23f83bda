//! Decides whether an index accepts a release, given the releases that the index already has.
//!
//! The index's writer applies this rule when it writes. `publish` also applies the rule in advance,
//! so that a batch is not rejected after a part of the batch has been sent.

use std::collections::HashMap;

use crate::Error;
use crate::index::{VersionEntry, VersionList};
use crate::model::Status;

/// The outcome of adding one release.
#[derive(Debug, Clone)]
pub enum Verdict {
    /// The release is the first release of its project.
    NewProject,
    /// The index has the project, but not this version.
    NewVersion,
    /// The index already has an identical archive.
    Unchanged,
    /// The index rejects the release, for the given reason.
    Refused(String),
    /// The project's existing files in the index are invalid.
    InvalidProject(Error),
}

impl Verdict {
    /// Whether the release would be added.
    pub fn is_new(&self) -> bool {
        matches!(self, Self::NewProject | Self::NewVersion)
    }

    /// Whether the index has the release afterwards.
    pub fn is_accepted(&self) -> bool {
        !matches!(self, Self::Refused(_) | Self::InvalidProject(_))
    }
}

/// Whether `list` has the version of `entry` with different contents, or as a removed release.
/// `--skip-existing` skips such a release.
pub fn is_version_taken(list: &VersionList, entry: &VersionEntry) -> bool {
    list.find(&entry.release.version).is_some_and(|listed| {
        listed.archive != entry.archive || listed.release.status == Status::Removed
    })
}

/// Whether `list` has the version of `entry` with identical contents.
pub(super) fn is_listed(list: &VersionList, entry: &VersionEntry) -> bool {
    list.find(&entry.release.version).is_some() && !is_version_taken(list, entry)
}

/// A project's version list while a batch is being added to it.
pub struct PendingList {
    /// The listed releases, followed by the releases that were added.
    pub list: VersionList,
    /// The position of each entry, by lower-case version. Directory names on Windows and macOS are
    /// case-insensitive, so versions that differ only by case would collide.
    positions: HashMap<String, usize>,
}

fn lower_case_version(entry: &VersionEntry) -> String {
    entry.release.version.to_string().to_ascii_lowercase()
}

impl PendingList {
    /// Starts from the releases that the index lists.
    pub fn new(list: VersionList) -> Self {
        Self { positions: list.versions.iter().map(lower_case_version).zip(0..).collect(), list }
    }

    /// Returns the listed release whose version equals that of `entry`, ignoring case.
    pub fn listed(&self, entry: &VersionEntry) -> Option<&VersionEntry> {
        self.list.versions.get(*self.positions.get(&lower_case_version(entry))?)
    }

    /// Adds `entry` if the index accepts it. `project` is the project's status in `index.json`.
    pub fn add(&mut self, entry: &VersionEntry, project: Option<Status>) -> Verdict {
        if project == Some(Status::Removed) {
            let reason = "the project was permanently removed from this index";
            return Verdict::Refused(format!("{reason}; publish under another name"));
        }
        let Some(listed) = self.listed(entry) else {
            let position = self.list.versions.len();
            self.positions.insert(lower_case_version(entry), position);
            self.list.versions.push(entry.clone());
            return if position == 0 { Verdict::NewProject } else { Verdict::NewVersion };
        };
        let reason = if listed.release.version != entry.release.version {
            format!("it differs from {} only by case", listed.release.version)
        } else if listed.release.status == Status::Removed {
            "that version was permanently removed".to_owned()
        } else if listed.archive != entry.archive {
            format!(
                "that version already exists with different contents ({}, not {}), and a \
                 published release cannot change",
                listed.archive.digest, entry.archive.digest
            )
        } else {
            return Verdict::Unchanged;
        };
        Verdict::Refused(format!("{reason}; use a new version number"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::publish::examples::list;

    fn add(
        draft: &mut PendingList,
        version: &str,
        fields: Value,
        project: Option<Status>,
    ) -> String {
        format!("{:?}", draft.add(&list(&[(version, fields)]).versions[0], project))
    }

    #[test]
    fn a_listed_version_never_changes() {
        let listed = list(&[
            ("3.0.0-rc", json!({})),
            ("2.0.0", json!({"status": "yanked"})),
            ("1.0.0", json!({"status": "removed"})),
        ]);
        for (version, fields, verdict, length) in [
            ("4.0.0", json!({}), "NewVersion", 4),
            ("3.0.0-rc", json!({}), "Unchanged", 3),
            ("2.0.0", json!({}), "Unchanged", 3),
            ("2.0.0", json!({"kpar_size": 2}), "already exists with different contents", 3),
            ("3.0.0-RC", json!({}), "differs from 3.0.0-rc only by case", 3),
            ("1.0.0", json!({}), "that version was permanently removed", 3),
        ] {
            let mut draft = PendingList::new(listed.clone());
            let found = add(&mut draft, version, fields, Some(Status::Available));
            assert!(found.contains(verdict), "{version}: {found}");
            assert_eq!(draft.list.versions.len(), length, "{version}");
        }
    }

    #[test]
    fn a_batch_is_checked_against_its_own_earlier_releases() {
        let mut draft = PendingList::new(VersionList::default());
        assert_eq!(add(&mut draft, "1.0.0", json!({}), None), "NewProject");
        assert_eq!(add(&mut draft, "1.1.0", json!({}), None), "NewVersion");
        assert_eq!(add(&mut draft, "1.0.0", json!({}), None), "Unchanged");
        assert!(
            add(&mut draft, "1.1.0", json!({"kpar_size": 2}), None).contains("different contents")
        );
        assert_eq!(draft.list.versions.len(), 2);
    }

    #[test]
    fn a_removed_project_accepts_no_release() {
        let mut draft = PendingList::new(VersionList::default());
        let verdict = add(&mut draft, "1.0.0", json!({}), Some(Status::Removed));
        assert!(
            verdict.contains("the project was permanently removed")
                && draft.list.versions.is_empty()
        );
    }
}
