//! Reads a `.sysand/` directory, and compares the installed projects with the locked projects.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::DirEntry;
use std::path::{Path, PathBuf};

use super::env_file::{EnvEntry, EnvFile};
use super::names::{LIB, LibDirectory};
use super::receipt::{Depth, DirectoryFiles, Receipt, Receipts, origin};
use crate::fs::{self, Text, files_under};
use crate::kpar::{Contents, Directory, unsupported_checksum_warning};
use crate::lockfile::{LockedProject, Lockfile};
use crate::model::{INFO_FILE, Iri, ProjectInfo, Source, standard};
use crate::tasks::in_background;
use crate::workspace::{ENV_DIRECTORY, Workspace};
use crate::{Digest, Error, Progress, Result, Silent};

/// A snapshot of one `.sysand/` directory.
pub(crate) struct Environment {
    /// The directory that contains `.sysand/`.
    pub(super) root: PathBuf,
    pub(super) env_file: Option<EnvFile>,
    pub(super) receipts: Receipts,
    pub(super) stats: FileStats,
    /// Maps each identifier, spelled as indexes list it, to the positions of its entries.
    positions: HashMap<Iri, Vec<usize>>,
}

impl Environment {
    pub(crate) fn read(root: &Path) -> Result<Self> {
        let directory = root.join(ENV_DIRECTORY);
        if directory.join(LIB).is_symlink() {
            return Err(Error::input(format!(
                "`{}` is a symbolic link, but Kerpin only modifies files inside `{ENV_DIRECTORY}`",
                directory.join(LIB).display()
            ))
            .hint(format!("remove the link, and {}", reinstall_step(root))));
        }
        let env_file = EnvFile::read(&directory, || reinstall_step(root))?;
        let receipts = Receipts::read(&directory)?;
        let mut positions = HashMap::<_, Vec<_>>::new();
        let respelling = env_file.as_ref().map(EnvFile::respelling).unwrap_or_default();
        for (position, entry) in env_file.iter().flat_map(|env_file| &env_file.entries).enumerate()
        {
            for iri in &entry.identifiers {
                positions.entry(standard::canonical_iri(iri.clone())).or_default().push(position);
                if respelling.get(iri) != iri {
                    positions.entry(respelling.get(iri).clone()).or_default().push(position);
                }
            }
        }
        Ok(Self {
            root: root.to_owned(),
            env_file,
            receipts,
            stats: FileStats::default(),
            positions,
        })
    }

    /// Reads the environment on background threads while `work` runs.
    ///
    /// This reading takes most of the time of a `sync` that has nothing to install.
    pub(crate) fn read_during<T>(root: &Path, work: impl FnOnce() -> T) -> (T, Result<Self>) {
        std::thread::scope(|scope| {
            let env = in_background(scope, || Self::read(root));
            let stats = in_background(scope, || FileStats::scan(root));
            (work(), env().map(|env| Self { stats: stats(), ..env }))
        })
    }

    pub(crate) fn exists(&self) -> bool {
        self.env_file.is_some()
    }

    pub(crate) fn entries(&self) -> &[EnvEntry] {
        self.env_file.as_ref().map_or(&[], |env_file| &env_file.entries)
    }

