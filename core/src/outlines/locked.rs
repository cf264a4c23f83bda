//! Provides the outlines of the projects that a model depends on.
//!
//! A project is read only if the model uses one of its top-level names, directly or through another
//! project. It is read from its own directory or from `.sysand/` if possible. Otherwise it has to be
//! downloaded, which puts its verified archive in the cache and installs nothing.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::project::{ProjectOutline, ProjectText};
use crate::download::Fetcher;
use crate::env::Environment;
use crate::fs::max_open_files;
use crate::lockfile::LockedProject;
use crate::model::{Iri, Source};
use crate::symbols::{Outline, Unread};
use crate::workspace::{Config, Workspace};
use crate::{Result, Session, tasks};

const MAX_DOWNLOADS: usize = 16;

#[derive(Default)]
pub(crate) struct LockedOutlines {
    projects: HashMap<Iri, Entry>,
    /// The project that exports each name, according to the lockfile.
    exporters: HashMap<String, Iri>,
    /// The directory that may contain `.sysand/`.
    root: Option<PathBuf>,
    environment: OnceLock<Option<Environment>>,
}

#[derive(Default)]
struct Entry {
    locked: Option<LockedProject>,
    /// The directory of a project that is used in place.
    directory: Option<PathBuf>,
    /// The outline, or `None` if the project's files are not on this machine.
    local: OnceLock<Option<ProjectOutline>>,
    /// The outline, or `None` if the download failed.
    downloaded: OnceLock<Option<ProjectOutline>>,
}

/// The dependencies that a model needs in order to resolve its names.
#[derive(Default)]
pub(crate) struct Needed<'a> {
    pub(crate) outlines: Vec<&'a Outline>,
    /// The project that each of `outlines` belongs to.
    pub(crate) owners: Vec<Iri>,
    pub(crate) unread: Unread,
    /// The needed projects whose files are not available.
    pub(crate) unavailable: Vec<Iri>,
}

impl LockedOutlines {
    /// Provides `projects`, and the members of `workspace` even if they are not locked.
    pub(crate) fn new(workspace: Option<&Workspace>, projects: &[LockedProject]) -> Self {
        let mut outlines = Self { root: workspace.map(|it| it.root.clone()), ..Self::default() };
        for project in projects {
            for iri in &project.identifiers {
                let directory = match project.sources.first() {
                    Some(Source::Editable(directory)) => Some(directory.clone()),
                    _ => None,
                };
                let entry = Entry { locked: Some(project.clone()), directory, ..Entry::default() };
                outlines.projects.insert(iri.clone(), entry);
            }
            if let Some(iri) = project.identifiers.first() {
                let exports = project.exports.iter().map(|name| (name.clone(), iri.clone()));
                outlines.exporters.extend(exports);
            }
        }
        if let Some(workspace) = workspace {
            for (iri, position) in workspace.positions_by_iri() {
                let directory = workspace.members[position].0.clone();
                outlines.projects.entry(iri).or_default().directory = Some(directory);
            }
        }
        outlines
    }

    /// Returns the locked project that exports `name`.
    pub(crate) fn exporter(&self, name: &str) -> Option<Iri> {
        self.exporters.get(name).cloned()
    }

    pub(crate) fn contains(&self, iri: &Iri) -> bool {
        self.projects.contains_key(iri)
    }

    /// Whether the dependencies of every project are among the projects.
    pub(crate) fn is_complete(&self) -> bool {
        let locked = self.projects.values().filter_map(|entry| entry.locked.as_ref());
        locked.flat_map(|it| &it.usages).all(|iri| iri.is_standard_library() || self.contains(iri))
    }

    /// Returns the directory on this machine that has the files of `project`.
    pub(crate) fn local_directory(&self, project: &LockedProject) -> Option<PathBuf> {
        self.directory_of(self.projects.get(project.identifiers.first()?)?)
    }

    /// Whether any project would have to be downloaded, if a model needed it.
    pub(crate) fn may_need_downloads(&self) -> bool {
        let mut entries = self.projects.values();
        entries.any(|entry| entry.has_files() && self.directory_of(entry).is_none())
    }

