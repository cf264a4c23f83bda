//! Writing a `versions.json` that its readers will take.

use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{VERSIONS_FILE, VersionList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::{Error, Result, Status};

use super::Writer;
use crate::backend::{Backoff, Batch, BatchOutcome, Replacement, Stamp};

/// The rest of the limit is kept for yanks and removals, which must always be possible.
pub(super) const ROOM_FOR_RELEASES: u64 = LISTING.max - (2 << 20);

pub(super) fn replacement(
    folder: &str,
    list: &VersionList,
    expected: Option<Stamp>,
) -> Result<Replacement> {
    let bytes = pretty_json(list)?.into_bytes();
    Ok(Replacement { key: format!("{folder}/{VERSIONS_FILE}"), bytes, expected })
}

/// The version folders that the removed releases of `list` had.
pub(super) fn removed_folders(folder: &str, list: &VersionList) -> Vec<String> {
    let removed = list.versions.iter().filter(|entry| entry.release.status == Status::Removed);
    removed.map(|entry| format!("{folder}/{}", entry.release.version)).collect()
}

/// What to do after an edit of a listing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Edit {
    Keep,
    Save,
}

impl Edit {
    pub(super) fn save_if(is_changed: bool) -> Self {
        if is_changed { Self::Save } else { Self::Keep }
    }
}

impl Writer {
    /// Lets `edit` change a project's listing, newest first, again if another writer was first. Then
    /// the files of its removed releases go: the listing leads, so that no reader is sent to them.
    pub(super) fn edit_listing<T>(
        &self,
        folder: &str,
        mut edit: impl FnMut(&mut Option<VersionList>) -> Result<(Edit, T)>,
    ) -> Result<T> {
        let mut backoff = Backoff::default();
        loop {
            let (mut list, expected) = self.listing_in(folder)?;
            list.iter_mut().for_each(VersionList::sort);
            let (wish, outcome) = edit(&mut list)?;
            let Some(list) = list else { return Ok(outcome) };
            let mut deletions = removed_folders(folder, &list);
            if !deletions.is_empty() {
                let children = self.backend.children(folder)?;
                deletions.retain(|key| {
                    let name = key.rsplit('/').next().unwrap_or(key);
                    children.binary_search_by(|child| child.name.as_str().cmp(name)).is_ok()
                });
            }
            let file = (wish == Edit::Save)
                .then(|| self.within_limit(folder, list, expected))
                .transpose()?;
            let batch = Batch { listings: file.iter().collect(), deletions, ..Batch::default() };
            if self.session.apply(&batch)? == BatchOutcome::Done {
                return Ok(outcome);
            }
            backoff.wait(&self.backend.location(folder))?;
        }
    }

    /// Leaves out the longest `exports` if it has to; clients then read those from the manifests.
    fn within_limit(
        &self,
        folder: &str,
        mut list: VersionList,
        expected: Option<Stamp>,
    ) -> Result<Replacement> {
        loop {
            let file = replacement(folder, &list, expected.clone())?;
            let Some(mut excess) = (file.bytes.len() as u64).checked_sub(LISTING.max + 1) else {
                return Ok(file);
            };
            let size = |exports: &Option<Vec<String>>| -> u64 {
                exports.iter().flatten().map(|name| name.len() as u64 + 4).sum()
            };
            let mut entries: Vec<_> =
                list.versions.iter_mut().filter(|it| size(&it.exports) > 0).collect();
            if entries.is_empty() {
                let location = self.backend.location(&file.key);
                return Err(Error::input(format!(
                    "`{location}` would pass the limit on {LISTING}"
                ))
                .hint("shorten any `--reason`, or publish under another name"));
            }
            entries
                .sort_by_cached_key(|it| std::cmp::Reverse((it.release.status, size(&it.exports))));
            for entry in entries {
                let Some(left) = excess.checked_sub(size(&entry.exports.take())) else { break };
                excess = left;
            }
        }
    }
}
