//! Fetching, verifying and committing what a mirror lacks.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use kerpin_core::internal::fetch::{Client, VerifiedArchive, fetch_source};
use kerpin_core::internal::fs::open_at_once;
use kerpin_core::internal::index::{
    CatalogUse, Index, IndexOptions, IndexUrl, Refresh, VersionEntry, VersionList,
};
use kerpin_core::internal::kpar::Contents;
use kerpin_core::internal::signatures::{KeyId, Signature, Statement};
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{
    Error, ErrorKind, Iri, LockedProject, Lockfile, NetworkSettings, Progress, ReadEnvironment,
    Result, Source, Status,
};

use super::compare::{
    Differences, MissingRelease, WantedProject, compare, look_up, offered_signatures,
};
use super::follow::{follow_notes, has_notes_to_follow};
use super::unfetched::Unfetched;
use crate::backend::ArchiveBytes;
use crate::faults::catch_fault;
use crate::tree_index::{
    NewRelease, Registration, TreeIndex, Verdict, Writer, listing_key, live_entries, plan,
    version_key,
};

/// Releases are committed in groups, which bounds open files and what an interruption loses.
const GROUP: usize = 128;
const DOWNLOADS: usize = 32;
/// Marks an entry that a server took from its upstream. Any other entry is local.
pub(crate) const UPSTREAM_KEY: &str = "upstream";

#[derive(Debug, Default)]
pub(crate) struct MirrorReport {
    pub(crate) added: Vec<String>,
    /// What changed of releases that are here: statuses, signatures, tags and deprecations.
    pub(crate) advanced: Vec<String>,
    pub(crate) present: usize,
    pub(crate) skipped: Vec<(String, Error)>,
    /// The projects that the source has, under the IRIs that it keeps them by.
    pub(crate) found: Vec<Iri>,
}

#[derive(Clone)]
pub(crate) struct Mirror {
    index: TreeIndex,
    pub(crate) source: Arc<Index>,
    client: Arc<Client>,
    progress: Arc<dyn Progress>,
    is_read_through: bool,
}

impl Mirror {
    pub(crate) fn of_address(
        index: TreeIndex,
        url: IndexUrl,
        catalog: CatalogUse,
        network: &NetworkSettings,
        progress: Arc<dyn Progress>,
    ) -> Self {
        let client = Client::new(network, progress.clone());
        let refresh = if catalog == CatalogUse::Never {
            Refresh::Everything
        } else {
            Refresh::Catalog(Vec::new())
        };
        let options = IndexOptions { strict: false, refresh, catalog };
        let source = Arc::new(Index::new(url, client.clone(), options));
        Self { index, source, client, progress, is_read_through: false }
    }

    /// For a server's upstream: entries are marked as such, and a project appears whole, since a
    /// client that saw only its older releases would lock one of those. The server calls
    /// [`Writer::finish`] itself.
    pub(crate) fn read_through(self) -> Self {
        Self { is_read_through: true, ..self }
    }

    pub(crate) async fn everything(&self, report: &mut MirrorReport) -> Result<()> {
        let removed = self.source.removed_projects().await?;
        let iris =
            self.source.iris().await?.into_iter().chain(removed.iter().map(|(iri, _)| iri.clone()));
        self.projects(iris, report).await?;
        let failures = self.write(move |writer| {
            let mut failures = Vec::new();
            for (iri, reason) in removed {
                if writer.has(&listing_key(&iri))?
                    && let Err(fault) = catch_fault(writer.remove_project(&iri, reason.as_deref()))?
                {
                    failures.push((format!("the removal of {}", iri.short()), fault));
                }
            }
            Ok(failures)
        });
        report.skipped.extend(failures.await?);
        Ok(())
    }

    /// Every release of these projects.
    pub(crate) async fn projects(
        &self,
        iris: impl IntoIterator<Item = Iri>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        self.copy(iris.into_iter().map(|iri| WantedProject { iri, pin: None }).collect(), report)
            .await
    }

