//! Copies the data that a backup needs in addition to the releases.

use std::collections::BTreeSet;

use kerpin_core::internal::index::{INDEX_FILE, IndexConfig, IndexUrl, VersionList};
use kerpin_core::{NetworkSettings, Result};
use serde_json::{Map, Value, json};

use super::annotations::{self, back_up_stored_values};
use super::mode::{UPSTREAM_KEY, has_upstream_releases};
use super::unfetched::Unfetched;
use crate::tree_index::{TreeIndex, Writer, by_version};

type Settings = Map<String, Value>;

/// Whether `url` is a directory that contains a tree index, and not only a settings file.
pub(super) fn is_complete_directory(url: &IndexUrl) -> bool {
    url.directory().is_some_and(|directory| directory.join(INDEX_FILE).is_file())
}

/// Copies what the index at `url` has recorded in `source` about the index that it follows.
///
/// Returns whether `backup` changed.
pub(super) fn copy_upstream_records(
    backup: &mut VersionList,
    source: &VersionList,
    url: &IndexUrl,
) -> bool {
    let mut is_changed = back_up_stored_values(backup, source, url);
    if !has_upstream_releases(source) {
        return is_changed;
    }
    let originals = by_version(source);
    // An earlier run may have copied a release without its mark.
    for entry in &mut backup.versions {
        if let Some(original) = originals.get(&entry.release.version)
            && original.archive == entry.archive
            && original.unknown.has(UPSTREAM_KEY)
            && !entry.unknown.has(UPSTREAM_KEY)
        {
            entry.unknown.set(UPSTREAM_KEY, true);
            is_changed = true;
        }
    }
    is_changed |= Unfetched::record_in(backup, &Unfetched::of(source));
    is_changed
}

/// Appends the entries of the source's audit log that the copy lacks, if the source is a directory.
pub(super) fn copy_log(writer: &Writer, url: &IndexUrl) -> Result<()> {
    let Some(directory) = url.directory().filter(|_| is_complete_directory(url)) else {
        return Ok(());
    };
    let source = TreeIndex::at(directory, &NetworkSettings::default())?;
    writer.log.append(&*writer.session, &source.log.export()?, 0)
}

/// Applies the changes in the settings of the index at `url`, and describes each change.
///
/// This is a three-way merge, as for tags. A setting that was changed in the copy is kept.
pub(super) fn copy_settings(
    writer: &Writer,
    url: &IndexUrl,
    mut source: IndexConfig,
) -> Result<Vec<String>> {
    // These two settings would send the copy's clients back to the source. A server also replaces
    // them in its response, so a URL does not show the stored values.
    if !is_complete_directory(url) {
        (source.index_root, source.api_root) = (None, None);
    }
    // This setting describes the source's server, and is never stored.
    source.sign_in = None;
    let remote = settings_to_copy(&source);
    let before = writer.config()?;
    let after = merge(&before, &remote);
    if after.catalog != before.catalog {
        writer.set_catalog(after.catalog)?;
    }
    writer.edit_settings(|config| *config = merge(config, &remote))?;
    let (before, after) = (settings_to_copy(&before), settings_to_copy(&after));
    let mut lines = Vec::new();
    for key in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
        // A URL can contain a signature, so the values are not shown.
        if before.get(key) != after.get(key) {
            lines.push(format!("the setting `{key}` now has the source's value"));
        }
    }
    Ok(lines)
}

fn settings_to_copy(config: &IndexConfig) -> Settings {
    let Value::Object(mut settings) = json!(config) else { return Settings::new() };
    // A mirror computes every digest, whether or not the source has the digests.
    settings.retain(|key, _| key != "project_digests" && key != annotations::KEY);
    settings
}

fn merge(config: &IndexConfig, remote: &Settings) -> IndexConfig {
    let Value::Object(mut local) = json!(config) else { return config.clone() };
    let base = match local.shift_remove(annotations::KEY) {
        Some(Value::Object(base)) => base,
        _ => Settings::new(),
    };
    for key in base.keys().chain(remote.keys()) {
        if local.get(key) == base.get(key) {
            match remote.get(key) {
                Some(value) => local.insert(key.clone(), value.clone()),
                None => local.shift_remove(key),
            };
        }
    }
    if !remote.is_empty() {
        local.insert(annotations::KEY.to_owned(), json!(remote));
    }
    serde_json::from_value(Value::Object(local)).unwrap_or_else(|_| config.clone())
}
