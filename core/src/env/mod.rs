//! `.sysand/`: plan the difference from the lockfile, then apply it.
//!
//! What a folder holds is judged from the folder and its receipt, never from `env.toml` alone.
//! So a run that was killed between any two renames leaves a state that the next one understands.

mod apply;
mod install;
mod installed;
mod listing;
mod names;
mod plan;
mod receipt;
mod stats;
mod undo;
mod verify;

pub(crate) use install::{copy_release, install_goal};
pub use installed::Installed;
pub(crate) use listing::EnvEntry;
pub(crate) use plan::{FetchedManifest, InstallGoal};

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use self::listing::EnvFile;
use self::names::LIB;
use self::receipt::Receipts;
use self::stats::FileStats;
use crate::fs::Text;
use crate::lockfile::{LockedProject, Lockfile};
use crate::model::{INFO_FILE, Iri, ProjectInfo, Source, standard};
use crate::tasks::in_background;
use crate::workspace::ENV_FOLDER;
use crate::{Error, Result};

/// One `.sysand/` folder, as it was when it was read.
pub(crate) struct Environment {
    /// The folder that holds `.sysand/`.
    root: PathBuf,
    listing: Option<EnvFile>,
    receipts: Receipts,
    stats: FileStats,
    /// The positions of the entries, by each identifier in its listed spelling.
    positions: HashMap<Iri, Vec<usize>>,
}

impl Environment {
    pub(crate) fn read(root: &Path) -> Result<Self> {
        let folder = root.join(ENV_FOLDER);
        if folder.join(LIB).is_symlink() {
            return Err(Error::input(format!(
                "`{}` is a link, and Kerpin writes and deletes only inside `{ENV_FOLDER}`",
                folder.join(LIB).display()
            ))
            .hint("remove the link, and run `kerpin sync`"));
        }
        let listing = EnvFile::read(&folder)?;
        let receipts = Receipts::read(&folder)?;
        let mut positions = HashMap::<_, Vec<_>>::new();
        let respelling = listing.as_ref().map(EnvFile::respelling).unwrap_or_default();
        for (position, entry) in listing.iter().flat_map(|listing| &listing.entries).enumerate() {
            for iri in &entry.identifiers {
                positions.entry(standard::listed_spelling(iri.clone())).or_default().push(position);
                if respelling.get(iri) != iri {
                    positions.entry(respelling.get(iri).clone()).or_default().push(position);
                }
            }
        }
        Ok(Self {
            root: root.to_owned(),
            listing,
            receipts,
            stats: FileStats::default(),
            positions,
        })
    }

    /// Reads it on other threads while `work` runs: reading is most of what an idle `sync` does.
    pub(crate) fn read_during<T>(root: &Path, work: impl FnOnce() -> T) -> (T, Result<Self>) {
        std::thread::scope(|scope| {
            let env = in_background(scope, || Self::read(root));
            let stats = in_background(scope, || FileStats::take(root));
            (work(), env().map(|env| Self { stats: stats(), ..env }))
        })
    }

    pub(crate) fn exists(&self) -> bool {
        self.listing.is_some()
    }

    pub(crate) fn entries(&self) -> &[EnvEntry] {
        self.listing.as_ref().map_or(&[], |listing| &listing.entries)
    }

    /// The entries that have `iri` in any spelling, each with its position.
    pub(crate) fn entries_with(
        &self,
        iri: &Iri,
    ) -> impl Iterator<Item = (usize, &EnvEntry)> + use<'_> {
        let positions = self.positions.get(&standard::listed_spelling(iri.clone()));
        positions.into_iter().flatten().map(|position| (*position, &self.entries()[*position]))
    }

    /// The entries of `project` in its version, each with its position, in the order of `env.toml`.
    pub(crate) fn entries_of(&self, project: &LockedProject) -> Vec<(usize, &EnvEntry)> {
        let mut found: Vec<_> = match &project.identifiers[..] {
            [] => self.entries().iter().enumerate().collect(),
            iris => iris.iter().flat_map(|iri| self.entries_with(iri)).collect(),
        };
        found.retain(|(_, entry)| entry.is_version_of(project));
        found.sort_by_key(|(position, _)| *position);
        found
    }

    /// The entry under which the locked files of `project` are installed, if they are.
    pub(crate) fn entry_with_files_of(&self, project: &LockedProject) -> Option<&EnvEntry> {
        let wanted = receipt::origin(project.sources.first()?);
        let has_files = |entry: &&EnvEntry| {
            let receipts = entry.slot().map(|slot| self.receipts.of_folder(&slot));
            // sysand writes no receipts, but its entries have a digest.
            receipts.into_iter().flatten().any(|receipt| receipt.origin == wanted)
                || entry.origin().as_ref() == Some(&wanted)
        };
        self.entries_of(project).into_iter().map(|(_, entry)| entry).find(has_files)
    }

    /// The installed `.project.json` of the locked files of `project`.
    pub(crate) fn installed_info(&self, project: &LockedProject) -> Option<ProjectInfo> {
        let folder = self.slot(&self.entry_with_files_of(project)?.slot()?);
        Text::read(&folder.join(INFO_FILE)).ok()??.json().ok()
    }

    /// Describes the first dependency in `lockfile` whose locked files are not installed.
    pub(crate) fn why_not_synced(&self, lockfile: &Lockfile) -> Option<String> {
        for project in lockfile.dependencies() {
            let mut entries = project.identifiers.iter().flat_map(|iri| self.entries_with(iri));
            let installed = entries.next().map(|(_, entry)| &entry.version);
            let is_synced = match project.sources.first() {
                None => true,
                Some(Source::Editable(folder)) => self
                    .entries_of(project)
                    .iter()
                    .any(|(_, entry)| entry.editable && self.path_of(entry) == *folder),
                // A standard library is installed only on request.
                Some(_) if project.is_standard() && installed.is_none() => true,
                Some(_) => self.entry_with_files_of(project).is_some(),
            };
            if is_synced {
                continue;
            }
            let locked = format!("{} {} is locked", project.label(), project.version);
            return Some(match installed {
                None => format!("{locked}, but is not installed"),
                Some(version) if *version == project.version => {
                    format!("{locked} with other files than those installed")
                }
                Some(version) => format!("{locked}, but {version} is installed"),
            });
        }
        None
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.root.join(ENV_FOLDER)
    }

    /// Where the files of `entry` are.
    pub(crate) fn path_of(&self, entry: &EnvEntry) -> PathBuf {
        crate::fs::resolve(
            &if entry.editable { self.root.clone() } else { self.folder() },
            &entry.path,
        )
    }

    fn slot(&self, name: &names::LibFolder) -> PathBuf {
        self.folder().join(LIB).join(name.as_str())
    }
}
