//! Copying from any index that Kerpin reads into a tree index, verifying on the way.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use kerpin_core::internal::fetch::Client;
use kerpin_core::internal::fs::open_at_once;
use kerpin_core::internal::index::{
    CatalogUse, Index, IndexOptions, IndexUrl, Refresh, VersionEntry,
};
use kerpin_core::internal::kpar::Contents;
use kerpin_core::internal::model::spellings;
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{
    Error, ErrorKind, Iri, LockedProject, Lockfile, Progress, ReadEnvironment, Release, Result,
    Source, Status,
};
use semver::Version;

use crate::store::{ArchiveBytes, NewRelease, Store};

/// Releases are committed in groups, which bounds open files and what an interruption loses.
const GROUP: usize = 128;
const DOWNLOADS: usize = 32;
/// Marks an entry that a server took from its upstream. Any other entry is local.
pub(crate) const UPSTREAM_KEY: &str = "upstream";

#[derive(Debug, Default)]
pub(crate) struct MirrorReport {
    pub(crate) added: Vec<String>,
    /// Releases whose status moved forward.
    pub(crate) advanced: Vec<String>,
    pub(crate) present: usize,
    pub(crate) skipped: Vec<(String, Error)>,
    /// The projects that the source has, under the IRIs that it keeps them by.
    pub(crate) found: Vec<Iri>,
}

#[derive(Clone)]
pub(crate) struct Mirror {
    store: Store,
    source: Arc<dyn ReadEnvironment>,
    /// What messages call the source.
    source_name: String,
    client: Arc<Client>,
    progress: Arc<dyn Progress>,
    is_read_through: bool,
}

/// A project to copy.
#[derive(Clone)]
struct WantedProject {
    iri: Iri,
    /// Only this release, with these very bytes.
    pin: Option<(Version, Source)>,
}

/// A release that the source has and the store lacks.
struct MissingRelease {
    iri: Iri,
    release: Release,
    /// Its entry, if the source is a tree.
    listed: Option<VersionEntry>,
    pinned: Option<Source>,
}

enum MirrorStep {
    Found(Iri),
    Copy(Box<MissingRelease>),
    Advance(Iri, Release),
    Present,
    Skip(String, Error),
}

impl Mirror {
    pub(crate) fn of_address(
        store: Store,
        url: IndexUrl,
        catalog: CatalogUse,
        client: Arc<Client>,
        progress: Arc<dyn Progress>,
    ) -> Self {
        let source_name = url.to_string();
        let refresh = if catalog == CatalogUse::Never {
            Refresh::Everything
        } else {
            Refresh::Catalog(Vec::new())
        };
        let options = IndexOptions { strict: false, refresh, catalog };
        let source = Arc::new(Index::new(url, client.clone(), options));
        Self { store, source, source_name, client, progress, is_read_through: false }
    }

    /// For a server's upstream: entries are marked as such, and a project appears whole, since a
    /// client that saw only its older releases would lock one of those.
    pub(crate) fn read_through(self) -> Self {
        Self { is_read_through: true, ..self }
    }

    /// Every project of the source.
    pub(crate) async fn iris(&self) -> Result<Vec<Iri>> {
        self.source.iris().await
    }

