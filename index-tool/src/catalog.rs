//! A summary of every project, held in memory for searches, dependents and pages.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use kerpin_core::internal::index::{CatalogProject, VersionEntry};
use kerpin_core::{Iri, Release, Requirement, Result, Status};

use crate::backend::{Changes, Links, Stamp, unless_faulty};
use crate::mirror::UPSTREAM_KEY;
use crate::tree_index::{TreeIndex, listing_key};
use kerpin_core::internal::index::{SearchWords, searchable_text};
use kerpin_core::internal::model::best_release;

/// Bounds the work that one request can ask for.
const MOST_WORDS: usize = 16;

pub(crate) struct CatalogEntry {
    pub(crate) iri: Iri,
    stamp: Option<Stamp>,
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

pub(crate) fn shown_entry(entries: &[VersionEntry]) -> Option<&VersionEntry> {
    best_release(entries, |entry| &entry.release)
}

pub(crate) fn requirements(entry: &VersionEntry) -> Vec<Requirement> {
    let usages = entry.usage.parse().unwrap_or_default();
    usages.iter().filter_map(|usage| usage.requirement().ok()).collect()
}

impl CatalogEntry {
    /// A project whose files cannot be read has no releases here; `check` says why.
    fn read(index: &TreeIndex, iri: Iri, stamp: Option<Stamp>) -> Result<Self> {
        let list = unless_faulty(index.versions(&iri))?.flatten();
        let summary = list.as_ref().map(|list| index.summary_of(&iri, list)).transpose()?;
        let (info, exports) = summary.unwrap_or_default();
        let words = searchable_text(&iri, &info, &exports);
        let description = info.description.clone();
        let line = list.as_ref().and_then(|list| CatalogProject::line(&iri, list, info, exports));
        let entries = list.unwrap_or_default().versions;
        let shown = shown_entry(&entries);
        let live = entries.iter().filter(|entry| entry.release.status != Status::Removed);
        let releases = live.map(|entry| (entry.release.clone(), requirements(entry))).collect();
        Ok(Self {
            shown: shown.map(|entry| entry.release.clone()),
            description,
            line,
            is_upstreams: entries.iter().any(|entry| entry.unknown.has(UPSTREAM_KEY)),
            iri,
            stamp,
            releases,
            words,
        })
    }
}

fn stamp_of(index: &TreeIndex, iri: &Iri) -> Result<Option<Stamp>> {
    unless_faulty(index.backend.stamp(&listing_key(iri), Links::Follow)).map(Option::flatten)
}

impl Catalog {
    /// The listings that are not as they were when this was made.
    pub(crate) fn outdated(&self, index: &TreeIndex) -> Result<HashSet<String>> {
        let outdated = index.each(&self.all().collect::<Vec<_>>(), |project| {
            Ok((stamp_of(index, &project.iri)? != project.stamp).then(|| listing_key(&project.iri)))
        })?;
        Ok(outdated.into_iter().flatten().collect())
    }

    /// The index as it is now. Only the projects that are new or among the `changes` are looked at.
    pub(crate) fn refreshed(&self, index: &TreeIndex, changes: &Changes) -> Result<Self> {
        let summaries = index.each(&index.iris()?, |(iri, _)| {
            let may_differ = match changes {
                Changes::Nothing => false,
                Changes::Listings(keys) => keys.contains(&listing_key(iri)),
                Changes::Unknown => true,
            };
            let known = self.projects.get(iri);
            if let Some(known) = known.filter(|_| !may_differ) {
                return Ok(known.clone());
            }
            let stamp = stamp_of(index, iri)?;
            match known.filter(|known| known.stamp == stamp) {
                Some(known) => Ok(known.clone()),
                None => CatalogEntry::read(index, iri.clone(), stamp).map(Arc::new),
            }
        })?;
        let mut catalog = Self::default();
        for summary in summaries {
            let iri = summary.iri.clone();
            for requirement in summary.releases.iter().flat_map(|(_, requirements)| requirements) {
                let users = catalog.users.entry(requirement.iri.clone()).or_default();
                users.extend(
                    users.last().is_none_or(|last| last.iri != iri).then(|| summary.clone()),
                );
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
