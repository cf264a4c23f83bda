//! Tracks one search for a locked project: the responses that [`select`] uses, and any errors.

use std::sync::Arc;

use super::indexes::Indexes;
use super::mirrors::{PinMatch, explain_origin_failure};
use super::pins::{Pin, PinOrigin, PinnedFiles, switch_command};
use super::selection::{
    Failure, LookupResult, Need, OriginKind, Place, Query, Response, Step, VersionsNeed, select,
};
use crate::index::{Index, IndexUrl};
use crate::model::Iri;
use crate::{Error, ErrorKind, Unsolvable};

pub(crate) struct PinSearch<'a> {
    indexes: &'a Indexes,
    iri: &'a Iri,
    pin: &'a Pin,
    query: Query,
    responses: Vec<Response>,
    errors: Vec<(Place, Error)>,
    /// For each index that lists the project, the reason why that index is not a mirror.
    notes: Vec<String>,
    /// The error for the first index that lists the locked version with a different digest.
    mismatch: Option<Error>,
    pub(crate) missing_reason: MissingReason,
}

/// The reason, according to the version lists, why a locked release's files were not found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MissingReason {
    Unexplained,
    /// An index lists the release as removed.
    Removed,
    /// The origin index lists the project without the release.
    Unlisted,
}

impl<'a> PinSearch<'a> {
    /// Starts a search for the list of versions of `iri`.
    pub(super) fn for_versions(indexes: &'a Indexes, iri: &'a Iri, pin: &'a Pin) -> Self {
        let need = VersionsNeed {
            mobility: indexes.mobility(iri),
            strategy: indexes.strategy,
            is_pin_excluded: indexes.moves.excluded_pins.contains(iri),
            may_query_public: indexes.may_query_public,
        };
        Self::new(indexes, iri, pin, Need::Versions(need))
    }

    /// Starts a search for a file of the locked release.
    pub(crate) async fn for_files(indexes: &'a Indexes, iri: &'a Iri, pin: &'a Pin) -> Self {
        let mut search = Self::new(indexes, iri, pin, Need::Files);
        // The first index would be queried next anyway, so reading its settings costs nothing. If
        // its `index_root` is the origin, the download can start without fetching a version list.
        let query = &mut search.query;
        if let PinOrigin::Index(origin) = &pin.origin
            && origin.directory().is_none()
            && !query.is_origin_configured()
            && let Some(first) = query.indexes.iter().position(|index| query.allows(index))
            && !query.indexes[first].is_public
            && indexes.configured[first].index.has_root(origin).await
        {
            query.indexes[first].is_origin = true;
        }
        search
    }

    fn new(indexes: &'a Indexes, iri: &'a Iri, pin: &'a Pin, need: Need) -> Self {
        let origin = match &pin.origin {
            PinOrigin::Index(url) => OriginKind::Index {
                is_tree: pin.is_from_tree,
                is_directory: url.directory().is_some(),
            },
            PinOrigin::OwnUrl => OriginKind::OwnUrl,
        };
        let query = Query {
            indexes: indexes
                .configured
                .iter()
                .map(|entry| entry.facts(iri, Some(&pin.origin)))
                .collect(),
            origin,
            has_digest: !matches!(pin.files, PinnedFiles::Unknown),
            need,
        };
        let (responses, errors, notes) = Default::default();
        Self {
            indexes,
            iri,
            pin,
            query,
            responses,
            errors,
            notes,
            mismatch: None,
            missing_reason: MissingReason::Unexplained,
        }
    }

    pub(crate) fn next_step(&self) -> Step {
        select(&self.query, &self.responses)
    }

    /// Returns every place that the search may query, in order.
    pub(super) fn places(&self) -> Vec<Place> {
        self.query.order()
    }

