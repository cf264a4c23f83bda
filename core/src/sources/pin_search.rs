//! One search for a locked project: the answers that [`select`] decides on, and the errors to report.

use std::sync::Arc;

use super::indexes::Indexes;
use super::mirrors::{PinMatch, unreachable_home};
use super::pins::{Home, Pin, PinnedFiles};
use super::selection::{
    Answer, Failure, HomeKind, Need, Offer, Place, Question, Step, VersionsNeed, select,
};
use crate::index::{Index, IndexUrl};
use crate::model::Iri;
use crate::{Error, ErrorKind, Unsolvable};

pub(crate) struct PinSearch<'a> {
    indexes: &'a Indexes,
    iri: &'a Iri,
    pin: &'a Pin,
    question: Question,
    answers: Vec<Answer>,
    errors: Vec<(Place, Error)>,
    /// Why each index that lists the project is not a mirror.
    notes: Vec<String>,
    /// The first index that lists the pinned version with another digest.
    mismatch: Option<Error>,
    pub(crate) absence: Absence,
}

/// What the listings say about a pinned release whose files could not be found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Absence {
    Unexplained,
    /// An index lists the release as removed.
    Removed,
    /// The home lists the project without the release.
    Unlisted,
}

impl<'a> PinSearch<'a> {
    /// Starts a search for the list of versions of `iri`.
    pub(super) fn for_versions(indexes: &'a Indexes, iri: &'a Iri, pin: &'a Pin) -> Self {
        let need = VersionsNeed {
            mobility: indexes.mobility(iri),
            strategy: indexes.strategy,
            is_outgrown: indexes.moves.outgrown.contains(iri),
            may_ask_public: indexes.asks_public,
        };
        Self::new(indexes, iri, pin, Need::Versions(need))
    }

    /// Starts a search for a file of the pinned release.
    pub(crate) async fn for_files(indexes: &'a Indexes, iri: &'a Iri, pin: &'a Pin) -> Self {
        let mut search = Self::new(indexes, iri, pin, Need::Files);
        // The first index would be asked next in any case, so reading its settings costs nothing. If
        // its `index_root` is the home, no listing has to be requested before the download.
        let question = &mut search.question;
        if let Home::Index(home) = &pin.home
            && home.directory().is_none()
            && !question.is_home_configured()
            && let Some(first) = question.indexes.iter().position(|index| question.allows(index))
            && !question.indexes[first].is_public
            && indexes.configured[first].index.has_root(home).await
        {
            question.indexes[first].is_home = true;
        }
        search
    }

    fn new(indexes: &'a Indexes, iri: &'a Iri, pin: &'a Pin, need: Need) -> Self {
        let home = match &pin.home {
            Home::Index(url) => HomeKind::Index {
                is_tree: pin.is_from_tree,
                is_directory: url.directory().is_some(),
            },
            Home::OwnUrl => HomeKind::OwnUrl,
        };
        let question = Question {
            indexes: indexes.configured.iter().map(|it| it.facts(iri, Some(&pin.home))).collect(),
            home,
            has_digest: !matches!(pin.files, PinnedFiles::Unknown),
            need,
        };
        let (answers, errors, notes) = Default::default();
        Self {
            indexes,
            iri,
            pin,
            question,
            answers,
            errors,
            notes,
            mismatch: None,
            absence: Absence::Unexplained,
        }
    }

    pub(crate) fn next_step(&self) -> Step {
        select(&self.question, &self.answers)
    }

