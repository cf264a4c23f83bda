//! Fetching, verifying and committing what a mirror lacks.

use kerpin_core::internal::fetch::fetch_source;
use kerpin_core::internal::fs::open_at_once;
use kerpin_core::internal::index::VersionEntry;
use kerpin_core::internal::kpar::Contents;
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{Error, ErrorKind, Iri, ReadEnvironment, Result, Status};

use super::compare::{MirrorStep, MissingRelease};
use super::{Mirror, MirrorReport, UPSTREAM_KEY, Unfetched, WantedProject};
use crate::backend::ArchiveBytes;
use crate::faults::is_outage;
use crate::tree_index::{NewRelease, Registration, Verdict, Writer, plan};

/// Releases are committed in groups, which bounds open files and what an interruption loses.
const GROUP: usize = 128;
pub(super) const DOWNLOADS: usize = 32;

impl Mirror {
    pub(super) async fn copy_releases(
        &self,
        wanted: Vec<WantedProject>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let (mut missing, mut advances, mut untidy) = (Vec::new(), Vec::new(), Vec::new());
        let (done, mut followed) = (report.found.len(), Vec::new());
        let comparisons = wanted.into_iter().map(|wanted| self.clone().compare(wanted));
        for step in all(comparisons, DOWNLOADS).await?.into_iter().flatten() {
            match step {
                MirrorStep::Found(iri) => report.found.push(iri),
                MirrorStep::Copy(release) => missing.push(*release),
                MirrorStep::Advance(iri, release) => advances.push((iri, release)),
                MirrorStep::Tidy(iri) => untidy.push(iri),
                MirrorStep::Follow(iri, list) => followed.push((iri, list)),
                MirrorStep::Present => report.present += 1,
                MirrorStep::Skip(what, why) => report.skipped.push((what, why)),
            }
        }
        if self.is_read_through {
            let found = report.found[done..].to_vec();
            for iri in found {
                let own = missing.iter().filter(|it| it.iri == iri).cloned().collect();
                self.copy_whole_project(iri, own, report).await?;
            }
        } else {
            self.copy_in_groups(&missing, report).await?;
        }
        for (iri, release) in advances {
            let label = format!("{} {}", iri.short(), release.version);
            report.advanced.push(format!("{label} is now {}", release.standing()));
            self.write(move |writer| writer.follow_statuses(&iri, &[release])).await?;
        }
        for (iri, list) in followed {
            self.follow(iri, list, report).await?;
        }
        if !untidy.is_empty() {
            self.write(move |writer| {
                writer.each(&untidy, |iri| writer.edit_listing(&iri.index_folder(), |_| Ok(false)))
            })
            .await?;
        }
        Ok(())
    }

    async fn copy_in_groups(
        &self,
        missing: &[MissingRelease],
        report: &mut MirrorReport,
    ) -> Result<()> {
        if !missing.is_empty() {
            let sizes = missing.iter().filter_map(|it| Some(it.listed.as_ref()?.archive.size));
            self.progress.fetching(missing.len(), sizes.fold(0, u64::saturating_add));
        }
        for group in missing.chunks(open_at_once(GROUP).max(1)) {
            let fetched = self.fetch_all(group, report).await?;
            self.commit(fetched, Registration::WithTheListings, report).await?;
        }
        self.progress.finished();
        Ok(())
    }

    /// The releases that fail are noted first, so that at no moment does the listing seem complete.
    async fn copy_whole_project(
        &self,
        iri: Iri,
        missing: Vec<MissingRelease>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let fetched = self.fetch_all(&missing, report).await?;
        let here = self.index.versions(&iri)?;
        if fetched.is_empty() && here.is_none() {
            return Ok(());
        }
        let versions: std::collections::HashSet<_> =
            fetched.iter().map(|it| &it.entry.release.version).collect();
        let mut unfetched = Vec::new();
        for release in missing.iter().filter(|it| !versions.contains(&it.release.version)) {
            let entry = self.entry_to_offer(release).await;
            if entry.is_some() || release.release.status == Status::Available {
                unfetched.push(Unfetched { version: release.release.version.clone(), entry });
            }
        }
        let was_noted = here.is_some_and(|list| Unfetched::is_noted_in(&list));
        if !unfetched.is_empty() {
            // Those about to be added stay noted until they are.
            let pending = fetched.iter().map(|it| Unfetched {
                version: it.entry.release.version.clone(),
                entry: Some(it.entry.clone()),
            });
            self.note_unfetched(&iri, unfetched.iter().cloned().chain(pending).collect()).await?;
        }
        let is_noted = was_noted || !unfetched.is_empty();
        let refused = self.commit(fetched, Registration::Later, report).await?;
        let refused = refused
            .into_iter()
            .map(|it| Unfetched { version: it.entry.release.version, entry: None });
        unfetched.extend(refused);
        if is_noted || !unfetched.is_empty() {
            self.note_unfetched(&iri, unfetched).await?;
        }
        Ok(())
    }

