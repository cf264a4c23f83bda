//! Copying from any index that Kerpin reads into a tree index, verifying on the way.

mod compare;
mod copy;
mod follow;
mod notes;
mod unfetched;

pub(crate) use unfetched::Unfetched;

use std::collections::BTreeSet;
use std::sync::Arc;

use kerpin_core::internal::fetch::Client;
use kerpin_core::internal::index::{CatalogUse, Index, IndexOptions, IndexUrl, Refresh};
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{
    Error, Iri, LockedProject, Lockfile, Progress, ReadEnvironment, Result, Source, Status,
};
use semver::Version;

use crate::faults::is_outage;
use crate::tree_index::{TreeIndex, Writer, listing_key};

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
    source: Arc<Index>,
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

impl Mirror {
    pub(crate) fn of_address(
        index: TreeIndex,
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
        Self { index, source, source_name, client, progress, is_read_through: false }
    }

    /// For a server's upstream: entries are marked as such, and a project appears whole, since a
    /// client that saw only its older releases would lock one of those. The server calls
    /// [`Writer::finish`] itself.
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
        let failures = self.write(move |writer| {
            let mut failures = Vec::new();
            for (iri, reason) in removed {
                if writer.has(&listing_key(&iri))?
                    && let Err(error) = writer.remove_project(&iri, reason.as_deref())
                {
                    if is_outage(&error) {
                        return Err(error);
                    }
                    failures.push((format!("the removal of {}", iri.short()), error));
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
                let entries = self.index.versions(iri)?.unwrap_or_default().versions;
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
}

fn pin_of(project: &LockedProject) -> Option<WantedProject> {
    let source = project.sources.iter().find(|source| project.is_from_index(source))?;
    Some(WantedProject {
        iri: project.identifiers.first()?.clone(),
        pin: Some((project.semver()?, source.clone())),
    })
}
