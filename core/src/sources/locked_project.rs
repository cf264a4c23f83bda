//! Which index answers for a locked project: its own, or a mirror, unless it is asked to move.

use super::indexes::{IndexRelation, Indexes, ListedProject, OpenIndex};
use super::mirrors::{PinMatch, compare, offered_by, reserved_elsewhere, unreachable_home};
use super::pins::{Home, IndexMobility, Pin, PinnedFiles};
use crate::index::IndexUrl;
use crate::model::{Iri, Source};
use crate::settings::IndexStrategy;
use crate::workspace::IndexRole;
use crate::{Error, ErrorKind, Result, Unsolvable};

/// What the indexes that did not answer for a project said.
#[derive(Default)]
struct PinSearch {
    /// Set once the project's own index was asked: its failure, or that it lacks the project.
    own: Option<Result<()>>,
    notes: Vec<String>,
    mismatch: Option<Error>,
}

impl Indexes {
    pub(super) async fn list_locked(&self, iri: &Iri, pin: &Pin) -> Result<Option<ListedProject>> {
        let mut mobility = self.moves.of(iri);
        let is_pooled = self.strategy == IndexStrategy::Merge;
        // Pooled indexes have no order, so none is ahead.
        if is_pooled && mobility == IndexMobility::Ahead {
            mobility = IndexMobility::Stay;
        }
        let found = match &pin.home {
            _ if self.is_empty() => None,
            Home::Index(home) => self.list_from_index(iri, pin, home, mobility).await?,
            Home::OwnUrl => self.list_in_place_of_url(iri, pin, mobility).await?,
        };
        let Some(mut listed) = found else { return Ok(None) };
        if is_pooled && mobility != IndexMobility::SameFiles {
            for entry in self.allowed(iri) {
                let joins_pool = match self.moves.of(iri) {
                    IndexMobility::Anywhere => self.may_switch_to(entry),
                    // `update` would take any higher version, even of an unrelated project with that name.
                    IndexMobility::Ahead => entry.role == IndexRole::Explicit && !entry.is_public,
                    IndexMobility::Stay | IndexMobility::SameFiles => {
                        !entry.is_public && self.moves.outgrown.contains(iri)
                    }
                };
                if joins_pool && let Some(later) = ListedProject::by(&entry.index, iri).await? {
                    listed.pool(&later);
                }
            }
        }
        Ok(Some(listed))
    }

    /// The public index hears of a project from elsewhere only if the user names both.
    fn may_switch_to(&self, entry: &OpenIndex) -> bool {
        !entry.is_public || (entry.role != IndexRole::BuiltIn && self.asks_public)
    }

    async fn list_from_index(
        &self,
        iri: &Iri,
        pin: &Pin,
        home: &IndexUrl,
        mobility: IndexMobility,
    ) -> Result<Option<ListedProject>> {
        let allowed = self.allowed(iri);
        let is_reserved = self.is_reserved(iri);
        let is_home_configured = allowed.iter().any(|entry| entry.is(home));
        let mut search = PinSearch::default();

        for entry in allowed {
            let may_ask = !entry.is_public
                || entry.is(home)
                || (mobility.is_switch() && self.may_switch_to(entry));
            if !may_ask {
                continue;
            }
            let listed = self.ask(&entry.index, iri).await;
            if entry.is(home) || entry.has_root(home).await {
                match listed {
                    Ok(Some(listed)) => return Ok(Some(listed.related_as(IndexRelation::Own))),
                    absent => search.own = Some(absent.map(drop)),
                }
                continue;
            }
            let is_ahead = search.own.is_none()
                && (entry.role == IndexRole::Explicit || is_home_configured || is_reserved);
            let takes_any = mobility == IndexMobility::Anywhere
                || (mobility == IndexMobility::Ahead && is_ahead);
            let listed = match listed {
                Ok(Some(listed)) => listed,
                Ok(None) => continue,
                // It might have won, and an outage must never change the result.
                Err(error) if takes_any || mobility == IndexMobility::SameFiles => {
                    return Err(error);
                }
                // Invalid settings are a fault to fix, not an outage to work around.
                Err(error) if !error.is_unreachable() && entry.index.root().await.is_err() => {
                    return Err(error);
                }
                Err(error) if is_reserved && error.is_unreachable() => {
                    search.own = Some(Err(error));
                    continue;
                }
                Err(error) => {
                    self.warn_of_failed_mirror(entry.index.url(), &error);
                    continue;
                }
            };
            let offered = compare(&listed, pin).await;
            let has_no_digest = matches!(pin.files, PinnedFiles::Unknown);
            match offered {
                PinMatch::Same(_) => return Ok(Some(listed.related_as(IndexRelation::Mirror))),
                PinMatch::Nothing
                    if mobility == IndexMobility::Ahead
                        && self.lags_behind(&listed, iri, pin, home).await => {}
                _ if takes_any => return Ok(Some(listed)),
                PinMatch::Other(_) if has_no_digest && mobility == IndexMobility::SameFiles => {
                    return Ok(Some(listed));
                }
                offered => search.note(entry.index.url(), iri, pin, offered),
            }
        }

        if search.own.is_none()
            && !mobility.is_switch()
            && !is_reserved
            && let Some(remembered) = self.remembered(home)
        {
            match ListedProject::by(&remembered.index, iri).await {
                Ok(Some(listed)) => return Ok(Some(listed.related_as(IndexRelation::Own))),
                absent => search.own = Some(absent.map(drop)),
            }
        }
        match search.own {
            Some(Err(error)) => match self.mirror_of(iri, pin).await {
                Some(listed) => Ok(Some(listed)),
                None => Err(unreachable_home(error.listing(search.notes), iri, home)),
            },
            _ if mobility == IndexMobility::SameFiles => {
                Err(search.nowhere_to_switch(iri, pin, home))
            }
            None if is_reserved && !mobility.is_switch() => {
                Err(reserved_elsewhere(iri, home).listing(search.notes))
            }
            _ => Ok(None),
        }
    }