    /// Every release of these projects, and of all that those use.
    pub(crate) async fn with_dependencies(
        &self,
        iris: Vec<Iri>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        for iri in &iris {
            if look_up(&self.source, iri).await?.is_none() {
                let message = format!("`{}` does not have {}", self.source.url(), iri.short());
                return Err(Error::input(message).hint("check the name given to `--project`"));
            }
        }
        let mut seen: BTreeSet<_> = iris.iter().cloned().collect();
        let mut level = iris;
        while !level.is_empty() {
            let done = report.found.len();
            self.projects(std::mem::take(&mut level), report).await?;
            for iri in &report.found[done..] {
                let list = self.index.versions(iri)?.unwrap_or_default();
                let usages =
                    live_entries(&list).flat_map(|it| it.usage.parse().unwrap_or_default());
                let used = usages.filter_map(|usage| usage.iri().ok());
                level.extend(used.filter(|iri| seen.insert(iri.clone())));
            }
        }
        Ok(())
    }

    /// Exactly the releases that `lockfile` pins.
    pub(crate) async fn pinned_by(
        &self,
        lockfile: &Lockfile,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let mut wanted = Vec::new();
        for project in lockfile.dependencies() {
            if project.sources.is_empty() || project.is_editable() {
                continue;
            }
            let label = format!("{} {}", project.label(), project.version);
            match pin_of(project) {
                Some(pin) => wanted.push(pin),
                None => {
                    report.skipped.push((label, Error::input("it is not locked from an index")))
                }
            }
        }
        self.copy(wanted, report).await
    }

    /// What follows from the listings is written once, also after a failure, and for every project
    /// that was looked at, since a killed run may have copied any of them.
    async fn copy(&self, wanted: Vec<WantedProject>, report: &mut MirrorReport) -> Result<()> {
        let done = report.found.len();
        let copied = self.copy_releases(wanted, report).await;
        if self.is_read_through {
            return copied;
        }
        let iris = report.found[done..].to_vec();
        copied.and(self.write(move |writer| writer.finish(&iris)).await)
    }

