//! Fetches, verifies and commits the releases that a mirror is missing.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use kerpin_core::internal::fetch::{Client, VerifiedArchive, fetch_source};
use kerpin_core::internal::fs::max_open_files;
use kerpin_core::internal::index::{
    CatalogUse, Index, IndexOptions, IndexUrl, Refresh, VersionEntry, VersionList,
};
use kerpin_core::internal::kpar::Contents;
use kerpin_core::internal::publish::Verdict;
use kerpin_core::internal::signatures::{KeyId, Signature, Statement};
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{
    Error, ErrorKind, Iri, LockedProject, Lockfile, NetworkSettings, Progress, ReadEnvironment,
    Result, Source, Status,
};

use super::annotations::{has_new_annotations, merge_annotations};
use super::compare::{
    Differences, MissingRelease, WantedProject, compare, look_up, source_signatures,
};
use super::unfetched::Unfetched;
use crate::backend::ArchiveBytes;
use crate::faults::catch_invalid;
use crate::tree_index::{
    NewRelease, Registration, TreeIndex, Writer, listing_key, live_entries, plan, version_key,
};

/// The number of releases per commit. It limits open files, and the work lost by an interruption.
const RELEASES_PER_COMMIT: usize = 128;
const MAX_CONCURRENT_DOWNLOADS: usize = 32;
/// The key that marks an entry as fetched from a server's upstream index. Other entries are local.
pub(crate) const UPSTREAM_KEY: &str = "upstream";

