//! What has to change for `.sysand/` to match a lockfile. Nothing is written here.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use super::environment::Environment;
use super::listing::EnvEntry;
use super::names::LibDirectory;
use super::receipt::{Depth, DirectoryDiff, Receipt, origin};
use crate::lockfile::{Change, LockedProject};
use crate::model::{RelPath, Source, Usage};
use crate::{Error, Progress, Result, fs};

/// What the environment should hold.
pub(crate) struct InstallGoal<'a> {
    pub(crate) projects: Vec<&'a LockedProject>,
    /// The directories of the members of a declared workspace.
    pub(crate) members: Vec<PathBuf>,
    /// Which of the other installed projects stay.
    pub(crate) keeps: &'a (dyn Fn(&EnvEntry) -> bool + Sync),
    /// Install everything anew, and discard the user's edits.
    pub(crate) reinstall: bool,
    /// Checks the fetched manifests, before anything is moved into place.
    pub(crate) check: &'a (dyn Fn(&[FetchedManifest<'_>]) -> Result<()> + Sync),
}

/// A locked project, with the usages that its own manifest has.
pub(crate) type FetchedManifest<'a> = (&'a LockedProject, &'a [Usage]);

/// A project to fetch.
#[derive(Clone)]
pub(crate) struct InstallJob {
    pub(crate) project: LockedProject,
    pub(super) slot: LibDirectory,
    pub(super) origin: String,
    pub(super) action: InstallAction,
}

#[derive(Clone)]
pub(super) enum InstallAction {
    /// Put it in the slot, in place of whatever is there.
    Install,
    /// The same, if the files there, which nothing accounts for, prove to be its own.
    InstallIfSame,
    /// Put back only these files.
    Restore(Vec<RelPath>),
}

#[derive(Default)]
pub(crate) struct InstallPlan {
    pub(crate) jobs: Vec<InstallJob>,
    pub(crate) changes: Vec<Change>,
    /// `env.toml`, once the plan is applied.
    pub(super) entries: Vec<EnvEntry>,
    /// The receipts of the directories that stay.
    pub(super) kept: Vec<Receipt>,
    /// The receipts of the directories that are replaced or removed.
    pub(super) outgoing: Vec<Receipt>,
    pub(super) removals: Vec<LibDirectory>,
}

/// The user's work that a plan would destroy or contradict.
#[derive(Default)]
pub(super) struct UserEdits {
    sentences: Vec<String>,
    /// Whether a reinstall would lose more than a change of line ends.
    has_users_work: bool,
}

impl UserEdits {
    pub(super) fn note(&mut self, slot: &LibDirectory, diff: &DirectoryDiff) {
        self.sentences.extend(diff.describe(slot));
        self.has_users_work |= diff.has_users_work();
    }

    pub(super) fn into_result(self) -> Result<()> {
        if self.sentences.is_empty() {
            return Ok(());
        }
        let message =
            "files in `.sysand` are not the ones that were installed, so it is left as it is";
        let hint = if self.has_users_work {
            "copy out what you want to keep, then discard the rest with `kerpin sync --reinstall`"
        } else {
            "run `kerpin sync --reinstall`, which loses nothing here, and commit `.sysand` with its \
 `.gitattributes`, which stops git from converting it"
        };
        Err(Error::integrity(message).listing(self.sentences).hint(hint))
    }
}

struct Planner<'a> {
    env: &'a Environment,
    reinstall: bool,
    listed: HashMap<LibDirectory, &'a EnvEntry>,
    plan: InstallPlan,
    edits: UserEdits,
    /// The position among the changes of each project that is added, until it proves to replace one.
    additions: HashMap<String, usize>,
}