    async fn note_unfetched(&self, iri: &Iri, unfetched: Vec<Unfetched>) -> Result<()> {
        let iri = iri.clone();
        self.write(move |writer| {
            writer
                .edit_listing(&iri.index_folder(), |list| Ok(Unfetched::note_in(list, &unfetched)))
        })
        .await
        .map(drop)
    }

    /// The source's entry, with the `project_digest` that clients of this index require.
    async fn entry_to_offer(&self, missing: &MissingRelease) -> Option<VersionEntry> {
        let mut entry = missing.listed.clone()?;
        if entry.project_digest.is_none() {
            let project = self.source.open(&missing.iri, &entry.release.version).await.ok()??;
            entry.project_digest = Some(project.source?.project_digest()?);
        }
        Some(entry)
    }

    /// A release that is at fault is skipped. A full disk ends the run, and so does an outage, unless
    /// a server can note what it lacks.
    async fn fetch_all(
        &self,
        missing: &[MissingRelease],
        report: &mut MirrorReport,
    ) -> Result<Vec<NewRelease>> {
        let fetch_or_skip = |missing: &MissingRelease| {
            let (mirror, missing) = (self.clone(), missing.clone());
            async move {
                let (name, version) =
                    (missing.iri.short().to_owned(), missing.release.version.to_string());
                match mirror.fetch(missing).await {
                    Err(error)
                        if is_outage(&error)
                            && !(mirror.is_read_through && error.is_unreachable()) =>
                    {
                        Err(error)
                    }
                    fetched => {
                        mirror.progress.fetched(&name, &version);
                        Ok((format!("{name} {version}"), fetched))
                    }
                }
            }
        };
        let fetches: Vec<_> = missing.iter().map(fetch_or_skip).collect();
        let mut releases = Vec::new();
        for (label, fetched) in all(fetches, open_at_once(DOWNLOADS)).await? {
            match fetched {
                Ok(release) => releases.push(release),
                Err(why) => report.skipped.push((label, why)),
            }
        }
        Ok(releases)
    }

    async fn fetch(
        &self,
        MissingRelease { iri, release, listed, pinned }: MissingRelease,
    ) -> Result<NewRelease> {
        if release.status == Status::Removed
            && let Some(entry) = listed
        {
            return Ok(NewRelease::removed(iri, entry));
        }
        let gone = || Error::new(ErrorKind::Gone, "it is listed, but its files are missing");
        let source = self.source.source(&iri, &release.version).await?.ok_or_else(gone)?;
        let archive = fetch_source(&self.client, &source).await?.ok_or_else(gone)?;
        // Reading through adds all of a project at once, which may be more than can stay open.
        let is_read_through = self.is_read_through;
        blocking(move || {
            let refused =
                |problems: Vec<_>| Error::input("an index cannot take it").listing(problems);
            let keep = is_read_through.then(|| ArchiveBytes::closed_copy(&archive)).transpose()?;
            let mut new = NewRelease::validate(&archive, Some(&iri), keep)?.map_err(refused)?;
            if new.entry.release.version != release.version {
                return Err(Error::integrity(format!(
                    "its archive is of version {}",
                    new.entry.release.version
                )));
            }
            for promise in pinned.iter().chain([&source]) {
                if let Some(pin) = promise.pin().filter(|pin| *pin != archive.pin()) {
                    return Err(Error::mismatch(
                        "`kpar_digest`",
                        archive.origin(),
                        pin.digest,
                        archive.pin().digest,
                    ));
                }
                // Reading it again is only for the rare digest of the earlier form.
                if let Some(digest) = promise
                    .project_digest()
                    .filter(|digest| Some(*digest) != new.entry.project_digest)
                {
                    Contents::verify(&mut archive.open()?)?
                        .check_digest(digest, &archive.origin())?;
                }
            }
            new.entry.release = release;
            new.entry.unknown = listed.map(|entry| entry.unknown).unwrap_or_default();
            Ok(new)
        })
        .await
    }

    /// Gives the releases that the index did not take.
    async fn commit(
        &self,
        mut group: Vec<NewRelease>,
        registration: Registration,
        report: &mut MirrorReport,
    ) -> Result<Vec<NewRelease>> {
        if group.is_empty() {
            return Ok(Vec::new());
        }
        for release in &mut group {
            // These follow once the release is here.
            let listed = &mut release.entry.release;
            (listed.deprecation, listed.tags, listed.signers) = (None, Vec::new(), Vec::new());
            release.entry.unknown.remove(UPSTREAM_KEY);
            if self.is_read_through {
                release.entry.unknown.set(UPSTREAM_KEY, true);
            }
        }
        let commit =
            move |writer: &Writer| writer.commit_listings(plan(writer, group)?, registration);
        let mut left_out = Vec::new();
        for (release, verdict) in self.write(commit).await? {
            let why = match verdict {
                Verdict::Refused(why) => Error::input(why),
                Verdict::Faulty(fault) => fault,
                _ => {
                    report.added.push(release.label());
                    continue;
                }
            };
            report.skipped.push((release.label(), why));
            left_out.push(release);
        }
        Ok(left_out)
    }
}
