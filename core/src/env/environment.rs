//! One `.sysand/` directory: what is installed in it, and whether that is what is locked.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::DirEntry;
use std::path::{Path, PathBuf};

use super::listing::{EnvEntry, EnvFile};
use super::names::{LIB, LibDirectory};
use super::receipt::{Depth, DirectoryFiles, Receipt, Receipts, origin};
use crate::fs::{self, Text, files_under};
use crate::kpar::{Contents, Directory, unchecked_algorithms};
use crate::lockfile::{LockedProject, Lockfile};
use crate::model::{INFO_FILE, Iri, ProjectInfo, Source, standard};
use crate::tasks::in_background;
use crate::workspace::ENV_DIRECTORY;
use crate::{Digest, Error, Progress, Result};

/// One `.sysand/` directory, as it was when it was read.
pub(crate) struct Environment {
    /// The directory that holds `.sysand/`.
    pub(super) root: PathBuf,
    pub(super) listing: Option<EnvFile>,
    pub(super) receipts: Receipts,
    pub(super) stats: FileStats,
    /// The positions of the entries, by each identifier in its listed spelling.
    positions: HashMap<Iri, Vec<usize>>,
}

impl Environment {
    pub(crate) fn read(root: &Path) -> Result<Self> {
        let directory = root.join(ENV_DIRECTORY);
        if directory.join(LIB).is_symlink() {
            return Err(Error::input(format!(
                "`{}` is a link, and Kerpin writes and deletes only inside `{ENV_DIRECTORY}`",
                directory.join(LIB).display()
            ))
            .hint("remove the link, and run `kerpin sync`"));
        }
        let listing = EnvFile::read(&directory)?;
        let receipts = Receipts::read(&directory)?;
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
        let wanted = origin(project.sources.first()?);
        let has_files = |entry: &&EnvEntry| {
            let receipts = entry.slot().map(|slot| self.receipts.of_directory(&slot));
            // sysand writes no receipts, but its entries have a digest.
            receipts.into_iter().flatten().any(|receipt| receipt.origin == wanted)
                || entry.origin().as_ref() == Some(&wanted)
        };
        self.entries_of(project).into_iter().map(|(_, entry)| entry).find(has_files)
    }

    /// The installed `.project.json` of the locked files of `project`.
    pub(crate) fn installed_info(&self, project: &LockedProject) -> Option<ProjectInfo> {
        let directory = self.slot(&self.entry_with_files_of(project)?.slot()?);
        Text::read(&directory.join(INFO_FILE)).ok()??.json().ok()
    }

    /// Describes the first dependency in `lockfile` whose locked files are not installed.
    pub(crate) fn why_not_synced(&self, lockfile: &Lockfile) -> Option<String> {
        for project in lockfile.dependencies() {
            let mut entries = project.identifiers.iter().flat_map(|iri| self.entries_with(iri));
            let installed = entries.next().map(|(_, entry)| &entry.version);
            let is_synced = match project.sources.first() {
                None => true,
                Some(Source::Editable(directory)) => self
                    .entries_of(project)
                    .iter()
                    .any(|(_, entry)| entry.editable && self.path_of(entry) == *directory),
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

    pub(crate) fn directory(&self) -> PathBuf {
        self.root.join(ENV_DIRECTORY)
    }

    /// Where the files of `entry` are.
    pub(crate) fn path_of(&self, entry: &EnvEntry) -> PathBuf {
        fs::resolve(&if entry.editable { self.root.clone() } else { self.directory() }, &entry.path)
    }

    pub(super) fn slot(&self, name: &LibDirectory) -> PathBuf {
        self.directory().join(LIB).join(name.as_str())
    }

    /// A receipt for what sysand installed as `entry`, unless a stored receipt is for the same files.
    pub(super) fn derived_receipt(
        &self,
        entry: &EnvEntry,
        wanted: Option<&Source>,
    ) -> Option<Receipt> {
        let listed = entry.origin().unwrap_or_default();
        let slot = entry.slot()?;
        if self
            .receipts
            .of_directory(&slot)
            .iter()
            .any(|receipt| receipt.origin.starts_with(&listed))
        {
            return None;
        }
        let from_lockfile =
            wanted.filter(|source| origin(source) == listed).and_then(Source::project_digest);
        let expected = from_lockfile.or_else(|| Digest::from_hex(listed.strip_prefix("src:")?));
        Receipt::derive(slot.clone(), listed, &self.slot(&slot), expected)
    }

    /// A sentence for each way in which the installed `project` is not the locked one.
    pub(crate) fn faults(
        &self,
        project: &LockedProject,
        source: &Source,
        progress: &dyn Progress,
    ) -> Result<Vec<String>> {
        let name = format!("{} {}", project.label(), project.version);
        let found = self
            .entries_of(project)
            .into_iter()
            .find_map(|(_, entry)| Some((entry, entry.slot()?)));
        let (entry, slot) = match found {
            Some((entry, slot)) if fs::is_dir(&self.slot(&slot))? => (entry, slot),
            _ => return Ok(vec![format!("{name} is not installed")]),
        };
        let (directory, wanted) = (self.slot(&slot), origin(source));
        let stored =
            self.receipts.of_directory(&slot).iter().find(|it| it.origin == wanted).cloned();
        let receipt = stored.or_else(|| self.derived_receipt(entry, None));
        let Some(mut receipt) = receipt.filter(|receipt| receipt.origin == wanted) else {
            return Ok(vec![format!("{name} cannot be shown to come from the locked source")]);
        };

        let diff = receipt.compare(&directory, Depth::Thorough)?;
        let mut faults = diff.describe(&slot);
        for file in &diff.missing {
            faults.push(format!("`.sysand/{}/{file}` is missing", slot.to_path()));
        }
        // A receipt lies beside the files and can be changed with them; the lockfile has the last word.
        if faults.is_empty() {
            let check = |contents: Contents| {
                if let Some(unchecked) = unchecked_algorithms(&contents.manifest().meta) {
                    progress.warning(&format!("{name}: {unchecked}"));
                }
                source.project_digest().map_or(Ok(()), |promised| {
                    contents.check_digest(promised, &directory.display())
                })
            };
            let outcome = Contents::verify(&mut Directory::new(&directory)).and_then(check);
            faults.extend(outcome.err().map(|error| error.one_line()));
        }
        Ok(faults)
    }
}

/// Directories that were listed ahead of need. It only saves time: any other is listed on demand.
#[derive(Default)]
pub(super) struct FileStats(HashMap<PathBuf, Box<DirectoryFiles>>);

impl FileStats {
    /// Leaves out what it cannot list, so that only a directory that matters causes an error.
    fn take(root: &Path) -> Self {
        let lib = root.join(ENV_DIRECTORY).join(LIB);
        if lib.is_symlink() {
            return Self::default();
        }
        let list = |entry: DirEntry| {
            let directory = entry.file_type().ok()?.is_dir().then(|| entry.path())?;
            let files = files_under(&directory).ok()?;
            Some((directory, files.into()))
        };
        Self(lib.read_dir().into_iter().flatten().flatten().filter_map(list).collect())
    }

    /// `None` if nothing is at `folder`.
    pub(super) fn files(&self, directory: &Path) -> Result<Option<Cow<'_, DirectoryFiles>>> {
        Ok(match self.0.get(directory) {
            Some(files) => Some(Cow::Borrowed(files)),
            None if !fs::exists(directory)? => None,
            None => Some(Cow::Owned(files_under(directory)?)),
        })
    }
}
