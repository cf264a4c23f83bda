//! Lists the versions of a project. For a locked project, the selection rule chooses the index.

use std::collections::HashMap;
use std::sync::Arc;

use super::indexes::{Indexes, ListedProject};
use super::mirrors::{PinMatch, compare, compare_in_index};
use super::new_project::list_new;
use super::pin_search::PinSearch;
use super::pins::{IndexMobility, Pin, PinOrigin, PinnedFiles};
use super::selection::{Choice, IndexRelation, LookupResult, Place, SourceRule, Step};
use crate::Result;
use crate::index::Index;
use crate::model::Iri;

/// Whether the URL that a project's IRI names has been tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OwnUrl {
    NotTried,
    Failed,
}

/// Returns the releases of a project, from the index that is selected for the project.
pub(crate) async fn list_project(indexes: &Indexes, iri: &Iri) -> Result<Option<ListedProject>> {
    match indexes.pins.get(iri) {
        // The future is boxed because it is large, and the first lock never needs it.
        Some(pin) => Box::pin(list_locked(indexes, iri, pin, OwnUrl::NotTried)).await,
        None => list_new(indexes, iri).await,
    }
}

/// Returns `None` if no index has the project, or if the project's own URL should be tried next.
pub(super) async fn list_locked(
    indexes: &Indexes,
    iri: &Iri,
    pin: &Pin,
    own_url: OwnUrl,
) -> Result<Option<ListedProject>> {
    let mut search = PinSearch::for_versions(indexes, iri, pin);
    let mut listings = HashMap::new();
    loop {
        let place = match search.next_step() {
            Step::Request(Place::LockedSource) if own_url == OwnUrl::NotTried => return Ok(None),
            Step::Request(place) => place,
            Step::Use(choice) => {
                search.warn_about_skipped_indexes().await;
                let Some(index) = search.index(choice.place) else { return Ok(None) };
                let listed = listings.remove(&choice.place);
                let listed = listed.unwrap_or_else(|| ListedProject::empty(index, iri));
                return apply_choice(indexes, iri, listed, choice).await.map(Some);
            }
            Step::Fail(failure) => return search.fail(failure).await.map(|_| None),
        };
        let Some(index) = search.index(place) else {
            search.record(place, LookupResult::Nothing).await;
            continue;
        };
        let listed = match indexes.query(index, iri).await {
            Ok(Some(listed)) => listed,
            Ok(None) => {
                search.record(place, LookupResult::Nothing).await;
                continue;
            }
            Err(error) => {
                search.record_error(place, error).await;
                continue;
            }
        };
        let has_version = listed.release(&pin.version).is_some();
        if search.is_origin(place).await {
            // The origin's digest is compared later, and only if the solver keeps the version.
            let offer =
                if has_version { LookupResult::Pinned } else { LookupResult::OtherVersions };
            search.record(place, offer).await;
        } else if indexes.mobility(iri) == IndexMobility::Ahead
            && may_be_stale_mirror(indexes, &listed, iri, pin).await
        {
            search.record(place, LookupResult::OlderVersions).await;
        } else {
            search.record_match(place, index.url(), compare(&listed, pin).await).await;
        }
        listings.insert(place, listed);
    }
}

async fn apply_choice(
    indexes: &Indexes,
    iri: &Iri,
    mut listed: ListedProject,
    choice: Choice,
) -> Result<ListedProject> {
    listed.first.relation = choice.relation;
    listed.first.rule = choice.rule;
    listed.is_stale = choice.is_stale;
    for position in choice.merged {
        if let Some(mut later) =
            ListedProject::fetch(&indexes.configured[position].index, iri).await?
        {
            later.first.rule = SourceRule::of(IndexRelation::Other, indexes.mobility(iri));
            listed.merge(&later);
        }
    }
    Ok(listed)
}

/// Whether `listed` may come from a stale mirror. That is the case if all its versions are below
/// the locked version, and the origin does not show that they belong to an unrelated project.
async fn may_be_stale_mirror(
    indexes: &Indexes,
    listed: &ListedProject,
    iri: &Iri,
    pin: &Pin,
) -> bool {
    let (Some(origin), Some(newest)) = (origin_index(indexes, iri, pin), listed.releases.first())
    else {
        return false;
    };
    if newest.version >= pin.version {
        return false;
    }
    let Ok(Some(source)) = listed.source(&newest.version).await else { return true };
    let older =
        Pin { version: newest.version.clone(), files: PinnedFiles::of(&source), ..pin.clone() };
    matches!(
        compare_in_index(origin, iri, &older).await,
        Some(PinMatch::Same(_) | PinMatch::Removed(_) | PinMatch::Failed(_))
    )
}

fn origin_index<'a>(indexes: &'a Indexes, iri: &Iri, pin: &Pin) -> Option<&'a Arc<Index>> {
    let PinOrigin::Index(origin) = &pin.origin else { return None };
    let configured = indexes.allowed(iri).into_iter().find(|entry| entry.index.is_at(origin));
    configured.map(|entry| &entry.index).or(indexes.unconfigured(origin))
}