    pub(crate) async fn everything(&self, report: &mut MirrorReport) -> Result<()> {
        let removed = self.source.removed_projects().await?;
        let iris =
            self.source.iris().await?.into_iter().chain(removed.iter().map(|(iri, _)| iri.clone()));
        self.projects(iris, report).await?;
        let (store, progress) = (self.store.clone(), self.progress.clone());
        blocking(move || {
            let writer = store.writer(&*progress)?;
            let mut here = removed.iter().filter(|(iri, _)| store.project_folder(iri).exists());
            here.try_for_each(|(iri, reason)| {
                writer.remove_project(iri, reason.as_deref()).map(drop)
            })
        })
        .await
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
            if self.spelling(iri).await?.is_none() {
                let message = format!("`{}` does not have {}", self.source_name, iri.short());
                return Err(Error::input(message).hint("check the name given to `--project`"));
            }
        }
        let mut seen: BTreeSet<_> = iris.iter().cloned().collect();
        let mut level = iris;
        while !level.is_empty() {
            let done = report.found.len();
            self.projects(std::mem::take(&mut level), report).await?;
            for iri in &report.found[done..] {
                let entries = self.store.versions(iri)?.unwrap_or_default().versions;
                let usages = entries
                    .iter()
                    .filter(|entry| entry.release.status != Status::Removed)
                    .flat_map(|entry| entry.usage.parse().unwrap_or_default());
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
        for project in lockfile
            .dependencies()
            .filter(|project| !project.sources.is_empty() && !project.is_editable())
        {
            match pin_of(project) {
                Some(pin) => wanted.push(pin),
                None => report.skipped.push((
                    format!("{} {}", project.label(), project.version),
                    Error::input("it is not locked from an index"),
                )),
            }
        }
        self.copy(wanted, report).await
    }

    /// The catalog is written once, also after a failure, and for all that a killed run may have copied.
    async fn copy(&self, wanted: Vec<WantedProject>, report: &mut MirrorReport) -> Result<()> {
        let done = report.found.len();
        let copied = self.copy_releases(wanted, report).await;
        if !self.store.config().is_ok_and(|config| config.catalog) {
            return copied;
        }
        let (store, progress, iris) =
            (self.store.clone(), self.progress.clone(), report.found[done..].to_vec());
        copied.and(blocking(move || store.writer(&*progress)?.update_catalog(&iris)).await)
    }

    async fn copy_releases(
        &self,
        wanted: Vec<WantedProject>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let (mut missing, mut advances) = (Vec::new(), Vec::new());
        for step in all(wanted.into_iter().map(|wanted| self.clone().compare(wanted)), DOWNLOADS)
            .await?
            .into_iter()
            .flatten()
        {
            match step {
                MirrorStep::Found(iri) => report.found.push(iri),
                MirrorStep::Copy(release) => missing.push(*release),
                MirrorStep::Advance(iri, release) => advances.push((iri, release)),
                MirrorStep::Present => report.present += 1,
                MirrorStep::Skip(what, why) => report.skipped.push((what, why)),
            }
        }
        if !missing.is_empty() {
            let sizes = missing.iter().filter_map(|it| Some(it.listed.as_ref()?.archive.size));
            self.progress.fetching(missing.len(), sizes.fold(0, u64::saturating_add));
        }
        let mut missing = missing.into_iter().peekable();
        while missing.peek().is_some() {
            let mut group = Vec::new();
            let size = if self.is_read_through { usize::MAX } else { open_at_once(GROUP) };
            let fetches = missing.by_ref().take(size).map(|it| self.clone().fetch_or_skip(it));
            for (label, fetched) in all(fetches, open_at_once(DOWNLOADS)).await? {
                match fetched {
                    Ok(release) => group.push(release),
                    Err(why) => report.skipped.push((label, why)),
                }
            }
            self.commit(group, report).await?;
        }
        self.progress.finished();
        for (iri, release) in advances {
            let label = format!("{} {}", iri.short(), release.version);
            report.advanced.push(format!("{label} is now {}", release.standing()));
            let (store, progress) = (self.store.clone(), self.progress.clone());
            blocking(move || {
                let Release { version, status, reason, .. } = &release;
                store
                    .writer(&*progress)?
                    .advance_listing(&iri, version, *status, reason.as_deref())?
                    .into_result()
            })
            .await?;
        }
        Ok(())
    }

    /// The IRI that the source keeps a project under, and its releases.
    async fn spelling(&self, iri: &Iri) -> Result<Option<(Iri, Vec<Release>)>> {
        for spelling in std::iter::once(iri.clone()).chain(spellings(iri)) {
            if let Some(releases) = self.source.versions(&spelling).await? {
                return Ok(Some((spelling, releases)));
            }
        }
        Ok(None)
    }

    async fn compare(self, WantedProject { iri, pin }: WantedProject) -> Result<Vec<MirrorStep>> {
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
            Err(error)
                if !stops_the_run(&error) && self.source.removed_projects().await.is_ok() =>
            {
                return Ok(vec![MirrorStep::Skip(label, error)]);
            }
            Err(error) => return Err(error),
        };
        let ours = self.store.versions(&iri)?.unwrap_or_default();
        if self
            .source
            .catalog_project(&iri)
            .await?
            .is_some_and(|project| project.fingerprint == ours.fingerprint())
        {
            let present = releases.iter().map(|_| MirrorStep::Present);
            return Ok(present.chain([MirrorStep::Found(iri)]).collect());
        }
        let theirs = self.source.version_list(&iri).await?;
        if let Some(list) = &theirs {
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
                    let folder = self.store.version_folder(&iri, &release.version);
                    let found = here.archive.digest;
                    let error =
                        Error::mismatch("`kpar_digest`", folder.display(), promised.digest, found);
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
        Ok(releases.into_iter().rev().map(step).chain([MirrorStep::Found(iri.clone())]).collect())
    }

    /// A release that is at fault is skipped. An outage or a full disk ends the run.
    async fn fetch_or_skip(self, missing: MissingRelease) -> Result<(String, Result<NewRelease>)> {
        let (name, version) = (missing.iri.short().to_owned(), missing.release.version.to_string());
        match self.fetch(missing).await {
            Err(error) if stops_the_run(&error) => Err(error),
            fetched => {
                self.progress.fetched(&name, &version);
                Ok((format!("{name} {version}"), fetched))
            }
        }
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
        let archive = self.client.fetch(&source).await?.ok_or_else(gone)?;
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

    async fn commit(&self, mut group: Vec<NewRelease>, report: &mut MirrorReport) -> Result<()> {
        for release in &mut group {
            release.entry.unknown.remove(UPSTREAM_KEY);
            if self.is_read_through {
                release.entry.unknown.set(UPSTREAM_KEY, true);
            }
        }
        let (store, progress) = (self.store.clone(), self.progress.clone());
        let (added, refusals) = blocking(move || {
            let writer = store.writer(&*progress)?;
            let plan = writer.plan(group)?;
            writer.commit_listings(&plan)?;
            let added: Vec<_> = plan.additions.iter().map(|it| it.release.label()).collect();
            Ok((added, plan.refusals))
        })
        .await?;
        report.added.extend(added);
        report.skipped.extend(refusals.into_iter().map(|(label, why)| (label, Error::input(why))));
        Ok(())
    }
}

/// An outage or a failing disk, unlike a fault in one release.
fn stops_the_run(error: &Error) -> bool {
    error.is_unreachable() || *error.kind() == ErrorKind::Io
}

fn pin_of(project: &LockedProject) -> Option<WantedProject> {
    let source = project.sources.iter().find(|source| project.is_from_index(source))?;
    Some(WantedProject {
        iri: project.identifiers.first()?.clone(),
        pin: Some((project.semver()?, source.clone())),
    })
}