    /// Returns the projects that `own` needs. `exporter` finds the project for a top-level name.
    ///
    /// `names` are further top-level names to provide.
    pub(crate) fn needed_by<'a>(
        &'a self,
        own: &[&Outline],
        names: &[String],
        exporter: &(dyn Fn(&str) -> Option<Iri> + Sync),
    ) -> Needed<'a> {
        let mut needed = Needed::default();
        let own_names = own.iter().flat_map(|it| it.top_level()).flat_map(|it| it.declared_names());
        let (mut seen_names, mut seen_projects) =
            (own_names.collect::<HashSet<_>>(), HashSet::new());
        let mut pending: Vec<_> = own.iter().flat_map(|outline| first_names(outline)).collect();
        pending.extend(names.iter().map(String::as_str));
        while let Some(name) = pending.pop() {
            if !seen_names.insert(name) {
                continue;
            }
            let Some(iri) = exporter(name) else { continue };
            let entry = self.projects.get(&iri);
            let Some(project) = entry.and_then(|entry| self.outline_of(entry)) else {
                // The built-in table stands in for a standard library that is not installed.
                if !iri.is_standard_library() {
                    needed.unread.names.insert(name.to_owned());
                    needed.unavailable.extend(seen_projects.insert(iri.clone()).then_some(iri));
                }
                continue;
            };
            if seen_projects.insert(iri.clone()) {
                needed.unread.names.extend(project.unread_names.iter().cloned());
                for outline in project.outlines() {
                    pending.extend(first_names(outline));
                    needed.outlines.push(outline);
                    needed.owners.push(iri.clone());
                }
            }
            // The lockfile is right about a name that the project's files do not show.
            if !project.declares(name) {
                needed.unread.names.insert(name.to_owned());
            }
        }
        needed
    }

    /// Downloads the projects that [`Self::needed_by`] lacks. A failed download is only a warning,
    /// because the names of that project are then unknown, which is never an error.
    pub(crate) async fn download_needed(
        &self,
        session: &Session,
        config: &Config,
        own: &[&Outline],
        names: &[String],
        exporter: &(dyn Fn(&str) -> Option<Iri> + Sync),
    ) -> Result<()> {
        loop {
            let mut wanted = Vec::new();
            for iri in self.needed_by(own, names, exporter).unavailable {
                let entry = self.projects.get(&iri).filter(|it| it.downloaded.get().is_none());
                wanted.extend(entry.and_then(|entry| Some((entry, entry.locked.as_ref()?))));
            }
            if wanted.is_empty() {
                return Ok(());
            }
            let fetcher = Fetcher::new(session, config, wanted.iter().map(|(_, locked)| *locked));
            let mut downloads = Vec::new();
            for (_, locked) in &wanted {
                let (fetcher, locked) = (fetcher.clone(), (*locked).clone());
                downloads.push(async move {
                    let text = ProjectText::of_locked(&fetcher, &locked).await;
                    tasks::blocking(move || Ok(text.and_then(|text| text.outline()))).await
                });
            }
            let outcomes = tasks::all(downloads, max_open_files(MAX_DOWNLOADS)).await?;
            for ((entry, locked), outcome) in wanted.into_iter().zip(outcomes) {
                if let Err(error) = &outcome {
                    let (label, version, cause) =
                        (locked.label(), &locked.version, error.one_line());
                    let warning = format!("the names in {label} {version} are not known: {cause}");
                    session.progress().warning(&warning);
                }
                entry.downloaded.get_or_init(|| outcome.ok());
            }
        }
    }

    fn outline_of<'a>(&self, entry: &'a Entry) -> Option<&'a ProjectOutline> {
        let read = || ProjectOutline::read(&self.directory_of(entry)?).ok();
        let downloaded = || entry.downloaded.get()?.as_ref();
        entry.local.get_or_init(read).as_ref().or_else(downloaded)
    }

    /// Returns the directory on this machine that has the files of `entry`.
    fn directory_of(&self, entry: &Entry) -> Option<PathBuf> {
        if entry.directory.is_some() {
            return entry.directory.clone();
        }
        let read = |root: &Path| Environment::read(root).ok();
        let environment = self.environment.get_or_init(|| read(self.root.as_ref()?)).as_ref()?;
        environment.directory_of(entry.locked.as_ref()?)
    }
}

impl Entry {
    /// Whether the project is locked with a source, which a built-in standard library is not.
    fn has_files(&self) -> bool {
        self.locked.as_ref().is_some_and(|locked| !locked.sources.is_empty())
    }
}

/// Returns the first segment of each reference. Only such a name can be a top-level name.
fn first_names(outline: &Outline) -> impl Iterator<Item = &str> {
    outline.references().filter_map(|(_, reference)| reference.segments.first()).map(|it| &**it)
}
