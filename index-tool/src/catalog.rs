//! Keeps a summary of every project in memory, for search, dependents and web pages.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use kerpin_core::internal::index::{CatalogProject, ProjectDirectory, VersionList};
use kerpin_core::internal::model::{best_release, spellings};
use kerpin_core::internal::search::{SearchQuery, Searchable};
use kerpin_core::ops::MatchedField;
use kerpin_core::{ErrorKind, Iri, ProjectInfo, Release, Requirement, Result, Status};

use crate::backend::{Changes, Links, Stamp};
use crate::faults::catch_invalid;
use crate::mirror::has_upstream_releases;
use crate::tree_index::{TreeIndex, has_unlogged_changes, listing_key, summary_of};

pub(crate) struct CatalogEntry {
    pub(crate) iri: Iri,
    stamp: Option<Stamp>,
    /// Whether the project's files could not be read. Every refresh then retries the read.
    is_unreadable: bool,
    /// Whether the version list is missing, malformed or unreadable.
    has_no_list: bool,
    /// The project's status in `index.json`.
    status: Status,
    /// The release that represents the project, or `None` if the project has no release with files.
    pub(crate) shown: Option<Release>,
    /// The releases that are not removed, newest first, with their dependencies.
    releases: Vec<(Release, Vec<Requirement>)>,
    /// The name, description, topics and exports of `shown`.
    pub(crate) summary: Searchable,
    /// The project's line in the catalog file.
    pub(crate) line: Option<String>,
    /// Whether a server fetched any of the project's releases from its upstream index.
    pub(crate) is_from_upstream: bool,
    /// Whether the version list has changes that are not in the audit log yet.
    pub(crate) has_unlogged_changes: bool,
}

/// A release that depends on a project.
#[derive(Clone, Copy)]
pub(crate) struct Dependent<'a> {
    pub(crate) project: &'a CatalogEntry,
    pub(crate) release: &'a Release,
    pub(crate) requirement: &'a Requirement,
}

#[derive(Default)]
pub(crate) struct Catalog {
    projects: BTreeMap<Iri, Arc<CatalogEntry>>,
    dependents: HashMap<Iri, Vec<Arc<CatalogEntry>>>,
}

impl CatalogEntry {
    pub(crate) fn description(&self) -> Option<&str> {
        self.summary.info().description.as_deref()
    }

    /// Returns the name to show. A project without a `publisher/name` gets its manifest's name.
    pub(crate) fn title(&self) -> &str {
        let name = &self.summary.info().name;
        if self.iri.names().is_some() || name.trim().is_empty() { self.iri.short() } else { name }
    }

    /// Whether the project should have a version list, but that list cannot be used.
    pub(crate) fn is_damaged(&self) -> bool {
        self.has_no_list && self.status != Status::Removed
    }

    /// Returns the releases that are not removed, newest first.
    pub(crate) fn releases(&self) -> impl Iterator<Item = &Release> {
        self.releases.iter().map(|(release, _)| release)
    }

    /// Reads a project's summary, or reuses `known` if the version list has not changed.
    ///
    /// A project with a malformed version list gets no releases. `kerpin index check` reports it.
    fn read(
        index: &TreeIndex,
        (iri, status): &(Iri, Status),
        known: Option<&Arc<Self>>,
    ) -> Result<Arc<Self>> {
        let stamp = index.backend.stamp(&listing_key(iri), Links::Follow)?;
        if let Some(known) = known.filter(|known| known.stamp == stamp && !known.is_unreadable) {
            return Ok(known.clone());
        }
        let list = catch_invalid(index.versions(iri))?.ok().flatten();
        let summary = list.as_ref().map(|list| summary_of(index, iri, list)).transpose()?;
        Ok(Arc::new(Self::new(iri.clone(), *status, stamp, list, summary.unwrap_or_default())))
    }

    /// Reads a project's summary, or returns an empty summary after an I/O error.
    ///
    /// One unreadable project must not break a server's search or catalog file. The catalog file
    /// has no line for the project, so clients request its version list and get the error.
    fn refreshed(
        index: &TreeIndex,
        listed: &(Iri, Status),
        known: Option<&Arc<Self>>,
    ) -> Result<Arc<Self>> {
        let error = match Self::read(index, listed, known) {
            Err(error) if *error.kind() == ErrorKind::Io => error,
            outcome => return outcome,
        };
        if let Some(known) = known.filter(|known| known.is_unreadable) {
            return Ok(known.clone());
        }
        tracing::info!("error: {}", error.one_line());
        let empty = Self::new(listed.0.clone(), listed.1, None, None, Default::default());
        Ok(Arc::new(Self { is_unreadable: true, ..empty }))
    }

