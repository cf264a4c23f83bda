//! Recognizes mirrors: configured indexes that list a locked version with the locked digest.

use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::indexes::{Indexes, ListedProject, LockfileIndex, OpenIndex, Substitute};
use super::pins::{Pin, PinnedFiles};
use crate::index::{Index, IndexUrl, ReadEnvironment};
use crate::model::{Iri, Release, Source, Status};
use crate::workspace::IndexRole;
use crate::{Error, ErrorKind};

/// The number of locked releases that are compared concurrently.
const CONCURRENT_COMPARISONS: usize = 64;

/// The result of comparing an index's release with the locked release.
pub(crate) enum PinMatch {
    Same(Source),
    Other(Source),
    Removed(Release),
    Nothing,
    Failed(Error),
}

impl PinMatch {
    /// Returns why the index at `url` is not a mirror of the release.
    pub(crate) fn note(&self, url: &IndexUrl, iri: &Iri, pin: &Pin) -> Option<String> {
        let release = format!("{} {}", iri.short(), pin.version);
        match self {
            Self::Same(_) => None,
            Self::Other(_) => Some(format!("`{url}` lists {release} with a different digest")),
            Self::Removed(listed) => {
                Some(format!("{release} was {} from `{url}`", listed.standing()))
            }
            Self::Nothing => Some(format!("`{url}` does not list {release}")),
            Self::Failed(error) => Some(error.one_line()),
        }
    }
}

pub(crate) async fn compare(listed: &ListedProject, pin: &Pin) -> PinMatch {
    match listed.release(&pin.version) {
        None => return PinMatch::Nothing,
        Some(release) if release.status == Status::Removed => {
            return PinMatch::Removed(release.clone());
        }
        Some(_) => {}
    }
    let source = match listed.source(&pin.version).await {
        Ok(Some(source)) => source,
        Ok(None) => return PinMatch::Nothing,
        Err(error) => return PinMatch::Failed(error),
    };
    let is_same = match pin.files {
        PinnedFiles::Archive(locked) => source.pin() == Some(locked),
        PinnedFiles::Project(locked) if source.project_digest() == Some(locked) => true,
        // The index may omit `project_digest`, or list it in the other of its two forms.
        PinnedFiles::Project(locked) => {
            let listing = listed.listing(&pin.version);
            match listing.index.manifest(&listing.iri, &pin.version).await {
                Ok(manifest) => manifest
                    .and_then(|manifest| manifest.project_digest(|_| None))
                    .is_some_and(|digest| digest.matches(locked)),
                Err(error) => return PinMatch::Failed(error),
            }
        }
        PinnedFiles::Unknown => false,
    };
    if is_same { PinMatch::Same(source) } else { PinMatch::Other(source) }
}

/// Compares the release in `index` with `pin`. Returns `None` if the index has no such project.
pub(crate) async fn compare_in_index(index: &Arc<Index>, iri: &Iri, pin: &Pin) -> Option<PinMatch> {
    match ListedProject::fetch(index, iri).await {
        Ok(listed) => Some(compare(&listed?, pin).await),
        Err(error) => Some(PinMatch::Failed(error)),
    }
}

/// Appends the lockfile's indexes to the configured indexes, except any that has a substitute.
pub(crate) async fn with_lockfile_indexes(mut indexes: Indexes) -> Indexes {
    let mut configured = indexes.configured.to_vec();
    for entry in indexes.lockfile_indexes.iter() {
        if let Substitute::Nothing = find_substitute(&indexes, entry).await {
            let index = &entry.index;
            let is_public = index.url().is_public();
            let (index, role) = (index.clone(), IndexRole::Default);
            configured.push(OpenIndex { index, role, is_public, publishers: Vec::new() });
        }
    }
    indexes.configured = configured.into();
    indexes
}

pub(super) async fn find_substitute<'a>(
    indexes: &Indexes,
    lockfile_index: &'a LockfileIndex,
) -> &'a Substitute {
    let find = async || {
        for entry in indexes.configured.iter() {
            if entry.is_public || entry.role == IndexRole::Replaced {
                continue;
            }
            if entry.index.has_root(lockfile_index.index.url()).await {
                return Substitute::SameIndex;
            }
            if mirrors_all(indexes, &entry.index, &lockfile_index.projects).await {
                return Substitute::Mirror(entry.index.clone());
            }
        }
        Substitute::Nothing
    };
    lockfile_index.substitute.get_or_init(find).await
}

async fn mirrors_all(indexes: &Indexes, index: &Arc<Index>, projects: &[Iri]) -> bool {
    let mut checks = Vec::new();
    for iri in projects {
        checks.push(async move {
            let Some(pin) = indexes.pin(iri) else { return false };
            matches!(compare_in_index(index, iri, pin).await, Some(PinMatch::Same(_)))
        });
    }
    // A single check rejects most indexes, so the first check runs before the others start.
    let rest = checks.split_off(checks.len().min(1));
    for batch in [checks, rest] {
        let mut results = stream::iter(batch).buffer_unordered(CONCURRENT_COMPARISONS);
        while let Some(is_same) = results.next().await {
            if !is_same {
                return false;
            }
        }
    }
    true
}

/// Adds workarounds to an `error` from the origin index of `iri`.
pub(super) fn explain_origin_failure(error: Error, iri: &Iri, origin: &IndexUrl) -> Error {
    if *error.kind() == ErrorKind::Offline {
        return error;
    }
    let name = iri.short();
    error
        .detail(format!(
            "{name} is locked from the index `{origin}`, and no other index mirrors it"
        ))
        .hint("to use a mirror for this command, pass `--index URL`")
        .hint("to switch to a mirror permanently, run `kerpin lock --switch-index --index URL`")
        .hint(
            "to switch to an index with other files, run `kerpin update --switch-index --index \
             URL`",
        )
}
