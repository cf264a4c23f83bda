//! Recognizing a mirror: a configured index that lists a pinned version with the locked digest.

use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::indexes::{Indexes, ListedProject, LockfileIndex, OpenIndex, StandIn};
use super::pins::{Pin, PinnedFiles};
use crate::index::{Index, IndexUrl, ReadEnvironment};
use crate::model::{Iri, Release, Source, Status};
use crate::workspace::IndexRole;
use crate::{Error, ErrorKind};

/// How many pins are compared at once.
const COMPARISONS: usize = 64;

/// What an index has under a pinned version.
pub(crate) enum PinMatch {
    Same(Source),
    Other(Source),
    Removed(Release),
    Nothing,
    Failed(Error),
}

impl PinMatch {
    /// Why the index at `url` is no mirror.
    pub(crate) fn note(&self, url: &IndexUrl, iri: &Iri, pin: &Pin) -> Option<String> {
        let release = format!("{} {}", iri.short(), pin.version);
        match self {
            Self::Same(_) => None,
            Self::Other(_) => Some(format!("`{url}` lists {release} with another digest")),
            Self::Removed(listed) => Some(format!("it was {} from `{url}`", listed.standing())),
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
        // The index may list no `project_digest`, or its other form.
        PinnedFiles::Project(locked) => {
            let holder = listed.holder(&pin.version);
            match holder.index.manifest(&holder.iri, &pin.version).await {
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

/// What `index` has under a pinned version; `None` if it lacks the project.
pub(crate) async fn offered_by(index: &Arc<Index>, iri: &Iri, pin: &Pin) -> Option<PinMatch> {
    match ListedProject::by(index, iri).await {
        Ok(listed) => Some(compare(&listed?, pin).await),
        Err(error) => Some(PinMatch::Failed(error)),
    }
}

/// As if the user had named the lockfile's indexes too, last, but for those with a stand-in.
pub(crate) async fn with_remembered(mut indexes: Indexes) -> Indexes {
    let mut configured = indexes.configured.to_vec();
    for entry in indexes.remembered.iter() {
        if let StandIn::Nothing = stand_in(&indexes, entry).await {
            let index = &entry.index;
            let is_public = index.url().is_public();
            let (index, role) = (index.clone(), IndexRole::Default);
            configured.push(OpenIndex { index, role, is_public, publishers: Vec::new() });
        }
    }
    indexes.configured = configured.into();
    indexes
}

pub(super) async fn stand_in<'a>(indexes: &Indexes, remembered: &'a LockfileIndex) -> &'a StandIn {
    let find = async || {
        for entry in indexes.configured.iter() {
            if entry.is_public || entry.role == IndexRole::Replaced {
                continue;
            }
            if entry.index.has_root(remembered.index.url()).await {
                return StandIn::SameIndex;
            }
            if mirrors_all(indexes, &entry.index, &remembered.projects).await {
                return StandIn::Mirror(entry.index.clone());
            }
        }
        StandIn::Nothing
    };
    remembered.stand_in.get_or_init(find).await
}

async fn mirrors_all(indexes: &Indexes, index: &Arc<Index>, projects: &[Iri]) -> bool {
    let mut checks = Vec::new();
    for iri in projects {
        checks.push(async move {
            let Some(pin) = indexes.pin(iri) else { return false };
            matches!(offered_by(index, iri, pin).await, Some(PinMatch::Same(_)))
        });
    }
    // One is enough to rule most indexes out, so the first goes alone.
    let rest = checks.split_off(checks.len().min(1));
    for batch in [checks, rest] {
        let mut answers = stream::iter(batch).buffer_unordered(COMPARISONS);
        while let Some(is_same) = answers.next().await {
            if !is_same {
                return false;
            }
        }
    }
    true
}

/// The failure of the index that `iri` is locked from, with the ways to do without it.
pub(super) fn unreachable_home(error: Error, iri: &Iri, home: &IndexUrl) -> Error {
    if *error.kind() == ErrorKind::Offline {
        return error;
    }
    error
        .detail(format!("{} is locked from the index `{home}`, and no other index mirrors it", iri.short()))
        .hint(
            "name a mirror with `--index URL`; to leave that index for good, add `--switch-index` \
             as in `kerpin lock --switch-index` (the same files) or `kerpin update --switch-index` (any)",
        )
}
