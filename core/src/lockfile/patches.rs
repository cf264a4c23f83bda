//! Reads the lockfile entries that patches have replaced, which `sysand.toml` stores.

use super::entry::LockedProject;
use super::read::parse_entry;
use crate::workspace::Override;

/// Returns the entry from before the patch. Returns `None` if `patch` is another kind of override,
/// or if its record is damaged.
pub(crate) fn release_before_patch(patch: &Override) -> Option<LockedProject> {
    let record = patch.patch.as_ref()?;
    let document = toml::Table::from_iter([("project".into(), vec![record.entry.clone()].into())]);
    let release = parse_entry(&document.to_string(), &record.base)?;
    (patch.applies_to(&release.identifiers) && !release.sources.is_empty()).then_some(release)
}
