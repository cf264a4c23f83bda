//! Plans the changes that make `.sysand/` match a lockfile. This module writes nothing.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use super::env_file::EnvEntry;
use super::environment::{Environment, can_sync};
use super::names::LibDirectory;
use super::receipt::{Depth, DirectoryDiff, Receipt, origin};
use crate::lockfile::{Change, LockedProject};
use crate::model::{RelPath, Source, Usage};
use crate::{Error, Progress, Result, fs};

/// The projects that the environment should contain.
pub(crate) struct InstallGoal<'a> {
    pub(crate) projects: Vec<&'a LockedProject>,
    /// The directories of the members of a declared workspace.
    pub(crate) members: Vec<PathBuf>,
    /// Whether to keep an installed project that is not in `projects`.
    pub(crate) keeps: &'a (dyn Fn(&EnvEntry) -> bool + Sync),
    /// Whether to reinstall every project and discard the user's edits.
    pub(crate) reinstall: bool,
    /// Checks the fetched manifests, before anything is moved into place.
    pub(crate) check: &'a (dyn Fn(&[FetchedManifest<'_>]) -> Result<()> + Sync),
}

/// A locked project, with the dependencies that its own manifest declares.
pub(crate) type FetchedManifest<'a> = (&'a LockedProject, &'a [Usage]);

/// A project to fetch.
#[derive(Clone)]
pub(crate) struct InstallJob {
    pub(crate) project: LockedProject,
    pub(super) lib_dir: LibDirectory,
    pub(super) origin: String,
    pub(super) action: InstallAction,
}

#[derive(Clone)]
pub(super) enum InstallAction {
    /// Install the project, replacing any existing directory.
    Install,
    /// Install the project only if the existing files, which have no receipt, match its files.
    InstallIfSame,
    /// Restore only these missing files.
    Restore(Vec<RelPath>),
}

#[derive(Default)]
pub(crate) struct InstallPlan {
    pub(crate) jobs: Vec<InstallJob>,
    pub(crate) changes: Vec<Change>,
    /// The entries of `env.toml` after the plan is applied.
    pub(super) entries: Vec<EnvEntry>,
    /// The receipts of the directories that are kept.
    pub(super) kept: Vec<Receipt>,
    /// The receipts of the directories that are replaced or removed.
    pub(super) obsolete: Vec<Receipt>,
    pub(super) removals: Vec<LibDirectory>,
}

/// The user's edits to installed files, which prevent a plan from being applied.
#[derive(Default)]
pub(super) struct UserEdits {
    messages: Vec<String>,
    /// Whether a reinstall would discard more than a change of line endings.
    has_content_changes: bool,
}

impl UserEdits {
    pub(super) fn record(&mut self, lib_dir: &LibDirectory, diff: &DirectoryDiff) {
        self.messages.extend(diff.describe(lib_dir));
        self.has_content_changes |= diff.has_content_changes();
    }

    pub(super) fn into_result(self, env: &Environment) -> Result<()> {
        if self.messages.is_empty() {
            return Ok(());
        }
        let message = "installed files were modified, so `.sysand` was not changed";
        let error = Error::integrity(message).listing(self.messages);
        Err(if !can_sync(&env.root) {
            error.hint(
                "save any changes that you want to keep, delete the directories in `.sysand/lib` \
                 that contain these files, and run the command again",
            )
        } else if self.has_content_changes {
            error
                .hint(
                    "save any changes that you want to keep, then run `kerpin sync --reinstall` to \
                 restore the original files",
                )
                .hint("after that, `kerpin patch PROJECT` makes a copy to put your changes into")
        } else {
            error.hint("run `kerpin sync --reinstall`, which only restores the line endings").hint(
                "then commit `.sysand` with its `.gitattributes`, which stops git from converting \
                 line endings",
            )
        })
    }
}

struct Planner<'a> {
    env: &'a Environment,
    reinstall: bool,
    listed: HashMap<LibDirectory, &'a EnvEntry>,
    plan: InstallPlan,
    edits: UserEdits,
    /// The position in `changes` of each added project. An addition becomes a version change if
    /// the plan also removes another version of the project.
    additions: HashMap<String, usize>,
}