    async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (index, progress) = (self.index.clone(), self.progress.clone());
        blocking(move || work(&Writer::new(&index, &*progress)?)).await
    }

    async fn copy_releases(
        &self,
        wanted: Vec<WantedProject>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let compare = |wanted| compare(self.source.clone(), self.index.clone(), wanted);
        let mut projects = Vec::new();
        for mut differences in all(wanted.into_iter().map(compare), DOWNLOADS).await? {
            report.present += differences.present;
            report.skipped.append(&mut differences.skipped);
            if let Some(iri) = differences.found.take() {
                report.found.push(iri.clone());
                projects.push((iri, differences));
            }
        }
        if self.is_read_through {
            for (iri, differences) in &projects {
                self.copy_whole_project(iri, &differences.missing, report).await?;
            }
        } else {
            let missing = projects.iter_mut().flat_map(|(_, it)| std::mem::take(&mut it.missing));
            self.copy_in_groups(&missing.collect::<Vec<_>>(), report).await?;
        }
        let (mut untidy, mut followed) = (Vec::new(), Vec::new());
        for (iri, Differences { advanced, has_removed, to_follow, .. }) in projects {
            for release in &advanced {
                let label = format!("{} {}", iri.short(), release.version);
                report.advanced.push(format!("{label} is now {}", release.standing()));
            }
            if !advanced.is_empty() {
                let iri = iri.clone();
                self.write(move |writer| writer.follow_statuses(&iri, &advanced)).await?;
            }
            if has_removed {
                untidy.push(iri.index_folder());
            }
            followed.extend(to_follow.map(|list| (iri, list)));
        }
        // Fetching a signature can fail, so it comes after every yank and removal.
        for (iri, list) in followed {
            self.follow(iri, list, report).await?;
        }
        if !untidy.is_empty() {
            // Every edit deletes the files of removed releases, even an edit that changes nothing.
            self.write(move |writer| {
                writer.each(&untidy, |directory| writer.edit_listing(directory, |_| Ok(false)))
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
        iri: &Iri,
        missing: &[MissingRelease],
        report: &mut MirrorReport,
    ) -> Result<()> {
        let fetched = self.fetch_all(missing, report).await?;
        let here = self.index.versions(iri)?;
        if fetched.is_empty() && here.is_none() {
            return Ok(());
        }
        let versions: HashSet<_> = fetched.iter().map(NewRelease::version).collect();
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
                version: it.version().clone(),
                entry: Some(it.entry.clone()),
            });
            self.note_unfetched(iri, unfetched.iter().cloned().chain(pending).collect()).await?;
        }
        let is_noted = was_noted || !unfetched.is_empty();
        let refused = self.commit(fetched, Registration::Later, report).await?;
        for release in refused {
            unfetched.push(Unfetched { version: release.entry.release.version, entry: None });
        }
        if is_noted || !unfetched.is_empty() {
            self.note_unfetched(iri, unfetched).await?;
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
        let mut fetches = Vec::new();
        for missing in missing.iter().cloned() {
            let (mirror, name) = (self.clone(), missing.iri.short().to_owned());
            fetches.push(async move {
                let version = missing.release.version.to_string();
                let fetched = match mirror.fetch(missing).await {
                    Err(error) if mirror.is_read_through && error.is_unreachable() => Err(error),
                    fetched => catch_fault(fetched)?,
                };
                mirror.progress.fetched(&name, &version);
                Ok((format!("{name} {version}"), fetched))
            });
        }
        let mut releases = Vec::new();
        for (label, fetched) in all(fetches, open_at_once(DOWNLOADS)).await? {
            match fetched {
                Ok(release) => releases.push(release),
                Err(why) => report.skipped.push((label, why)),
            }
        }
        Ok(releases)
    }

    async fn fetch(&self, missing: MissingRelease) -> Result<NewRelease> {
        let MissingRelease { iri, release, listed, pinned } = missing;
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
            if *new.version() != release.version {
                let message = format!("its archive is of version {}", new.version());
                return Err(Error::integrity(message));
            }
            for promise in pinned.iter().chain([&source]) {
                check_digests(&archive, &new, promise)?;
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

    /// Copies the signatures, tags and deprecations of the releases that are here.
    async fn follow(
        &self,
        iri: Iri,
        source: Arc<VersionList>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let Some(ours) = self.index.versions(&iri)? else { return Ok(()) };
        let mut fetches = Vec::new();
        for (statement, key, is_listed) in offered_signatures(&iri, &ours, &source) {
            let file = format!("{}/{}", version_key(&iri, &statement.version), key.file_name());
            // A server refreshes too often to look for lost files.
            if !is_listed || !(self.is_read_through || self.index.has(&file)?) {
                let mirror = self.clone();
                fetches.push(async move {
                    Ok((mirror.fetch_signature(&statement, key).await, statement.version, key))
                });
            }
        }
        let mut signatures = Vec::new();
        for (fetched, version, key) in all(fetches, open_at_once(DOWNLOADS)).await? {
            let label = format!("{} {version}", iri.short());
            match fetched {
                Ok(signature) => {
                    report.advanced.push(format!("{label} is now signed by {key}"));
                    signatures.push((version, signature));
                }
                Err(error) if error.is_outage() && !self.is_read_through => return Err(error),
                Err(why) => {
                    report.skipped.push((format!("the signature of {label} by {key}"), why))
                }
            }
        }
        if signatures.is_empty() && !has_notes_to_follow(&ours, &source) {
            return Ok(());
        }
        let changes = self.write(move |writer| {
            writer.add_signatures(&iri, &signatures)?;
            let mut changes = None;
            writer.edit_listing(&iri.index_folder(), |list| {
                changes = follow_notes(&iri, list, &source);
                Ok(changes.is_some())
            })?;
            Ok(changes.unwrap_or_default())
        });
        report.advanced.extend(changes.await?);
        Ok(())
    }

    async fn fetch_signature(&self, statement: &Statement, key: KeyId) -> Result<Signature> {
        let bytes = self.source.signature(&statement.iri, &statement.version, key).await?;
        let missing = || Error::new(ErrorKind::Gone, "it is listed, but its file is missing");
        Signature::by(key, statement, &bytes.ok_or_else(missing)?)
    }
}

fn pin_of(project: &LockedProject) -> Option<WantedProject> {
    let source = project.sources.iter().find(|source| project.is_from_index(source))?;
    Some(WantedProject {
        iri: project.identifiers.first()?.clone(),
        pin: Some((project.semver()?, source.clone())),
    })
}

/// Requires `archive`, from which `release` was read, to have the digests of `promise`.
fn check_digests(archive: &VerifiedArchive, release: &NewRelease, promise: &Source) -> Result<()> {
    let (origin, actual) = (archive.origin(), archive.pin());
    if let Some(expected) = promise.pin()
        && expected != actual
    {
        return Err(Error::mismatch("`kpar_digest`", origin, expected.digest, actual.digest));
    }
    // The archive is read again only for the rare digest of the earlier form.
    if let Some(digest) = promise.project_digest()
        && Some(digest) != release.entry.project_digest
    {
        Contents::verify(&mut archive.open()?)?.check_digest(digest, &origin)?;
    }
    Ok(())
}
