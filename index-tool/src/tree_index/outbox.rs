//! Keeps new entries of the audit log in the file that they describe, until the log has them.
//!
//! This is the outbox pattern. A change and its entry are saved by one atomic write, so a killed
//! writer leaves either both or neither. Any later writer of the project then logs the entry.

use std::collections::HashSet;

use kerpin_core::Result;
use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{OtherFields, VersionList};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::listing::fit_within;
use crate::audit_log::{Entry, id_of};

/// The key of the outbox in `versions.json` and `index.json`.
const KEY: &str = "unlogged";

#[derive(Serialize, Deserialize)]
pub(super) struct Unlogged {
    /// If the log already has the entry, the entry is in this segment or a later one.
    pub(super) segment: u32,
    pub(super) entry: Value,
}

pub(super) fn read(fields: &OtherFields) -> Vec<Unlogged> {
    fields.get(KEY).unwrap_or_default()
}

pub(crate) fn has_unlogged_changes(fields: &OtherFields) -> bool {
    !read(fields).is_empty()
}

fn write(fields: &mut OtherFields, outbox: &[Unlogged]) {
    if outbox.is_empty() { fields.remove(KEY) } else { fields.set(KEY, json!(outbox)) }
}

pub(super) fn add(fields: &mut OtherFields, segment: u32, entries: impl Iterator<Item = Entry>) {
    let mut outbox = read(fields);
    outbox.extend(entries.map(|entry| Unlogged { segment, entry: json!(entry) }));
    write(fields, &outbox);
}

/// Removes the entries that have the identifiers in `logged`, and returns whether there were any.
pub(super) fn remove(fields: &mut OtherFields, logged: &HashSet<&str>) -> bool {
    let mut outbox = read(fields);
    let count = outbox.len();
    outbox.retain(|unlogged| !logged.contains(id_of(&unlogged.entry)));
    write(fields, &outbox);
    outbox.len() < count
}

/// Like [`fit_within`], but the outbox does not count, because it is removed again at once.
pub(super) fn serialize_within(list: &mut VersionList, limit: u64) -> Result<Option<String>> {
    let outbox = read(&list.unknown);
    list.unknown.remove(KEY);
    let text = fit_within(list, limit)?;
    if outbox.is_empty() || text.is_none() {
        return Ok(text);
    }
    write(&mut list.unknown, &outbox);
    pretty_json(list).map(Some)
}