/// Plans how to reach `goal`. Fails if the plan would discard or conflict with a user's edit.
pub(crate) fn plan_install(
    env: &Environment,
    goal: &InstallGoal<'_>,
    progress: &dyn Progress,
) -> Result<InstallPlan> {
    let listed = env.entries().iter().filter_map(|entry| Some((entry.lib_dir()?, entry))).collect();
    let mut planner = Planner {
        env,
        reinstall: goal.reinstall,
        listed,
        plan: InstallPlan::default(),
        edits: UserEdits::default(),
        additions: HashMap::new(),
    };

    let mut is_unmatched = vec![true; env.entries().len()];
    let mut in_place = HashSet::new();
    let mut taken: HashSet<_> = planner.listed.keys().map(LibDirectory::folded).collect();
    let mut occupied = HashSet::new();
    for project in &goal.projects {
        match project.sources.first() {
            None => {}
            Some(Source::Editable(directory)) => {
                let is_member = goal.members.contains(directory);
                let entry = EnvEntry::in_place(project, &env.root, directory, is_member);
                in_place.insert(entry.path.clone());
                planner.plan.entries.push(entry);
            }
            Some(source) => {
                let is_free = |old: &EnvEntry| {
                    old.lib_dir().is_some_and(|lib_dir| !occupied.contains(&lib_dir.folded()))
                };
                let existing = env
                    .entries_of(project)
                    .into_iter()
                    .find(|(position, old)| is_unmatched[*position] && is_free(old));
                if let Some((position, _)) = existing {
                    is_unmatched[position] = false;
                }
                let lib_dir = existing
                    .and_then(|(_, old)| old.lib_dir())
                    .unwrap_or_else(|| LibDirectory::choose(project, &taken));
                taken.insert(lib_dir.folded());
                occupied.insert(lib_dir.folded());
                planner.plan_project(project, source, lib_dir, progress)?;
            }
        }
    }

    let mut unwanted: BTreeSet<_> =
        env.receipts.receipts.iter().map(|receipt| receipt.directory.clone()).collect();
    for (entry, is_unmatched) in env.entries().iter().zip(is_unmatched) {
        if !is_unmatched || (entry.editable && in_place.contains(&entry.path)) {
            continue;
        }
        match entry.lib_dir() {
            None if !entry.editable => progress.warning(&format!(
                "removing {} from `env.toml` without deleting its files, because `{}` is not in \
                 `.sysand/lib`",
                entry.label(),
                entry.path
            )),
            lib_dir
                if (goal.keeps)(entry)
                    && lib_dir.as_ref().is_none_or(|lib_dir| occupied.insert(lib_dir.folded())) =>
            {
                if let Some(lib_dir) = &lib_dir {
                    planner.plan.kept.extend_from_slice(env.receipts.of_directory(lib_dir));
                }
                planner.plan.entries.push(entry.clone());
            }
            None => {}
            Some(lib_dir) => {
                planner.record_removal(entry);
                unwanted.insert(lib_dir);
            }
        }
    }
    for lib_dir in unwanted.into_iter().filter(|lib_dir| !occupied.contains(&lib_dir.folded())) {
        planner.remove(lib_dir)?;
    }
    planner.plan.changes.sort_by(|a, b| a.project.cmp(&b.project));
    planner.edits.into_result(env).map(|()| planner.plan)
}