    /// Whether `listed` is a copy of `home` from before the pinned release.
    async fn lags_behind(
        &self,
        listed: &ListedProject,
        iri: &Iri,
        pin: &Pin,
        home: &IndexUrl,
    ) -> bool {
        let configured = self.allowed(iri).into_iter().find(|entry| entry.is(home));
        let own = configured.map(|entry| &entry.index).or(self.unconfigured(home));
        let (Some(own), Some(newest)) = (own, listed.releases.first()) else { return false };
        if newest.version > pin.version {
            return false;
        }
        let Ok(Some(Source::Archive { pin: files, .. })) = listed.source(&newest.version).await
        else {
            return false;
        };
        let older = Pin {
            version: newest.version.clone(),
            files: PinnedFiles::Archive(files),
            ..pin.clone()
        };
        matches!(offered_by(own, iri, &older).await, Some(PinMatch::Same(_)))
    }

    /// A project that was locked from its own URL is fetched from there, unless it is asked to move.
    async fn list_in_place_of_url(
        &self,
        iri: &Iri,
        pin: &Pin,
        mobility: IndexMobility,
    ) -> Result<Option<ListedProject>> {
        for entry in self.allowed(iri) {
            let may_take = match mobility {
                IndexMobility::Stay => false,
                IndexMobility::SameFiles => return Ok(self.mirror_of(iri, pin).await),
                IndexMobility::Ahead => entry.role == IndexRole::Explicit && !entry.is_public,
                IndexMobility::Anywhere => self.may_switch_to(entry),
            };
            if may_take && let Some(mut listed) = ListedProject::by(&entry.index, iri).await? {
                if let PinMatch::Same(_) = compare(&listed, pin).await {
                    listed.first.relation = IndexRelation::Mirror;
                }
                return Ok(Some(listed));
            }
        }
        Ok(None)
    }
}

impl PinSearch {
    fn note(&mut self, url: &IndexUrl, iri: &Iri, pin: &Pin, offered: PinMatch) {
        self.notes.extend(offered.note(url, iri, pin));
        if let (PinMatch::Other(source), PinnedFiles::Archive(locked)) = (&offered, pin.files)
            && let Some(listed) = source.pin()
        {
            let error = Error::mismatch("`kpar_digest`", source, locked.digest, listed.digest);
            self.mismatch.get_or_insert(error);
        }
    }

    fn nowhere_to_switch(self, iri: &Iri, pin: &Pin, home: &IndexUrl) -> Error {
        let message =
            format!("no configured index has the locked files of {} {}", iri.short(), pin.version);
        let error = match self.mismatch {
            Some(mismatch) => mismatch.detail(message),
            None => Error::new(ErrorKind::Unsolvable(Unsolvable::NotFound), message),
        };
        error
            .listing(self.notes)
            .hint(format!("to leave it with `{home}`, add that to `--index`, after the others"))
            .hint(format!(
                "`kerpin update {} --switch-index` takes it from the first index that has the name, whatever its files",
                iri.for_shell()
            ))
    }
}