#[derive(Debug, Default)]
pub(crate) struct MirrorReport {
    pub(crate) added: Vec<String>,
    /// The changes to existing releases: statuses, signatures, tags and deprecations.
    pub(crate) advanced: Vec<String>,
    pub(crate) present: usize,
    pub(crate) skipped: Vec<(String, Error)>,
    /// The projects that the source index has, with the IRIs that the source index uses.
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
    pub(crate) fn from_url(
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

    /// Configures the mirror to copy from a server's upstream index.
    ///
    /// Entries are marked with [`UPSTREAM_KEY`]. All releases of a project are added together,
    /// because a client that saw only the older releases would lock an old version. The server
    /// must call [`Writer::finish`] itself.
    pub(crate) fn read_through(self) -> Self {
        Self { is_read_through: true, ..self }
    }

    /// Copies every project of the source index, and applies its project removals.
    pub(crate) async fn copy_everything(&self, report: &mut MirrorReport) -> Result<()> {
        let removed = self.source.removed_projects().await?;
        let iris =
            self.source.iris().await?.into_iter().chain(removed.iter().map(|(iri, _)| iri.clone()));
        self.projects(iris, report).await?;
        let failures = self.write(move |writer| {
            let mut failures = Vec::new();
            for (iri, reason) in removed {
                if writer.has(&listing_key(&iri))?
                    && let Err(error) =
                        catch_invalid(writer.remove_project(&iri, reason.as_deref()))?
                {
                    failures.push((format!("the removal of {}", iri.short()), error));
                }
            }
            Ok(failures)
        });
        report.skipped.extend(failures.await?);
        Ok(())
    }

    /// Copies every release of these projects.
    pub(crate) async fn projects(
        &self,
        iris: impl IntoIterator<Item = Iri>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        self.copy(iris.into_iter().map(|iri| WantedProject { iri, pin: None }).collect(), report)
            .await
    }

    /// Copies every release of these projects and of their transitive dependencies.
    pub(crate) async fn copy_with_dependencies(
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
                let dependencies = usages.filter_map(|usage| usage.iri().ok());
                level.extend(dependencies.filter(|iri| seen.insert(iri.clone())));
            }
        }
        Ok(())
    }

    /// Copies exactly the releases that `lockfile` locks.
    pub(crate) async fn copy_locked(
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

    /// Copies the `wanted` projects, and then updates `index.json` and the catalog once.
    ///
    /// The update also runs after a failure. It covers every project that was compared, because a
    /// killed run may have copied any of those projects.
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
        for mut differences in
            all(wanted.into_iter().map(compare), MAX_CONCURRENT_DOWNLOADS).await?
        {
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
        let (mut to_clean, mut to_annotate) = (Vec::new(), Vec::new());
        for (iri, Differences { advanced, has_removed, annotated_list, .. }) in projects {
            for release in &advanced {
                let label = format!("{} {}", iri.short(), release.version);
                report.advanced.push(format!("{label} is now {}", release.standing()));
            }
            if !advanced.is_empty() {
                let iri = iri.clone();
                self.write(move |writer| writer.copy_statuses(&iri, &advanced)).await?;
            }
            if has_removed {
                to_clean.push(iri.index_folder());
            }
            to_annotate.extend(annotated_list.map(|list| (iri, list)));
        }
        // Fetching a signature can fail, so all yanks and removals are applied first.
        for (iri, list) in to_annotate {
            self.copy_annotations(iri, list, report).await?;
        }
        if !to_clean.is_empty() {
            // Every edit deletes the files of removed releases, even an edit that changes nothing.
            self.write(move |writer| {
                writer.each(&to_clean, |directory| writer.edit_listing(directory, |_| Ok(false)))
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
        for group in missing.chunks(max_open_files(RELEASES_PER_COMMIT).max(1)) {
            let fetched = self.fetch_all(group, report).await?;
            self.commit(fetched, Registration::Immediate, report).await?;
        }
        self.progress.finished();
        Ok(())
    }

    /// Copies all missing releases of one project in a single commit.
    ///
    /// Releases that could not be fetched are recorded first, so that the version list never
    /// appears complete when it is not.
    async fn copy_whole_project(
        &self,
        iri: &Iri,
        missing: &[MissingRelease],
        report: &mut MirrorReport,
    ) -> Result<()> {
        let fetched = self.fetch_all(missing, report).await?;
        let local = self.index.versions(iri)?;
        if fetched.is_empty() && local.is_none() {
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
        let was_recorded = local.is_some_and(|list| Unfetched::is_recorded_in(&list));
        if !unfetched.is_empty() {
            // The fetched releases are also recorded as unfetched until they have been added.
            let pending = fetched.iter().map(|release| Unfetched {
                version: release.version().clone(),
                entry: Some(release.entry.clone()),
            });
            self.record_unfetched(iri, unfetched.iter().cloned().chain(pending).collect()).await?;
        }
        let is_recorded = was_recorded || !unfetched.is_empty();
        let refused = self.commit(fetched, Registration::Later, report).await?;
        for release in refused {
            unfetched.push(Unfetched { version: release.entry.release.version, entry: None });
        }
        if is_recorded || !unfetched.is_empty() {
            self.record_unfetched(iri, unfetched).await?;
        }
        Ok(())
    }

    async fn record_unfetched(&self, iri: &Iri, unfetched: Vec<Unfetched>) -> Result<()> {
        let iri = iri.clone();
        self.write(move |writer| {
            writer.edit_listing(&iri.index_folder(), |list| {
                Ok(Unfetched::record_in(list, &unfetched))
            })
        })
        .await
        .map(drop)
    }

    /// Returns the source index's entry, with the `project_digest` that this index's clients need.
    async fn entry_to_offer(&self, missing: &MissingRelease) -> Option<VersionEntry> {
        let mut entry = missing.listed.clone()?;
        if entry.project_digest.is_none() {
            let project = self.source.open(&missing.iri, &entry.release.version).await.ok()??;
            entry.project_digest = Some(project.source?.project_digest()?);
        }
        Some(entry)
    }

    /// Fetches the `missing` releases, and skips any release that is invalid.
    ///
    /// A full disk is an error. An unreachable source is also an error, except in read-through
    /// mode, where the caller records the release as unfetched.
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
                    fetched => catch_invalid(fetched)?,
                };
                mirror.progress.fetched(&name, &version);
                Ok((format!("{name} {version}"), fetched))
            });
        }
        let mut releases = Vec::new();
        for (label, fetched) in all(fetches, max_open_files(MAX_CONCURRENT_DOWNLOADS)).await? {
            match fetched {
                Ok(release) => releases.push(release),
                Err(error) => report.skipped.push((label, error)),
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
        let gone =
            || Error::new(ErrorKind::Gone, "the release is listed, but its files are missing");
        let source = self.source.source(&iri, &release.version).await?.ok_or_else(gone)?;
        let archive = fetch_source(&self.client, &source).await?.ok_or_else(gone)?;
        // Read-through mode adds a whole project at once, which could exceed the open-file limit.
        let is_read_through = self.is_read_through;
        blocking(move || {
            let refused = |problems: Vec<_>| {
                Error::input("the archive is not valid for an index").listing(problems)
            };
            let stored_at =
                is_read_through.then(|| ArchiveBytes::closed_copy(&archive)).transpose()?;
            let mut new =
                NewRelease::validate(&archive, Some(&iri), stored_at)?.map_err(refused)?;
            if *new.version() != release.version {
                let message = format!("the archive contains version {}", new.version());
                return Err(Error::integrity(message));
            }
            for expected_source in pinned.iter().chain([&source]) {
                check_digests(&archive, &new, expected_source)?;
            }
            new.entry.release = release;
            new.entry.unknown = listed.map(|entry| entry.unknown).unwrap_or_default();
            Ok(new)
        })
        .await
    }

    /// Adds `group` to the index, and returns the releases that the index rejected.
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
            // These fields are copied later, after the release has been added.
            let listed = &mut release.entry.release;
            (listed.deprecation, listed.tags, listed.signers) = (None, Vec::new(), Vec::new());
            release.entry.unknown.remove(UPSTREAM_KEY);
            if self.is_read_through {
                release.entry.unknown.set(UPSTREAM_KEY, true);
            }
        }
        let commit =
            move |writer: &Writer| writer.commit_listings(plan(writer, group)?, registration);
        let mut rejected = Vec::new();
        for (release, verdict) in self.write(commit).await? {
            let error = match verdict {
                Verdict::Refused(error) => Error::input(error),
                Verdict::InvalidProject(error) => error,
                _ => {
                    report.added.push(release.label());
                    continue;
                }
            };
            report.skipped.push((release.label(), error));
            rejected.push(release);
        }
        Ok(rejected)
    }

    /// Copies the signatures, tags and deprecations of the releases that the mirror has.
    async fn copy_annotations(
        &self,
        iri: Iri,
        source: Arc<VersionList>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let Some(local) = self.index.versions(&iri)? else { return Ok(()) };
        let mut fetches = Vec::new();
        for (statement, key, is_listed) in source_signatures(&iri, &local, &source) {
            let file = format!("{}/{}", version_key(&iri, &statement.version), key.file_name());
            // A server refreshes too often to also check that each listed signature file exists.
            if !is_listed || !(self.is_read_through || self.index.has(&file)?) {
                let mirror = self.clone();
                fetches.push(async move {
                    Ok((mirror.fetch_signature(&statement, key).await, statement.version, key))
                });
            }
        }
        let mut signatures = Vec::new();
        for (fetched, version, key) in
            all(fetches, max_open_files(MAX_CONCURRENT_DOWNLOADS)).await?
        {
            let label = format!("{} {version}", iri.short());
            match fetched {
                Ok(signature) => {
                    report.advanced.push(format!("{label} is now signed by {key}"));
                    signatures.push((version, signature));
                }
                Err(error) if error.is_outage() && !self.is_read_through => return Err(error),
                Err(error) => {
                    report.skipped.push((format!("the signature of {label} by {key}"), error))
                }
            }
        }
        if signatures.is_empty() && !has_new_annotations(&local, &source) {
            return Ok(());
        }
        let changes = self.write(move |writer| {
            writer.add_signatures(&iri, &signatures)?;
            let mut changes = None;
            writer.edit_listing(&iri.index_folder(), |list| {
                changes = merge_annotations(&iri, list, &source);
                Ok(changes.is_some())
            })?;
            Ok(changes.unwrap_or_default())
        });
        report.advanced.extend(changes.await?);
        Ok(())
    }

    async fn fetch_signature(&self, statement: &Statement, key: KeyId) -> Result<Signature> {
        let bytes = self.source.signature(&statement.iri, &statement.version, key).await?;
        let missing =
            || Error::new(ErrorKind::Gone, "the signature is listed, but its file is missing");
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

/// Checks that `archive`, from which `release` was read, has the digests in `expected_source`.
fn check_digests(
    archive: &VerifiedArchive,
    release: &NewRelease,
    expected_source: &Source,
) -> Result<()> {
    let (origin, actual) = (archive.origin(), archive.pin());
    if let Some(expected) = expected_source.pin()
        && expected != actual
    {
        return Err(Error::mismatch("`kpar_digest`", origin, expected.digest, actual.digest));
    }
    // The archive is read again only in the rare case that the digest has the older form.
    if let Some(digest) = expected_source.project_digest()
        && Some(digest) != release.entry.project_digest
    {
        Contents::verify(&mut archive.open()?)?.check_digest(digest, &origin)?;
    }
    Ok(())
}