    /// Returns the entries that have any spelling of `iri`, with their positions.
    pub(crate) fn entries_with(
        &self,
        iri: &Iri,
    ) -> impl Iterator<Item = (usize, &EnvEntry)> + use<'_> {
        let positions = self.positions.get(&standard::canonical_iri(iri.clone()));
        positions.into_iter().flatten().map(|position| (*position, &self.entries()[*position]))
    }

    /// Returns the entries for the locked version of `project`, with their positions, in the order
    /// of `env.toml`.
    pub(crate) fn entries_of(&self, project: &LockedProject) -> Vec<(usize, &EnvEntry)> {
        let mut found: Vec<_> = match &project.identifiers[..] {
            [] => self.entries().iter().enumerate().collect(),
            iris => iris.iter().flat_map(|iri| self.entries_with(iri)).collect(),
        };
        found.retain(|(_, entry)| entry.is_version_of(project));
        found.sort_by_key(|(position, _)| *position);
        found
    }

    /// Returns the entry under which the locked files of `project` are installed, if any.
    pub(crate) fn entry_with_files_of(&self, project: &LockedProject) -> Option<&EnvEntry> {
        let wanted = origin(project.sources.first()?);
        let has_files = |entry: &&EnvEntry| {
            let receipts = entry.lib_dir().map(|lib_dir| self.receipts.of_directory(&lib_dir));
            // sysand writes no receipts, but it records a digest in each entry.
            receipts.into_iter().flatten().any(|receipt| receipt.origin == wanted)
                || entry.origin().as_ref() == Some(&wanted)
        };
        self.entries_of(project).into_iter().map(|(_, entry)| entry).find(has_files)
    }

    /// Returns the directory on this machine that has the locked files of `project`, if any.
    pub(crate) fn directory_of(&self, project: &LockedProject) -> Option<PathBuf> {
        let directory = match project.sources.first()? {
            Source::Editable(directory) => directory.clone(),
            _ => self.path_of(self.entry_with_files_of(project)?),
        };
        directory.is_dir().then_some(directory)
    }

    /// Reads the installed `.project.json` of `project`, if the locked files are installed.
    pub(crate) fn installed_info(&self, project: &LockedProject) -> Option<ProjectInfo> {
        let directory = self.lib_path(&self.entry_with_files_of(project)?.lib_dir()?);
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
                    format!("{locked}, but the installed files are different")
                }
                Some(version) => format!("{locked}, but {version} is installed"),
            });
        }
        None
    }

    pub(crate) fn directory(&self) -> PathBuf {
        self.root.join(ENV_DIRECTORY)
    }

    /// Returns the directory that contains the files of `entry`.
    pub(crate) fn path_of(&self, entry: &EnvEntry) -> PathBuf {
        fs::resolve(&if entry.editable { self.root.clone() } else { self.directory() }, &entry.path)
    }

    pub(super) fn lib_path(&self, name: &LibDirectory) -> PathBuf {
        self.directory().join(LIB).join(name.as_str())
    }

    /// Builds a receipt for a project that sysand installed as `entry`.
    ///
    /// Returns `None` if a stored receipt already describes the same files.
    pub(super) fn derive_receipt(
        &self,
        entry: &EnvEntry,
        wanted: Option<&Source>,
    ) -> Option<Receipt> {
        let listed = entry.origin().unwrap_or_default();
        let lib_dir = entry.lib_dir()?;
        if self
            .receipts
            .of_directory(&lib_dir)
            .iter()
            .any(|receipt| receipt.origin.starts_with(&listed))
        {
            return None;
        }
        let from_lockfile =
            wanted.filter(|source| origin(source) == listed).and_then(Source::project_digest);
        let expected = from_lockfile.or_else(|| Digest::from_hex(listed.strip_prefix("src:")?));
        Receipt::derive(lib_dir.clone(), listed, &self.lib_path(&lib_dir), expected)
    }

    /// Returns a message for each difference between the installed and the locked `project`.
    pub(crate) fn verify_project(
        &self,
        project: &LockedProject,
        source: &Source,
        progress: &dyn Progress,
    ) -> Result<Vec<String>> {
        let name = format!("{} {}", project.label(), project.version);
        let found = self
            .entries_of(project)
            .into_iter()
            .find_map(|(_, entry)| Some((entry, entry.lib_dir()?)));
        let (entry, lib_dir) = match found {
            Some((entry, lib_dir)) if fs::is_dir(&self.lib_path(&lib_dir))? => (entry, lib_dir),
            _ => return Ok(vec![format!("{name} is not installed")]),
        };
        let (directory, wanted) = (self.lib_path(&lib_dir), origin(source));
        let stored =
            self.receipts.of_directory(&lib_dir).iter().find(|it| it.origin == wanted).cloned();
        let receipt = stored.or_else(|| self.derive_receipt(entry, None));
        let Some(mut receipt) = receipt.filter(|receipt| receipt.origin == wanted) else {
            return Ok(vec![format!("{name} has no record of coming from the locked source")]);
        };

        let diff = receipt.compare(&directory, Depth::Thorough)?;
        let mut problems = diff.describe(&lib_dir);
        for file in &diff.missing {
            problems.push(format!("`.sysand/{}/{file}` is missing", lib_dir.to_path()));
        }
        // Anyone who can edit the files can also edit their receipt, so check the files against
        // the digest in the lockfile too.
        if problems.is_empty() {
            let check = |contents: Contents| {
                if let Some(unchecked) = unsupported_checksum_warning(&contents.manifest().meta) {
                    progress.warning(&format!("{name}: {unchecked}"));
                }
                source.project_digest().map_or(Ok(()), |expected| {
                    contents.check_digest(expected, &directory.display())
                })
            };
            let outcome = Contents::verify(&mut Directory::new(&directory)).and_then(check);
            problems.extend(outcome.err().map(|error| error.one_line()));
        }
        Ok(problems)
    }
}

/// Whether `kerpin sync` can run in `root`. It cannot if there is no project, but `env install` and
/// `sync --frozen` create a `.sysand/` even then.
pub(super) fn can_sync(root: &Path) -> bool {
    let workspace = Workspace::find(root, &Silent).ok().flatten();
    workspace.is_some_and(|workspace| fs::is_same(&workspace.root, root))
}

/// Returns the part of a hint that says how to install the projects in `root` again.
fn reinstall_step(root: &Path) -> &'static str {
    if can_sync(root) { "run `kerpin sync`" } else { "install the projects again" }
}

/// Prefetched file metadata for the installed directories.
///
/// This is only an optimization. A directory that was not prefetched is read on demand.
#[derive(Default)]
pub(super) struct FileStats(HashMap<PathBuf, Box<DirectoryFiles>>);

impl FileStats {
    /// Scans `.sysand/lib`. An unreadable directory is skipped, so that it causes an error only if
    /// the command needs that directory.
    fn scan(root: &Path) -> Self {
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

    /// Returns the files in `directory`, or `None` if the directory does not exist.
    pub(super) fn files(&self, directory: &Path) -> Result<Option<Cow<'_, DirectoryFiles>>> {
        Ok(match self.0.get(directory) {
            Some(files) => Some(Cow::Borrowed(files)),
            None if !fs::exists(directory)? => None,
            None => Some(Cow::Owned(files_under(directory)?)),
        })
    }
}
