//! A summary of every project, held in memory for searches, dependents and pages.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use kerpin_core::internal::index::{CatalogProject, SearchWords, VersionList, searchable_text};
use kerpin_core::internal::model::best_release;
use kerpin_core::{ErrorKind, Iri, ProjectInfo, Release, Requirement, Result, Status};

use crate::backend::{Changes, Links, Stamp};
use crate::faults::catch_fault;
use crate::mirror::UPSTREAM_KEY;
use crate::tree_index::{TreeIndex, listing_key, requirements, summary_of};

/// Bounds the work that one request can ask for.
const MOST_WORDS: usize = 16;

pub(crate) struct CatalogEntry {
    pub(crate) iri: Iri,
    stamp: Option<Stamp>,
    /// Whether reading its files failed, in which case every refresh tries again.
    is_unreadable: bool,
    /// The release that stands for the project; `None` if all are removed.
    pub(crate) shown: Option<Release>,
    pub(crate) description: Option<String>,
    /// The releases that have files, newest first, with their usages.
    releases: Vec<(Release, Vec<Requirement>)>,
    /// What a search looks in, in lower case.
    pub(crate) words: String,
    /// Its line in the catalog file.
    pub(crate) line: Option<String>,
    /// Whether a server took any of it from its upstream.
    pub(crate) is_upstreams: bool,
}

/// A release that uses a project.
pub(crate) struct Dependent<'a> {
    pub(crate) project: &'a CatalogEntry,
    pub(crate) release: &'a Release,
    pub(crate) requirement: &'a Requirement,
}

#[derive(Default)]
pub(crate) struct Catalog {
    projects: BTreeMap<Iri, Arc<CatalogEntry>>,
    users: HashMap<Iri, Vec<Arc<CatalogEntry>>>,
}

impl CatalogEntry {
    /// A project whose listing is malformed has no releases here; `check` says why.
    fn read(index: &TreeIndex, iri: &Iri, known: Option<&Arc<Self>>) -> Result<Arc<Self>> {
        let stamp = index.backend.stamp(&listing_key(iri), Links::Follow)?;
        if let Some(known) = known.filter(|known| known.stamp == stamp && !known.is_unreadable) {
            return Ok(known.clone());
        }
        let list = catch_fault(index.versions(iri))?.ok().flatten();
        let summary = list.as_ref().map(|list| summary_of(index, iri, list)).transpose()?;
        Ok(Arc::new(Self::new(iri.clone(), stamp, list, summary.unwrap_or_default())))
    }

    /// One unreadable project must not stop a server's searches, or its catalog file. The catalog file
    /// has no line for the project, so clients request its listing and get the error.
    fn refreshed(index: &TreeIndex, iri: &Iri, known: Option<&Arc<Self>>) -> Result<Arc<Self>> {
        let error = match Self::read(index, iri, known) {
            Err(error) if *error.kind() == ErrorKind::Io => error,
            outcome => return outcome,
        };
        if let Some(known) = known.filter(|known| known.is_unreadable) {
            return Ok(known.clone());
        }
        tracing::info!("error: {}", error.one_line());
        let empty = Self::new(iri.clone(), None, None, Default::default());
        Ok(Arc::new(Self { is_unreadable: true, ..empty }))
    }

    fn new(
        iri: Iri,
        stamp: Option<Stamp>,
        list: Option<VersionList>,
        (info, exports): (ProjectInfo, Vec<String>),
    ) -> Self {
        let words = searchable_text(&iri, &info, &exports);
        let description = info.description.clone();
        let line = list.as_ref().and_then(|list| CatalogProject::line(&iri, list, info, exports));
        let entries = list.unwrap_or_default().versions;
        let shown = best_release(&entries, |entry| &entry.release);
        let live = entries.iter().filter(|entry| entry.release.status != Status::Removed);
        let releases = live.map(|entry| (entry.release.clone(), requirements(entry))).collect();
        Self {
            is_unreadable: false,
            shown: shown.map(|entry| entry.release.clone()),
            description,
            line,
            is_upstreams: entries.iter().any(|entry| entry.unknown.has(UPSTREAM_KEY)),
            iri,
            stamp,
            releases,
            words,
        }
    }
}

impl Catalog {
    /// The listings that are not as they were when this was made.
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

    /// The index as it is now. Only the projects that are new or among the `changes` are looked at.
    pub(crate) fn refreshed(&self, index: &TreeIndex, changes: &Changes) -> Result<Self> {
        let summaries = index.each(&index.projects()?.iris(), |(iri, _)| {
            let may_differ = match changes {
                Changes::Nothing => false,
                Changes::Listings(keys) => keys.contains(&listing_key(iri)),
                Changes::Unknown => true,
            };
            match self.projects.get(iri) {
                Some(known) if !may_differ => Ok(known.clone()),
                known => CatalogEntry::refreshed(index, iri, known),
            }
        })?;
        let mut catalog = Self::default();
        for summary in summaries {
            let iri = summary.iri.clone();
            for requirement in summary.releases.iter().flat_map(|(_, requirements)| requirements) {
                let users = catalog.users.entry(requirement.iri.clone()).or_default();
                if users.last().is_none_or(|last| last.iri != iri) {
                    users.push(summary.clone());
                }
            }
            catalog.projects.insert(iri, summary);
        }
        Ok(catalog)
    }

    /// Whether `other` came of refreshing this, and found nothing changed.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.projects.len() == other.projects.len()
            && self.projects.values().zip(other.projects.values()).all(|(a, b)| Arc::ptr_eq(a, b))
    }

    pub(crate) fn get(&self, iri: &Iri) -> Option<&CatalogEntry> {
        self.projects.get(iri).map(Arc::as_ref)
    }

    /// Sorted by IRI, wholly removed ones included.
    pub(crate) fn all(&self) -> impl Iterator<Item = &CatalogEntry> {
        self.projects.values().map(Arc::as_ref)
    }

    /// The projects with every word of `query`; those that have them in their name come first.
    pub(crate) fn search(&self, query: &str) -> Vec<&CatalogEntry> {
        let mut words = SearchWords::new(query);
        words.0.truncate(MOST_WORDS);
        let is_match =
            |project: &&CatalogEntry| project.shown.is_some() && words.are_in(&project.words);
        let mut found: Vec<_> = self.all().filter(is_match).collect();
        let is_exact = |iri: &Iri| iri.names().is_some_and(|(_, name)| words.0 == [name]);
        found.sort_by_cached_key(|project| {
            (!is_exact(&project.iri), !words.are_in(project.iri.short()))
        });
        found
    }

    /// Every release that uses `iri`, by project and newest first.
    pub(crate) fn dependents<'a>(&'a self, iri: &'a Iri) -> impl Iterator<Item = Dependent<'a>> {
        self.users.get(iri).into_iter().flatten().flat_map(move |project| {
            project.releases.iter().filter_map(move |(release, requirements)| {
                let requirement = requirements.iter().find(|it| it.iri == *iri)?;
                Some(Dependent { project, release, requirement })
            })
        })
    }
}
