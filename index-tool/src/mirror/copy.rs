//! Runs the steps of a mirror in order: withdrawals, new releases, and then annotations.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use kerpin_core::internal::fetch::Client;
use kerpin_core::internal::fs::max_open_files;
use kerpin_core::internal::index::{
    CatalogUse, Index, IndexOptions, IndexUrl, Refresh, VersionEntry, VersionList,
};
use kerpin_core::internal::publish::Verdict;
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{
    CacheMode, Error, ErrorKind, Iri, LockedProject, Lockfile, NetworkSettings, Progress,
    ReadEnvironment, Result, Status,
};

use super::annotations::{merge_annotations, needs_merge};
use super::backup::{copy_log, copy_settings, copy_upstream_records, is_complete_directory};
use super::compare::{
    Differences, MissingRelease, WantedProject, compare, look_up, source_signatures,
};
use super::download::{Downloader, MAX_CONCURRENT_DOWNLOADS};
use super::mode::{Mode, UPSTREAM_KEY};
use super::outages::CircuitBreaker;
use super::unfetched::Unfetched;
use crate::audit_log::{Actor, ActorKind};
use crate::faults::catch_invalid;
use crate::tree_index::{
    NewRelease, Registration, TreeIndex, Writer, live_entries, plan, version_key,
};

/// The number of releases per commit. It limits open files, and the work lost by an interruption.
const RELEASES_PER_COMMIT: usize = 128;

#[derive(Debug, Default)]
pub(crate) struct MirrorReport {
    pub(crate) added: Vec<String>,
    /// The other changes: statuses, signatures, tags, deprecations and settings.
    pub(crate) advanced: Vec<String>,
    pub(crate) present: usize,
    /// What was not copied, with the reason. The reason can also be an outage.
    pub(crate) skipped: Vec<(String, Error)>,
    /// The keys of the signature files that the source index lists, but that were not copied.
    pub(crate) skipped_signatures: Vec<String>,
    /// The projects that the source index has, with the IRIs that the source index uses.
    pub(crate) found: Vec<Iri>,
}

#[derive(Clone)]
pub(crate) struct Mirror {
    index: TreeIndex,
    pub(crate) source: Arc<Index>,
    downloader: Downloader,
    progress: Arc<dyn Progress>,
    mode: Mode,
}

impl Mirror {
    pub(crate) fn from_url(
        index: TreeIndex,
        url: IndexUrl,
        mode: Mode,
        catalog: CatalogUse,
        network: &NetworkSettings,
        progress: Arc<dyn Progress>,
    ) -> Self {
        let mut network = network.clone();
        // A cached archive would hide that the source's copy is missing or corrupt. An offline
        // command can read a URL only from the cache.
        if mode == Mode::Backup && (url.directory().is_some() || !network.offline) {
            network.cache = CacheMode::Off;
        }
        let client = Client::new(&network, progress.clone());
        let refresh = if catalog == CatalogUse::Never {
            Refresh::Everything
        } else {
            Refresh::Catalog(Vec::new())
        };
        // The `index_root` of such a directory is usually a CDN, which can be out of date.
        let ignore_index_root = mode == Mode::Backup && is_complete_directory(&url);
        let options = IndexOptions { strict: false, refresh, catalog, ignore_index_root };
        let source = Arc::new(Index::new(url, client.clone(), options));
        let downloader =
            Downloader { source: source.clone(), client, progress: progress.clone(), mode };
        Self { index, source, downloader, progress, mode }
    }

