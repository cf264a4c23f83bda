//! Chooses the index for a project that is not locked.
//!
//! The explicit indexes are queried first, then the indexes that only the lockfile names, then the
//! default indexes. Once an index has the project, later indexes are not queried for it, unless
//! `--index-strategy merge` is set.

use std::sync::Arc;

use super::indexes::{Indexes, ListedProject, LockfileIndex, Substitute};
use super::mirrors::{explain_origin_failure, find_substitute};
use super::pins::PinOrigin;
use crate::Result;
use crate::index::Index;
use crate::model::{Iri, shell_word};
use crate::settings::IndexStrategy;
use crate::workspace::IndexRole;

enum LookupStep<'a> {
    Configured(&'a Arc<Index>),
    LockfileIndex(&'a LockfileIndex),
}

/// Returns the order in which to search for `iri`, or for any project if `iri` is `None`.
fn steps<'a>(indexes: &'a Indexes, iri: Option<&Iri>) -> Vec<LookupStep<'a>> {
    let configured = match iri {
        Some(iri) => indexes.allowed(iri),
        None => indexes.configured.iter().collect(),
    };
    let mut steps = Vec::new();
    for entry in configured {
        if indexes.may_query_public || !entry.is_public {
            let priority = if entry.role == IndexRole::Explicit { 0 } else { 3 };
            steps.push((priority, LookupStep::Configured(&entry.index)));
        }
    }
    let is_reserved = iri.is_some_and(|iri| indexes.is_reserved(iri));
    for entry in indexes.lockfile_indexes.iter() {
        let is_public = entry.index.url().is_public();
        let is_abandoned = entry.projects.iter().all(|locked| indexes.moves.of(locked).is_switch());
        if is_reserved || is_abandoned || (is_public && !indexes.may_query_public) {
            continue;
        }
        // The public index goes after the user's default indexes, to prevent dependency confusion.
        let priority = if is_public {
            4
        } else if iri.is_some_and(|iri| entry.has_publisher_of(iri)) {
            1
        } else {
            2
        };
        steps.push((priority, LookupStep::LockfileIndex(entry)));
    }
    steps.sort_by_key(|(priority, _)| *priority);
    steps.into_iter().map(|(_, step)| step).collect()
}

pub(super) async fn list_new(indexes: &Indexes, iri: &Iri) -> Result<Option<ListedProject>> {
    let mut found = None::<ListedProject>;
    for step in steps(indexes, Some(iri)) {
        let listed = match step {
            LookupStep::Configured(index) => indexes.query(index, iri).await?,
            LookupStep::LockfileIndex(entry) => {
                Box::pin(list_from_lockfile_index(indexes, entry, iri)).await?
            }
        };
        match (&mut found, listed) {
            (_, None) => {}
            (Some(found), Some(later)) => found.merge(&later),
            (None, first) if indexes.strategy == IndexStrategy::First => return Ok(first),
            (None, first) => found = first,
        }
    }
    Ok(found)
}

async fn list_from_lockfile_index(
    indexes: &Indexes,
    entry: &LockfileIndex,
    iri: &Iri,
) -> Result<Option<ListedProject>> {
    let origin = entry.index.url();
    let mirror = match find_substitute(indexes, entry).await {
        Substitute::SameIndex => return Ok(None),
        Substitute::Mirror(mirror) => mirror,
        Substitute::Nothing => {
            let listed = ListedProject::fetch(&entry.index, iri).await;
            return listed
                .map_err(|error| explain_origin_failure(error, &entry.projects[0], origin));
        }
    };
    if let Some(listed) = ListedProject::fetch(mirror, iri).await? {
        return Ok(Some(listed));
    }
    let switch =
        format!("kerpin lock --switch-index --index {}", shell_word(&mirror.url().to_string()));
    // A mirror may be stale or partial, so query the origin before falling back to the defaults.
    match ListedProject::fetch(&entry.index, iri).await {
        Err(error) if entry.has_publisher_of(iri) => Err(error
            .detail(format!(
                "{} may be in that index, like other projects from its publisher. The mirror `{}` \
                 does not list it",
                iri.short(),
                mirror.url()
            ))
            .hint("check the name, or update the mirror")
            .hint(format!("to stop using that index, run `{switch}`"))),
        Err(_) => {
            indexes.progress.warning(&format!(
                "could not query `{origin}`, which the lockfile uses, so only its mirror `{}` was \
                 searched. To stop using that index, run `{switch}`",
                mirror.url()
            ));
            Ok(None)
        }
        listed => listed,
    }
}

/// Returns the indexes to search for `iri`, or for any project if `iri` is `None`, in order.
pub(crate) async fn indexes_in_order(indexes: &Indexes, iri: Option<&Iri>) -> Vec<Arc<Index>> {
    let pin = iri.filter(|iri| !indexes.moves.of(iri).is_switch()).and_then(|iri| indexes.pin(iri));
    let mut ordered = Vec::<Arc<Index>>::new();
    for step in steps(indexes, iri) {
        let index = match step {
            LookupStep::Configured(index) => index,
            LookupStep::LockfileIndex(entry) => match find_substitute(indexes, entry).await {
                Substitute::SameIndex => continue,
                Substitute::Mirror(mirror) => mirror,
                Substitute::Nothing => &entry.index,
            },
        };
        let is_forbidden = index.url().is_public()
            && pin.is_some_and(
                |pin| !matches!(&pin.origin, PinOrigin::Index(origin) if origin.is_public()),
            );
        if !is_forbidden && ordered.iter().all(|known| known.url() != index.url()) {
            ordered.push(index.clone());
        }
    }
    ordered
}