    /// Returns the index at `place`, if that place is an index.
    pub(crate) fn index(&self, place: Place) -> Option<&'a Arc<Index>> {
        match (place, &self.pin.origin) {
            (Place::Configured(position), _) => Some(&self.indexes.configured.get(position)?.index),
            (Place::LockedIndex, PinOrigin::Index(origin)) => self.indexes.unconfigured(origin),
            _ => None,
        }
    }

    /// Whether the configuration names the index that the project is locked from.
    pub(crate) fn is_origin_configured(&self) -> bool {
        self.query.is_origin_configured()
    }

    /// Whether `place` is the origin, either by its URL or by the `index_root` in its settings.
    pub(crate) async fn is_origin(&self, place: Place) -> bool {
        if self.query.is_origin(place) {
            return true;
        }
        match (place, &self.pin.origin) {
            (Place::Configured(position), PinOrigin::Index(origin)) => {
                self.indexes.configured[position].index.has_root(origin).await
            }
            _ => false,
        }
    }

    pub(crate) async fn record(&mut self, place: Place, offer: LookupResult) {
        // A search for files still tries the locked URL after an index that has the same root.
        let has_origin_root = self.query.need != Need::Files && self.is_origin(place).await;
        let is_remote = self.index(place).is_some_and(|index| index.url().directory().is_none());
        let is_unvalidated = is_remote && self.indexes.is_offline;
        self.responses.push(Response { place, offer, has_origin_root, is_unvalidated });
    }

    pub(crate) async fn record_error(&mut self, place: Place, error: Error) {
        let offer = match self.index(place) {
            _ if error.is_unreachable() => LookupResult::Unreachable,
            Some(index) if index.root().await.is_err() => LookupResult::InvalidIndex,
            _ => LookupResult::InvalidListing,
        };
        self.errors.push((place, error));
        self.record(place, offer).await;
    }

    /// Records how the release in the index at `url` compares with the locked release.
    pub(crate) async fn record_match(&mut self, place: Place, url: &IndexUrl, found: PinMatch) {
        if let PinMatch::Failed(error) = found {
            return self.record_error(place, error).await;
        }
        match found {
            PinMatch::Removed(_) => self.missing_reason = MissingReason::Removed,
            PinMatch::Nothing if self.query.is_origin(place) => {
                self.missing_reason = MissingReason::Unlisted
            }
            _ => {}
        }
        self.notes.extend(found.note(url, self.iri, self.pin));
        if let (PinMatch::Other(source), PinnedFiles::Archive(locked)) = (&found, self.pin.files)
            && let Some(listed) = source.pin()
        {
            let error = Error::mismatch("`kpar_digest`", source, locked.digest, listed.digest);
            self.mismatch.get_or_insert(error);
        }
        let offer = match found {
            PinMatch::Same(_) => LookupResult::Pinned,
            PinMatch::Other(_) => LookupResult::OtherFiles,
            _ => LookupResult::OtherVersions,
        };
        self.record(place, offer).await;
    }

    pub(crate) fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// Warns about each index that failed and was skipped.
    pub(crate) async fn warn_about_skipped_indexes(&self) {
        for (place, error) in &self.errors {
            if let Some(index) = self.index(*place)
                && *error.kind() != ErrorKind::Offline
                && !self.is_origin(*place).await
            {
                // The text is the same for every project, so that it is shown once.
                let cause = error.details().first().map_or(error.message(), String::as_str);
                self.indexes.progress.warning(&format!(
                    "could not query `{}` for locked projects: {cause}",
                    index.url()
                ));
            }
        }
    }

    /// Ends a failed search. If the project was simply not found, returns a note on each place that
    /// was checked. Otherwise, returns the error.
    pub(crate) async fn fail(mut self, failure: Failure) -> Result<Vec<String>, Error> {
        let mut cause = None;
        if let Failure::OriginFailed(place) | Failure::IndexFailed(place) = failure
            && let Some(position) = self.errors.iter().position(|(failed, _)| *failed == place)
        {
            cause = Some(self.errors.remove(position).1);
        }
        self.warn_about_skipped_indexes().await;
        for (place, error) in &self.errors {
            if self.query.is_origin(*place) {
                self.notes.push(error.one_line());
            }
        }
        let is_origin_configured = self.is_origin_configured();
        let has_project = |response: &&Response| {
            matches!(response.offer, LookupResult::OtherFiles | LookupResult::OtherVersions)
        };
        let alternative =
            self.responses.iter().find(has_project).and_then(|response| self.index(response.place));
        let Self { iri, pin, notes, mismatch, .. } = self;
        Err(match (failure, cause, &pin.origin) {
            (Failure::OriginFailed(_), Some(error), _) if error.is_web_page() => error,
            (Failure::OriginFailed(_), Some(error), PinOrigin::Index(origin)) => {
                explain_origin_failure(error.listing(notes), iri, origin)
            }
            (Failure::OriginFailed(_), Some(error), PinOrigin::OwnUrl) => error
                .listing(notes)
                .hint("or pass `--index URL` with an index that has the project"),
            (_, Some(error), _) => error,
            (Failure::NoSwitchTarget, _, PinOrigin::Index(origin)) => {
                let mut error = no_switch_target(iri, pin, mismatch).listing(notes);
                if !is_origin_configured {
                    error = error.hint(keep_origin_hint(origin));
                }
                let command = switch_command(iri, alternative.map(|index| index.url()));
                error.hint(format!("to switch to an index with other files, run `{command}`"))
            }
            (Failure::ReservedElsewhere, _, PinOrigin::Index(origin)) => {
                reserved_elsewhere(iri, origin).listing(notes)
            }
            _ => return Ok(notes),
        })
    }
}

fn no_switch_target(iri: &Iri, pin: &Pin, mismatch: Option<Error>) -> Error {
    let message =
        format!("no configured index has the locked files of {} {}", iri.short(), pin.version);
    match mismatch {
        Some(mismatch) => mismatch.detail(message),
        None => Error::new(ErrorKind::Unsolvable(Unsolvable::NotFound), message).about([iri]),
    }
}

fn keep_origin_hint(origin: &IndexUrl) -> String {
    let order = if origin.custom_name().is_some() { "" } else { " after the other indexes" };
    format!("to keep the project's current index, {}{order}", origin.how_to_select())
}

/// Returns the error for when the lockfile and `publishers` disagree about the index of `iri`.
fn reserved_elsewhere(iri: &Iri, origin: &IndexUrl) -> Error {
    Error::new(
        ErrorKind::StaleLockfile,
        format!(
            "{} is locked from `{origin}`, but `publishers` in `sysand.toml` restricts it to \
             another index",
            iri.short()
        ),
    )
    .hint(format!(
        "to switch to that index, run `kerpin update {} --switch-index`",
        iri.for_shell()
    ))
}