    fn new(
        iri: Iri,
        status: Status,
        stamp: Option<Stamp>,
        list: Option<VersionList>,
        (info, exports): (ProjectInfo, Vec<String>),
    ) -> Self {
        let summary = Searchable::new(iri.clone(), info.clone(), exports.clone());
        let line = list.as_ref().and_then(|list| CatalogProject::line(&iri, list, info, exports));
        let is_from_upstream = list.as_ref().is_some_and(has_upstream_releases);
        let has_unlogged_changes =
            list.as_ref().is_some_and(|it| has_unlogged_changes(&it.unknown));
        let has_no_list = list.is_none();
        let entries = list.unwrap_or_default().versions;
        let shown = best_release(&entries, |entry| &entry.release);
        let live = entries.iter().filter(|entry| entry.release.status != Status::Removed);
        let releases = live.map(|entry| (entry.release.clone(), entry.requirements())).collect();
        Self {
            is_unreadable: false,
            has_no_list,
            status,
            shown: shown.map(|entry| entry.release.clone()),
            line,
            is_from_upstream,
            has_unlogged_changes,
            iri,
            stamp,
            releases,
            summary,
        }
    }
}

impl Catalog {
    /// Returns the keys of the version lists that have changed since this catalog was built.
    pub(crate) fn outdated(&self, index: &TreeIndex) -> Result<HashSet<String>> {
        let outdated = index.each(&self.all().collect::<Vec<_>>(), |project| {
            let key = listing_key(&project.iri);
            let is_current = match index.backend.stamp(&key, Links::Follow) {
                Err(error) if error.is_unreachable() => return Err(error),
                stamp => stamp.is_ok_and(|stamp| stamp == project.stamp),
            };
            Ok((project.is_unreadable || !is_current).then_some(key))
        })?;
        Ok(outdated.into_iter().flatten().collect())
    }

    /// Returns an updated catalog. Only new projects and the projects in `changes` are read.
    pub(crate) fn refreshed(&self, index: &TreeIndex, changes: &Changes) -> Result<Self> {
        let summaries = index.each(&index.projects()?.iris(), |listed| {
            let (iri, status) = listed;
            let may_differ = match changes {
                Changes::Nothing => false,
                Changes::Listings(keys) => keys.contains(&listing_key(iri)),
                Changes::Unknown => true,
            };
            match self.projects.get(iri).filter(|known| known.status == *status) {
                Some(known) if !may_differ => Ok(known.clone()),
                known => CatalogEntry::refreshed(index, listed, known),
            }
        })?;
        Ok(Self::of(summaries))
    }

    /// Returns a catalog with only the projects that `is_included` accepts.
    pub(crate) fn filtered(&self, is_included: impl Fn(&Iri) -> bool) -> Self {
        Self::of(self.projects.values().filter(|project| is_included(&project.iri)).cloned())
    }

    fn of(summaries: impl IntoIterator<Item = Arc<CatalogEntry>>) -> Self {
        let mut catalog = Self::default();
        for summary in summaries {
            let iri = summary.iri.clone();
            for requirement in summary.releases.iter().flat_map(|(_, requirements)| requirements) {
                let dependents = catalog.dependents.entry(requirement.iri.clone()).or_default();
                if dependents.last().is_none_or(|last| last.iri != iri) {
                    dependents.push(summary.clone());
                }
            }
            catalog.projects.insert(iri, summary);
        }
        catalog
    }

    /// Whether `other` is a refreshed copy of this catalog in which nothing changed.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.projects.len() == other.projects.len()
            && self.projects.values().zip(other.projects.values()).all(|(a, b)| Arc::ptr_eq(a, b))
    }

    pub(crate) fn get(&self, iri: &Iri) -> Option<&CatalogEntry> {
        self.projects.get(iri).map(Arc::as_ref)
    }

    pub(crate) fn in_directory(&self, directory: &ProjectDirectory) -> Option<&CatalogEntry> {
        match directory {
            ProjectDirectory::Named(iri) => self.get(iri),
            ProjectDirectory::Hashed(_) => self.all().find(|project| {
                project.iri.names().is_none() && ProjectDirectory::of(&project.iri) == *directory
            }),
        }
    }

    /// Returns all projects, sorted by IRI. Projects whose releases are all removed are included.
    pub(crate) fn all(&self) -> impl Iterator<Item = &CatalogEntry> {
        self.projects.values().map(Arc::as_ref)
    }

    /// Returns the projects that match `query` with the fields that matched, best match first.
    pub(crate) fn search(&self, query: &SearchQuery) -> Vec<(&CatalogEntry, Vec<MatchedField>)> {
        let mut found = Vec::new();
        for project in self.all().filter(|project| project.shown.is_some()) {
            found.extend(query.relevance(&project.summary).map(|relevance| (project, relevance)));
        }
        found.sort_by_key(|(_, relevance)| relevance.rank);
        found.into_iter().map(|(project, relevance)| (project, relevance.matched)).collect()
    }

    /// Returns every release that depends on `iri`, grouped by project and newest first.
    pub(crate) fn dependents(&self, iri: &Iri) -> Vec<Dependent<'_>> {
        let (spellings, mut dependents) = (spellings(iri), Vec::new());
        let projects = spellings.iter().filter_map(|iri| self.dependents.get(iri)).flatten();
        let projects: BTreeMap<_, _> = projects.map(|project| (&project.iri, project)).collect();
        for project in projects.into_values() {
            for (release, requirements) in &project.releases {
                if let Some(requirement) =
                    requirements.iter().find(|it| spellings.contains(&it.iri))
                {
                    dependents.push(Dependent { project, release, requirement });
                }
            }
        }
        dependents
    }
}