    /// Copies every project of the source index, and applies its project removals.
    pub(crate) async fn copy_everything(&self, report: &mut MirrorReport) -> Result<()> {
        let removed = self.source.removed_projects().await?;
        let iris =
            self.source.iris().await?.into_iter().chain(removed.iter().map(|(iri, _)| iri.clone()));
        let copied = self.projects(iris, report).await;
        // A removed project needs no version list in the source index.
        let names: HashSet<_> = removed.iter().map(|(iri, _)| iri.short()).collect();
        report.skipped.retain(|(name, error)| {
            *error.kind() != ErrorKind::Gone || !names.contains(name.as_str())
        });
        let failures = self.write(move |writer| {
            let mut failures = Vec::new();
            for (iri, reason) in removed {
                if let Err(error) = catch_invalid(writer.copy_removal(&iri, reason.as_deref()))? {
                    failures.push((format!("the removal of {}", iri.short()), error));
                }
            }
            Ok(failures)
        });
        let copied = copied.and(failures.await.map(|failures| report.skipped.extend(failures)));
        if self.mode != Mode::Backup {
            return copied;
        }
        let (url, settings) = (self.source.url().clone(), self.source.settings().await?.clone());
        let changes = self
            .write(move |writer| {
                copy_log(writer, &url)?;
                copy_settings(writer, &url, settings)
            })
            .await;
        copied.and(changes.map(|changes| report.advanced.extend(changes)))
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
            // A failed lookup is reported later, so that the other projects are still updated.
            if let Ok(None) = look_up(&self.source, iri).await {
                let message = format!("`{}` does not have {}", self.source.url(), iri.short());
                return Err(Error::input(message).hint("check the name given to `--project`"));
            }
        }
        let mut seen: BTreeSet<_> = iris.iter().cloned().collect();
        let mut level = iris;
        while !level.is_empty() {
            let done = report.found.len();
            let requested = std::mem::take(&mut level);
            self.projects(requested.clone(), report).await?;
            // The dependencies of a project that could not be updated may still have been yanked.
            for iri in requested.iter().chain(&report.found[done..]).collect::<BTreeSet<_>>() {
                let list =
                    catch_invalid(self.index.versions(iri))?.ok().flatten().unwrap_or_default();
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
        if self.mode == Mode::ReadThrough {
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
        let actor = match self.mode {
            Mode::ReadThrough => Some(Actor::upstream()),
            // Such a backup gets the source's log, which names who really made each change.
            Mode::Backup if is_complete_directory(self.source.url()) => None,
            Mode::Copy | Mode::Backup => Some(Actor::current_user(ActorKind::Mirror)),
        };
        blocking(move || work(&Writer::acting_as(&index, actor, &*progress)?)).await
    }

    async fn copy_releases(
        &self,
        wanted: Vec<WantedProject>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let mut projects = self.compare_all(wanted, report).await?;
        // Withdrawals protect the mirror's users, so no download may delay or prevent them.
        self.copy_withdrawals(&projects, report).await?;
        if self.mode == Mode::ReadThrough {
            for (iri, differences) in &projects {
                self.copy_whole_project(iri, &differences.missing, report).await?;
            }
        } else {
            let missing = projects.iter_mut().flat_map(|(_, it)| std::mem::take(&mut it.missing));
            self.copy_in_groups(&missing.collect::<Vec<_>>(), report).await?;
        }
        let breaker = CircuitBreaker::default();
        for (iri, differences) in projects {
            if let Some(list) = differences.annotated_list {
                self.copy_annotations(iri, list, &breaker, report).await?;
            }
        }
        Ok(())
    }

    /// Returns the differences of each project that the source index has, and skips the others.
    async fn compare_all(
        &self,
        wanted: Vec<WantedProject>,
        report: &mut MirrorReport,
    ) -> Result<Vec<(Iri, Differences)>> {
        let (breaker, mut comparisons) = (CircuitBreaker::default(), Vec::new());
        for wanted in wanted {
            let (label, breaker) = (wanted.label(), breaker.clone());
            let comparison = compare(self.source.clone(), self.index.clone(), wanted, self.mode);
            comparisons.push(async move {
                match breaker.run(comparison).await {
                    Err(error) if error.is_outage() => {
                        Ok(Differences { skipped: vec![(label, error)], ..Differences::default() })
                    }
                    outcome => outcome,
                }
            });
        }
        let mut projects = Vec::new();
        for mut differences in all(comparisons, MAX_CONCURRENT_DOWNLOADS).await? {
            report.present += differences.present;
            report.skipped.append(&mut differences.skipped);
            if let Some(iri) = differences.found.take() {
                report.found.push(iri.clone());
                projects.push((iri, differences));
            }
        }
        Ok(projects)
    }

    /// Applies the source's yanks and removals to the releases that the mirror has.
    async fn copy_withdrawals(
        &self,
        projects: &[(Iri, Differences)],
        report: &mut MirrorReport,
    ) -> Result<()> {
        let mut changes = Vec::new();
        for (iri, Differences { advanced, has_removed, .. }) in projects {
            // Every edit deletes the files of removed releases, even an edit that changes nothing.
            if !advanced.is_empty() || *has_removed {
                changes.push((iri.clone(), advanced.clone()));
            }
        }
        if changes.is_empty() {
            return Ok(());
        }
        let is_read_through = self.mode == Mode::ReadThrough;
        let changes = self.write(move |writer| {
            writer.each(&changes, |(iri, advanced)| writer.copy_statuses(iri, advanced))?;
            changes.retain(|(_, advanced)| !advanced.is_empty());
            if !is_read_through && !changes.is_empty() {
                writer.finish(&changes.iter().map(|(iri, _)| iri.clone()).collect::<Vec<_>>())?;
            }
            Ok(changes)
        });
        for (iri, advanced) in changes.await? {
            for release in advanced {
                let label = format!("{} {}", iri.short(), release.version);
                report.advanced.push(format!("{label} is now {}", release.standing()));
            }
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
        let breaker = CircuitBreaker::default();
        for group in missing.chunks(max_open_files(RELEASES_PER_COMMIT).max(1)) {
            let fetched = self.downloader.fetch_all(group, &breaker, &mut report.skipped).await?;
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
        let breaker = CircuitBreaker::default();
        let fetched = self.downloader.fetch_all(missing, &breaker, &mut report.skipped).await?;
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
            writer.edit_listing(&iri, |list| Ok(Unfetched::record_in(list, &unfetched)))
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
            match self.mode {
                Mode::Copy => release.entry.unknown.remove(UPSTREAM_KEY),
                Mode::Backup => {}
                Mode::ReadThrough => release.entry.unknown.set(UPSTREAM_KEY, true),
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
        breaker: &CircuitBreaker,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let Some(mut local) = self.index.versions(&iri)? else { return Ok(()) };
        let mut fetches = Vec::new();
        for (statement, key, is_listed) in source_signatures(&iri, &local, &source) {
            let file = format!("{}/{}", version_key(&iri, &statement.version), key.file_name());
            // A server refreshes too often to also check that each listed signature file exists.
            if !is_listed || !(self.mode == Mode::ReadThrough || self.index.has(&file)?) {
                let (downloader, breaker) = (self.downloader.clone(), breaker.clone());
                fetches.push(async move {
                    let fetched = breaker.run(downloader.fetch_signature(&statement, key)).await;
                    Ok((fetched, statement.version, key, file))
                });
            }
        }
        let mut signatures = Vec::new();
        for (fetched, version, key, file) in
            all(fetches, max_open_files(MAX_CONCURRENT_DOWNLOADS)).await?
        {
            let label = format!("{} {version}", iri.short());
            match fetched {
                Ok(signature) => {
                    report.advanced.push(format!("{label} is now signed by {key}"));
                    signatures.push((version, signature));
                }
                Err(error) => {
                    report.skipped.push((format!("the signature of {label} by {key}"), error));
                    report.skipped_signatures.push(file);
                }
            }
        }
        let (mode, url) = (self.mode, self.source.url().clone());
        if signatures.is_empty()
            && !needs_merge(&local, &source, &url, mode)
            && !(mode == Mode::Backup && copy_upstream_records(&mut local, &source, &url))
        {
            return Ok(());
        }
        let changes = self.write(move |writer| {
            writer.add_signatures(&iri, &signatures)?;
            let mut changes = None;
            writer.edit_listing(&iri, |list| {
                changes = merge_annotations(&iri, list, &source, &url, mode);
                let has_new_records =
                    mode == Mode::Backup && copy_upstream_records(list, &source, &url);
                Ok(changes.is_some() || has_new_records)
            })?;
            Ok(changes.unwrap_or_default())
        });
        report.advanced.extend(changes.await?);
        Ok(())
    }
}

fn pin_of(project: &LockedProject) -> Option<WantedProject> {
    let source = project.sources.iter().find(|source| project.is_from_index(source))?;
    Some(WantedProject {
        iri: project.identifiers.first()?.clone(),
        pin: Some((project.semver()?, source.clone())),
    })
}