/// Fails if the goal cannot be reached without losing a user's edit.
pub(crate) fn plan_install(
    env: &Environment,
    goal: &InstallGoal<'_>,
    progress: &dyn Progress,
) -> Result<InstallPlan> {
    let listed = env.entries().iter().filter_map(|entry| Some((entry.slot()?, entry))).collect();
    let mut planner = Planner {
        env,
        reinstall: goal.reinstall,
        listed,
        plan: InstallPlan::default(),
        edits: UserEdits::default(),
        additions: HashMap::new(),
    };

    let mut is_left = vec![true; env.entries().len()];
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
                    old.slot().is_some_and(|slot| !occupied.contains(&slot.folded()))
                };
                let same = env
                    .entries_of(project)
                    .into_iter()
                    .find(|(at, old)| is_left[*at] && is_free(old));
                if let Some((position, _)) = same {
                    is_left[position] = false;
                }
                let slot = same
                    .and_then(|(_, old)| old.slot())
                    .unwrap_or_else(|| LibDirectory::choose(project, &taken));
                taken.insert(slot.folded());
                occupied.insert(slot.folded());
                planner.place(project, source, slot, progress)?;
            }
        }
    }

    let mut unwanted: BTreeSet<_> =
        env.receipts.receipts.iter().map(|it| it.directory.clone()).collect();
    for (entry, is_left) in env.entries().iter().zip(is_left) {
        if !is_left || (entry.editable && in_place.contains(&entry.path)) {
            continue;
        }
        match entry.slot() {
            None if !entry.editable => progress.warning(&format!(
                "dropping {} from `env.toml`; its path `{}` is not in `.sysand/lib`, and is \
                     left alone",
                entry.label(),
                entry.path
            )),
            slot if (goal.keeps)(entry)
                && slot.as_ref().is_none_or(|slot| occupied.insert(slot.folded())) =>
            {
                if let Some(slot) = &slot {
                    planner.plan.kept.extend_from_slice(env.receipts.of_directory(slot));
                }
                planner.plan.entries.push(entry.clone());
            }
            None => {}
            Some(slot) => {
                planner.note_removal(entry);
                unwanted.insert(slot);
            }
        }
    }
    for slot in unwanted.into_iter().filter(|slot| !occupied.contains(&slot.folded())) {
        planner.remove(slot)?;
    }
    planner.plan.changes.sort_by(|a, b| a.project.cmp(&b.project));
    planner.edits.into_result().map(|()| planner.plan)
}

impl Planner<'_> {
    fn place(
        &mut self,
        project: &LockedProject,
        source: &Source,
        slot: LibDirectory,
        progress: &dyn Progress,
    ) -> Result<()> {
        self.plan.entries.push(EnvEntry::installed(project, &slot));
        let origin = origin(source);
        let is_listed = self.listed.contains_key(&slot);
        let action = match self.examine(&slot, Some(source))? {
            DirectoryState::Nothing => Some(InstallAction::Install),
            DirectoryState::Unknown => Some(InstallAction::InstallIfSame),
            DirectoryState::Known(receipt, diff) if receipt.origin != origin => {
                self.edits.note(&slot, &diff);
                self.plan.outgoing.push(receipt);
                Some(InstallAction::Install)
            }
            DirectoryState::Known(receipt, mut diff) => {
                for name in std::mem::take(&mut diff.added) {
                    // It stops nothing, but `--reinstall` would delete it.
                    self.edits.has_users_work = true;
                    let path = format!(".sysand/{}/{name}", slot.to_path());
                    progress.warning(&format!(
                        "`{path}` is not part of {}, and is left there",
                        project.label()
                    ));
                }
                self.edits.note(&slot, &diff);
                if diff.missing.is_empty() {
                    self.plan.kept.push(receipt);
                    None
                } else {
                    self.plan.outgoing.push(receipt);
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
            self.plan.jobs.push(InstallJob { project: project.clone(), slot, origin, action });
        }
        Ok(())
    }

    fn note_removal(&mut self, entry: &EnvEntry) {
        let from = Some(entry.version.clone());
        match self.additions.remove(entry.label()) {
            Some(position) => self.plan.changes[position].from = from,
            None => {
                self.plan.changes.push(Change { project: entry.label().to_owned(), from, to: None })
            }
        }
    }

    fn remove(&mut self, slot: LibDirectory) -> Result<()> {
        match self.examine(&slot, None)? {
            DirectoryState::Nothing => {}
            DirectoryState::Known(receipt, diff) => {
                self.edits.note(&slot, &diff);
                self.plan.outgoing.push(receipt);
            }
            DirectoryState::Unknown => {
                let names = fs::files_under(&self.env.slot(&slot))?
                    .into_iter()
                    .map(|(name, _)| name)
                    .filter(|name| !fs::is_litter(name));
                self.edits.has_users_work = true;
                self.edits.sentences.extend(names.map(|name| {
                    format!("`.sysand/{}/{name}` may have been edited", slot.to_path())
                }));
            }
        }
        self.plan.removals.push(slot);
        Ok(())
    }

    /// What is in `slot`, by the receipt that fits it best.
    fn examine(&self, slot: &LibDirectory, wanted: Option<&Source>) -> Result<DirectoryState> {
        if self.reinstall {
            return Ok(DirectoryState::Nothing);
        }
        let directory = self.env.slot(slot);
        let Some(present) = self.env.stats.files(&directory)? else {
            return Ok(DirectoryState::Nothing);
        };
        let mut candidates = self.env.receipts.of_directory(slot).to_vec();
        if let Some(entry) = self.listed.get(slot) {
            candidates.extend(self.env.derived_receipt(entry, wanted));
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
    Nothing,
    /// Files that no receipt accounts for.
    Unknown,
    Known(Receipt, DirectoryDiff),
}

#[cfg(test)]
mod tests;