impl Planner<'_> {
    fn plan_project(
        &mut self,
        project: &LockedProject,
        source: &Source,
        lib_dir: LibDirectory,
        progress: &dyn Progress,
    ) -> Result<()> {
        self.plan.entries.push(EnvEntry::installed(project, &lib_dir));
        let origin = origin(source);
        let is_listed = self.listed.contains_key(&lib_dir);
        let action = match self.inspect(&lib_dir, Some(source))? {
            DirectoryState::Absent => Some(InstallAction::Install),
            DirectoryState::Unknown => Some(InstallAction::InstallIfSame),
            DirectoryState::Known(receipt, diff) if receipt.origin != origin => {
                self.edits.record(&lib_dir, &diff);
                self.plan.obsolete.push(receipt);
                Some(InstallAction::Install)
            }
            DirectoryState::Known(receipt, mut diff) => {
                for name in std::mem::take(&mut diff.added) {
                    // An extra file does not block the plan, but `--reinstall` would delete it.
                    self.edits.has_content_changes = true;
                    let path = format!(".sysand/{}/{name}", lib_dir.to_path());
                    progress.warning(&format!(
                        "keeping `{path}`, which is not part of {}",
                        project.label()
                    ));
                }
                self.edits.record(&lib_dir, &diff);
                if diff.missing.is_empty() {
                    self.plan.kept.push(receipt);
                    None
                } else {
                    self.plan.obsolete.push(receipt);
                    Some(InstallAction::Restore(diff.missing))
                }
            }
        };
        if action.is_some() || !is_listed {
            if !is_listed {
                self.additions.insert(project.label().to_owned(), self.plan.changes.len());
            }
            let version = Some(project.version.clone());
            self.plan.changes.push(Change {
                project: project.label().to_owned(),
                from: if is_listed { version.clone() } else { None },
                to: version,
            });
        }
        if let Some(action) = action {
            self.plan.jobs.push(InstallJob { project: project.clone(), lib_dir, origin, action });
        }
        Ok(())
    }

    fn record_removal(&mut self, entry: &EnvEntry) {
        let from = Some(entry.version.clone());
        match self.additions.remove(entry.label()) {
            Some(position) => self.plan.changes[position].from = from,
            None => {
                self.plan.changes.push(Change { project: entry.label().to_owned(), from, to: None })
            }
        }
    }

    fn remove(&mut self, lib_dir: LibDirectory) -> Result<()> {
        match self.inspect(&lib_dir, None)? {
            DirectoryState::Absent => {}
            DirectoryState::Known(receipt, diff) => {
                self.edits.record(&lib_dir, &diff);
                self.plan.obsolete.push(receipt);
            }
            DirectoryState::Unknown => {
                let names = fs::files_under(&self.env.lib_path(&lib_dir))?
                    .into_iter()
                    .map(|(name, _)| name)
                    .filter(|name| !fs::is_os_metadata_file(name));
                self.edits.has_content_changes = true;
                self.edits.messages.extend(names.map(|name| {
                    format!("`.sysand/{}/{name}` may have been edited", lib_dir.to_path())
                }));
            }
        }
        self.plan.removals.push(lib_dir);
        Ok(())
    }

    /// Compares the directory with each of its receipts, and returns the closest match.
    fn inspect(&self, lib_dir: &LibDirectory, wanted: Option<&Source>) -> Result<DirectoryState> {
        if self.reinstall {
            return Ok(DirectoryState::Absent);
        }
        let directory = self.env.lib_path(lib_dir);
        let Some(present) = self.env.stats.files(&directory)? else {
            return Ok(DirectoryState::Absent);
        };
        let mut candidates = self.env.receipts.of_directory(lib_dir).to_vec();
        if let Some(entry) = self.listed.get(lib_dir) {
            candidates.extend(self.env.derive_receipt(entry, wanted));
        }
        let wanted = wanted.map(origin);
        let mut compared = Vec::new();
        for mut receipt in candidates {
            let diff = receipt.compare(&directory, Depth::Quick(&present))?;
            compared.push((receipt, diff));
        }
        let best = compared.into_iter().min_by_key(|(receipt, diff)| {
            (diff.edited.len() + diff.added.len(), Some(&receipt.origin) != wanted.as_ref())
        });
        Ok(best.map_or(DirectoryState::Unknown, |(receipt, diff)| {
            DirectoryState::Known(receipt, diff)
        }))
    }
}

enum DirectoryState {
    Absent,
    /// The directory exists, but has no receipt.
    Unknown,
    Known(Receipt, DirectoryDiff),
}

#[cfg(test)]
mod tests;
