//! Finding what a mirror lacks of one project.

use std::collections::HashMap;
use std::sync::Arc;

use kerpin_core::internal::index::{VersionEntry, VersionList};
use kerpin_core::internal::model::spellings;
use kerpin_core::{Error, ErrorKind, Iri, ReadEnvironment, Release, Result, Source, Status};

use super::follow::has_notes_to_follow;
use super::{Mirror, WantedProject};
use crate::faults::is_outage;
use crate::tree_index::version_key;

/// A release that the source has and the index lacks.
#[derive(Clone)]
pub(super) struct MissingRelease {
    pub(super) iri: Iri,
    pub(super) release: Release,
    /// Its entry, if the source is a tree.
    pub(super) listed: Option<VersionEntry>,
    pub(super) pinned: Option<Source>,
}

pub(super) enum MirrorStep {
    Found(Iri),
    Copy(Box<MissingRelease>),
    Advance(Iri, Release),
    /// The project has removed releases, whose files a killed run may have left.
    Tidy(Iri),
    /// Its listing, which has signatures, tags or deprecations that may not be here.
    Follow(Iri, Arc<VersionList>),
    Present,
    Skip(String, Error),
}

impl Mirror {
    /// The IRI that the source keeps a project under, and its releases.
    pub(super) async fn spelling(&self, iri: &Iri) -> Result<Option<(Iri, Vec<Release>)>> {
        for spelling in std::iter::once(iri.clone()).chain(spellings(iri)) {
            if let Some(releases) = self.source.versions(&spelling).await? {
                return Ok(Some((spelling, releases)));
            }
        }
        Ok(None)
    }

    pub(super) async fn compare(
        self,
        WantedProject { iri, pin }: WantedProject,
    ) -> Result<Vec<MirrorStep>> {
        let label = pin.as_ref().map_or_else(
            || iri.short().to_owned(),
            |(version, _)| format!("{} {version}", iri.short()),
        );
        let absent = || {
            Ok(vec![MirrorStep::Skip(
                label.clone(),
                Error::new(ErrorKind::Gone, "the source does not have it"),
            )])
        };
        let (iri, mut releases) = match self.spelling(&iri).await {
            Ok(Some(found)) => found,
            Ok(None) if iri.is_standard_library() && pin.is_none() => return Ok(Vec::new()),
            Ok(None) => return absent(),
            // One malformed listing need not stop the rest, but an address that is no index must.
            Err(error) if !is_outage(&error) && self.source.removed_projects().await.is_ok() => {
                return Ok(vec![MirrorStep::Skip(label, error)]);
            }
            Err(error) => return Err(error),
        };
        let ours = match self.index.versions(&iri) {
            Ok(ours) => ours.unwrap_or_default(),
            Err(error) if is_outage(&error) => return Err(error),
            Err(error) => return Ok(vec![MirrorStep::Skip(label, error)]),
        };
        let mut last_steps = vec![MirrorStep::Found(iri.clone())];
        if ours.versions.iter().any(|entry| entry.release.status == Status::Removed) {
            last_steps.push(MirrorStep::Tidy(iri.clone()));
        }
        if self
            .source
            .catalog_project(&iri)
            .await?
            .is_some_and(|project| project.fingerprint == ours.fingerprint())
        {
            let present = releases.iter().map(|_| MirrorStep::Present);
            return Ok(present.chain(last_steps).collect());
        }
        let theirs = self.source.version_list(&iri).await?;
        if let Some(list) = &theirs {
            if has_notes_to_follow(&ours, list)
                || list.versions.iter().any(|it| !it.release.signers.is_empty())
            {
                last_steps.push(MirrorStep::Follow(iri.clone(), list.clone()));
            }
            // A catalog may lag behind the listing.
            releases = list.versions.iter().map(|entry| entry.release.clone()).collect();
        }
        releases
            .retain(|release| pin.as_ref().is_none_or(|(version, _)| release.version == *version));
        if releases.is_empty() && pin.is_some() {
            return absent();
        }
        let [theirs, ours] = [theirs.as_deref(), Some(&ours)].map(|list| {
            list.into_iter()
                .flat_map(|list| &list.versions)
                .map(|entry| (&entry.release.version, entry))
                .collect::<HashMap<_, _>>()
        });
        let step = |release: Release| {
            let (listed, pinned) = (
                theirs.get(&release.version).copied(),
                pin.as_ref().map(|(_, source)| source.clone()),
            );
            let label = format!("{} {}", iri.short(), release.version);
            let promised =
                pinned.as_ref().and_then(Source::pin).or(listed.map(|entry| entry.archive));
            match (ours.get(&release.version), promised) {
                (Some(here), Some(promised)) if here.archive != promised => {
                    let folder = self.index.backend.location(&version_key(&iri, &release.version));
                    let found = here.archive.digest;
                    let error = Error::mismatch("`kpar_digest`", folder, promised.digest, found);
                    MirrorStep::Skip(label, error)
                }
                (Some(here), _) if here.release.status < release.status => {
                    MirrorStep::Advance(iri.clone(), release)
                }
                (Some(_), _) => MirrorStep::Present,
                (None, _) if pinned.is_some() && release.status == Status::Removed => {
                    MirrorStep::Skip(
                        label,
                        Error::new(ErrorKind::Gone, format!("it is {}", release.standing())),
                    )
                }
                (None, _) => {
                    let (iri, listed) = (iri.clone(), listed.cloned());
                    MirrorStep::Copy(Box::new(MissingRelease { iri, release, listed, pinned }))
                }
            }
        };
        Ok(releases.into_iter().rev().map(step).chain(last_steps).collect())
    }
}
