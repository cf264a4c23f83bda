//! Defines the entries of the log, and derives them from the edit of a version list.
//!
//! Every writer's entries come from [`changes_between`], so a new command cannot forget the log.

use std::collections::{HashMap, HashSet};
use std::fmt;

use clap::ValueEnum;
use kerpin_core::internal::index::VersionList;
use kerpin_core::internal::model::short_reason;
use kerpin_core::{Day, Digest, Iri, Moment, Release, Status};
use semver::Version;
use serde::{Deserialize, Serialize};

use super::actor::Actor;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ChangeKind {
    Publish,
    Yank,
    Remove,
    Tag,
    Untag,
    Deprecate,
    Undeprecate,
    Sign,
    Unsign,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) action: ChangeKind,
    pub(crate) iri: Iri,
    /// This is `None` for the removal of a whole project.
    pub(crate) version: Option<Version>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kpar_digest: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tag: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    signer: Option<String>,
    /// The day on which a deprecation takes effect.
    #[serde(skip_serializing_if = "Option::is_none")]
    date: Option<Day>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// A random identifier, by which a writer sees that the log already has the entry.
    id: String,
    pub(crate) time: Moment,
    #[serde(flatten)]
    pub(crate) change: Change,
    pub(crate) actor: Actor,
}

impl fmt::Display for ChangeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

impl Entry {
    pub(crate) fn new(change: Change, actor: &Actor) -> Self {
        let id = format!("{:016x}", fastrand::u64(..));
        Self { id, time: Moment::now(), change, actor: actor.clone() }
    }
}

impl Change {
    fn new(action: ChangeKind, iri: &Iri, version: Option<&Version>) -> Self {
        let (iri, version) = (iri.clone(), version.cloned());
        Self {
            action,
            iri,
            version,
            kpar_digest: None,
            tag: None,
            signer: None,
            date: None,
            reason: None,
        }
    }

    pub(crate) fn project_removal(iri: &Iri, reason: Option<&str>) -> Self {
        Self { reason: reason.map(short_reason), ..Self::new(ChangeKind::Remove, iri, None) }
    }

    /// Returns the project and any version, for a message.
    pub(crate) fn subject(&self) -> String {
        match &self.version {
            Some(version) => format!("{} {version}", self.iri.short()),
            None => self.iri.short().to_owned(),
        }
    }

    /// Returns phrases that describe the fields which only some changes have.
    pub(crate) fn details(&self) -> Vec<String> {
        let mut details = Vec::new();
        details.extend(self.tag.as_ref().map(|tag| format!("tag `{tag}`")));
        details.extend(self.signer.as_ref().map(|key| format!("key {key}")));
        details.extend(self.date.map(|date| format!("from {date}")));
        details.extend(self.reason.as_ref().map(|reason| format!("reason: {reason}")));
        details
    }
}

/// Returns the changes that turn the releases `before` into the version list `after`, from the
/// oldest version to the newest.
pub(crate) fn changes_between(iri: &Iri, before: &[Release], after: &VersionList) -> Vec<Change> {
    let before: HashMap<_, _> = before.iter().map(|release| (&release.version, release)).collect();
    let tags: HashSet<_> = after.versions.iter().flat_map(|entry| &entry.release.tags).collect();
    let mut changes = Vec::new();
    for entry in after.versions.iter().rev() {
        let new = &entry.release;
        let change = |action| Change::new(action, iri, Some(&new.version));
        let unchanged = Release::new(new.version.clone());
        let old = before.get(&new.version).copied().unwrap_or(&unchanged);
        // A mirror can get a release that is already removed, and so was never published here.
        if !before.contains_key(&new.version) && new.status != Status::Removed {
            changes.push(Change {
                kpar_digest: Some(entry.archive.digest),
                ..change(ChangeKind::Publish)
            });
        }
        if new.status != old.status {
            let action =
                if new.status == Status::Removed { ChangeKind::Remove } else { ChangeKind::Yank };
            changes
                .push(Change { reason: new.reason.as_deref().map(short_reason), ..change(action) });
        }
        // A removal also deletes the release's tags and signatures.
        if new.status == Status::Removed {
            continue;
        }
        for (action, keys, others) in [
            (ChangeKind::Sign, &new.signers, &old.signers),
            (ChangeKind::Unsign, &old.signers, &new.signers),
        ] {
            for key in keys.iter().filter(|key| !others.contains(key)) {
                changes.push(Change { signer: Some(short_reason(key)), ..change(action) });
            }
        }
        for tag in new.tags.iter().filter(|tag| !old.tags.contains(tag)) {
            changes.push(Change { tag: Some(short_reason(tag)), ..change(ChangeKind::Tag) });
        }
        // A tag that moved has one entry, at its new version.
        for tag in old.tags.iter().filter(|tag| !tags.contains(tag)) {
            changes.push(Change { tag: Some(short_reason(tag)), ..change(ChangeKind::Untag) });
        }
        if new.deprecation != old.deprecation {
            changes.push(match &new.deprecation {
                Some(deprecation) => Change {
                    date: Some(deprecation.date),
                    reason: deprecation.reason.as_deref().map(short_reason),
                    ..change(ChangeKind::Deprecate)
                },
                None => change(ChangeKind::Undeprecate),
            });
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::tree_index::examples::{list, units};

    fn changes(before: &[(&str, Value)], after: &[(&str, Value)]) -> String {
        let found = changes_between(&units(), &list(before).releases(), &list(after));
        let line = |it: &Change| format!("{} {}", it.action, it.version.as_ref().unwrap());
        found.iter().map(line).collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn each_edit_of_a_release_is_one_change() {
        let deprecated = json!({"deprecation_date": "2026-01-01"});
        let annotated = json!({"tags": ["beta"], "signers": ["k"]});
        for (before, after, expected) in [
            (annotated.clone(), annotated.clone(), ""),
            (json!({}), json!({"status": "yanked"}), "yank 1.0.0"),
            (annotated.clone(), json!({"status": "removed"}), "remove 1.0.0"),
            (json!({}), annotated.clone(), "sign 1.0.0, tag 1.0.0"),
            (annotated, json!({}), "unsign 1.0.0, untag 1.0.0"),
            (json!({}), deprecated.clone(), "deprecate 1.0.0"),
            (deprecated, json!({}), "undeprecate 1.0.0"),
        ] {
            assert_eq!(changes(&[("1.0.0", before)], &[("1.0.0", after)]), expected);
        }
    }

    #[test]
    fn a_new_release_is_published_unless_it_arrives_removed() {
        let after = [
            ("3.0.0", json!({"signers": ["k"], "tags": ["beta"]})),
            ("2.0.0", json!({"status": "removed"})),
            ("1.0.0", json!({})),
        ];
        assert_eq!(
            changes(&[("1.0.0", json!({"tags": ["beta"]}))], &after),
            "remove 2.0.0, publish 3.0.0, sign 3.0.0, tag 3.0.0"
        );
    }
}