    /// The index at `place`, if that place is an index.
    pub(crate) fn index(&self, place: Place) -> Option<&'a Arc<Index>> {
        match (place, &self.pin.home) {
            (Place::Configured(position), _) => Some(&self.indexes.configured.get(position)?.index),
            (Place::LockedIndex, Home::Index(home)) => self.indexes.unconfigured(home),
            _ => None,
        }
    }

    /// Whether the configuration names the index that the project is locked from.
    pub(crate) fn is_home_configured(&self) -> bool {
        self.question.is_home_configured()
    }

    /// Whether `place` is the home, by its URL or by the `index_root` in its settings.
    pub(crate) async fn is_home(&self, place: Place) -> bool {
        if self.question.is_home(place) {
            return true;
        }
        match (place, &self.pin.home) {
            (Place::Configured(position), Home::Index(home)) => {
                self.indexes.configured[position].index.has_root(home).await
            }
            _ => false,
        }
    }

    pub(crate) async fn record(&mut self, place: Place, offer: Offer) {
        // A search for files still tries the locked URL after an index that has the same root.
        let has_home_root = self.question.need != Need::Files && self.is_home(place).await;
        let is_remote = self.index(place).is_some_and(|index| index.url().directory().is_none());
        let is_unconfirmed = is_remote && self.indexes.is_offline;
        self.answers.push(Answer { place, offer, has_home_root, is_unconfirmed });
    }

    pub(crate) async fn record_error(&mut self, place: Place, error: Error) {
        let offer = match self.index(place) {
            _ if error.is_unreachable() => Offer::Unreachable,
            Some(index) if index.root().await.is_err() => Offer::InvalidIndex,
            _ => Offer::InvalidListing,
        };
        self.errors.push((place, error));
        self.record(place, offer).await;
    }

    /// Records how the index at `url` lists the pinned version.
    pub(crate) async fn record_match(&mut self, place: Place, url: &IndexUrl, found: PinMatch) {
        if let PinMatch::Failed(error) = found {
            return self.record_error(place, error).await;
        }
        match found {
            PinMatch::Removed(_) => self.absence = Absence::Removed,
            PinMatch::Nothing if self.question.is_home(place) => self.absence = Absence::Unlisted,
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
            PinMatch::Same(_) => Offer::Pinned,
            PinMatch::Other(_) => Offer::OtherFiles,
            _ => Offer::OtherVersions,
        };
        self.record(place, offer).await;
    }

    pub(crate) fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// Warns of each index that failed, and that the search went on without.
    pub(crate) async fn warn_of_skipped_indexes(&self) {
        for (place, error) in &self.errors {
            if let Some(index) = self.index(*place)
                && *error.kind() != ErrorKind::Offline
                && !self.is_home(*place).await
            {
                // The text is the same for every project, so that it is shown once.
                let cause = error.details().first().map_or(error.message(), String::as_str);
                self.indexes.progress.warning(&format!(
                    "`{}` could not be asked for locked projects: {cause}",
                    index.url()
                ));
            }
        }
    }

    /// Ends a search that failed. If no place has the project, it returns notes on what each had.
    pub(crate) async fn fail(mut self, failure: Failure) -> Result<Vec<String>, Error> {
        let mut cause = None;
        if let Failure::HomeFailed(place) | Failure::IndexFailed(place) = failure
            && let Some(position) = self.errors.iter().position(|(failed, _)| *failed == place)
        {
            cause = Some(self.errors.remove(position).1);
        }
        self.warn_of_skipped_indexes().await;
        for (place, error) in &self.errors {
            if self.question.is_home(*place) {
                self.notes.push(error.one_line());
            }
        }
        let Self { iri, pin, notes, mismatch, .. } = self;
        Err(match (failure, cause, &pin.home) {
            (Failure::HomeFailed(_), Some(error), _) if error.is_web_page() => error,
            (Failure::HomeFailed(_), Some(error), Home::Index(home)) => {
                unreachable_home(error.listing(notes), iri, home)
            }
            (Failure::HomeFailed(_), Some(error), Home::OwnUrl) => {
                error.listing(notes).hint("or name an index that has it with `--index`")
            }
            (_, Some(error), _) => error,
            (Failure::NowhereToSwitch, _, Home::Index(home)) => {
                nowhere_to_switch(iri, pin, home, mismatch, notes)
            }
            (Failure::ReservedElsewhere, _, Home::Index(home)) => {
                reserved_elsewhere(iri, home).listing(notes)
            }
            _ => return Ok(notes),
        })
    }
}

fn nowhere_to_switch(
    iri: &Iri,
    pin: &Pin,
    home: &IndexUrl,
    mismatch: Option<Error>,
    notes: Vec<String>,
) -> Error {
    let message =
        format!("no configured index has the locked files of {} {}", iri.short(), pin.version);
    let error = match mismatch {
        Some(mismatch) => mismatch.detail(message),
        None => Error::new(ErrorKind::Unsolvable(Unsolvable::NotFound), message).about([iri]),
    };
    let order = if home.custom_name().is_some() { "" } else { " after the other indexes" };
    error
        .listing(notes)
        .hint(format!("to leave it with its index, {}{order}", home.how_to_ask()))
        .hint(format!(
            "`kerpin update {} --switch-index` takes it from the first index that has the name, whatever its files",
            iri.for_shell()
        ))
}

/// The lockfile and `publishers` disagree on where `iri` comes from.
fn reserved_elsewhere(iri: &Iri, home: &IndexUrl) -> Error {
    Error::new(
        ErrorKind::StaleLockfile,
        format!("{} is locked from `{home}`, but `publishers` in `sysand.toml` ties it to another index", iri.short()),
    )
    .hint(format!("`kerpin update {} --switch-index` takes it from there", iri.for_shell()))
}
