//! What has to change for `.sysand/` to match a lockfile. Nothing is written here.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use super::names::Slot;
use super::receipt::{Depth, Drift, Receipt, origin};
use super::{Entry, Environment};
use crate::lockfile::LockedProject;
use crate::model::{RelPath, Source};
use crate::ops::Change;
use crate::{Error, Progress, Result, files};

/// What the environment should hold.
pub(crate) struct Goal<'a> {
    pub(crate) projects: Vec<&'a LockedProject>,
    /// The folders of the members of a declared workspace.
    pub(crate) members: Vec<PathBuf>,
    /// Which of the other installed projects stay.
    pub(crate) keeps: &'a (dyn Fn(&Entry) -> bool + Sync),
    /// Install everything anew, and discard the user's edits.
    pub(crate) reinstall: bool,
}

/// A project to fetch.
#[derive(Clone)]
pub(crate) struct Job {
    pub(crate) project: LockedProject,
    pub(super) slot: Slot,
    pub(super) origin: String,
    pub(super) action: Action,
}

#[derive(Clone)]
pub(super) enum Action {
    /// Put it in the slot, in place of whatever is there.
    Install,
    /// The same, if the files there, which nothing accounts for, prove to be its own.
    InstallIfSame,
    /// Put back only these files.
    Restore(Vec<RelPath>),
}

#[derive(Default)]
pub(crate) struct Plan {
    pub(crate) jobs: Vec<Job>,
    pub(crate) changes: Vec<Change>,
    /// `env.toml`, once the plan is applied.
    pub(super) entries: Vec<Entry>,
    /// The receipts of the folders that stay.
    pub(super) kept: Vec<Receipt>,
    /// The receipts of the folders that are replaced or removed.
    pub(super) outgoing: Vec<Receipt>,
    pub(super) removals: Vec<Slot>,
}

/// The user's work that a plan would destroy or contradict.
#[derive(Default)]
pub(super) struct Obstacles(Vec<String>);

impl Obstacles {
    pub(super) fn note(&mut self, slot: &Slot, drift: &Drift) {
        for (names, what) in [(&drift.edited, "was edited"), (&drift.added, "was added")] {
            self.0.extend(
                names.iter().map(|name| format!("`.sysand/{}/{name}` {what}", slot.to_path())),
            );
        }
    }

    pub(super) fn into_result(self) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        Err(Error::integrity(
            "files in `.sysand` are not the ones that were installed, so it is left as it is",
        )
        .listing(self.0)
        .hint(
            "copy out what you want to keep, then discard the rest with `kerpin sync --reinstall`",
        ))
    }
}

struct Planner<'a> {
    env: &'a Environment,
    reinstall: bool,
    stored: BTreeMap<&'a Slot, Vec<&'a Receipt>>,
    listed: HashMap<Slot, &'a Entry>,
    plan: Plan,
    obstacles: Obstacles,
}

impl Environment {
    /// Fails if the goal cannot be reached without losing a user's edit.
    pub(crate) fn plan(&self, goal: &Goal<'_>, progress: &dyn Progress) -> Result<Plan> {
        let mut stored = BTreeMap::<_, Vec<_>>::new();
        for receipt in &self.receipts.receipts {
            stored.entry(&receipt.folder).or_default().push(receipt);
        }
        let listed =
            self.entries().iter().filter_map(|entry| Some((entry.slot()?, entry))).collect();
        let mut planner = Planner {
            env: self,
            reinstall: goal.reinstall,
            stored,
            listed,
            plan: Plan::default(),
            obstacles: Obstacles::default(),
        };

        let mut left: Vec<_> = self.entries().iter().collect();
        let mut taken: HashSet<_> = planner.listed.keys().map(Slot::folded).collect();
        let mut occupied = HashSet::new();
        for project in &goal.projects {
            match project.sources.first() {
                None => {}
                Some(Source::Editable(folder)) => {
                    let entry =
                        Entry::in_place(project, &self.root, folder, goal.members.contains(folder));
                    left.retain(|old| !(old.editable && old.path == entry.path));
                    planner.plan.entries.push(entry);
                }
                Some(source) => {
                    let is_free = |old: &Entry| {
                        old.slot().is_some_and(|slot| !occupied.contains(&slot.folded()))
                    };
                    let same = left.iter().position(|old| {
                        old.version == project.version && old.is_of(project) && is_free(old)
                    });
                    let slot = same
                        .and_then(|position| left.remove(position).slot())
                        .unwrap_or_else(|| Slot::choose(project, &taken));
                    taken.insert(slot.folded());
                    occupied.insert(slot.folded());
                    planner.place(project, source, slot, progress)?;
                }
            }
        }

        let mut unwanted: BTreeSet<_> = planner.stored.keys().map(|slot| (*slot).clone()).collect();
        for entry in left {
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
                    let receipts = slot
                        .as_ref()
                        .and_then(|slot| planner.stored.get(slot))
                        .into_iter()
                        .flatten();
                    planner.plan.kept.extend(receipts.map(|receipt| (*receipt).clone()));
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
        planner.obstacles.into_result().map(|()| planner.plan)
    }
}

impl Planner<'_> {
    fn place(
        &mut self,
        project: &LockedProject,
        source: &Source,
        slot: Slot,
        progress: &dyn Progress,
    ) -> Result<()> {
        self.plan.entries.push(Entry::installed(project, &slot));
        let (origin, is_listed) = (origin(source), self.listed.contains_key(&slot));
        let action = match self.examine(&slot, Some(source))? {
            Found::Nothing => Some(Action::Install),
            Found::Unknown => Some(Action::InstallIfSame),
            Found::Known(receipt, drift) if receipt.origin != origin => {
                self.obstacles.note(&slot, &drift);
                self.plan.outgoing.push(receipt);
                Some(Action::Install)
            }
            Found::Known(receipt, mut drift) => {
                for name in std::mem::take(&mut drift.added) {
                    progress.warning(&format!(
                        "`.sysand/{}/{name}` is not part of {}, and is left there",
                        slot.to_path(),
                        project.label()
                    ));
                }
                self.obstacles.note(&slot, &drift);
                if drift.missing.is_empty() {
                    self.plan.kept.push(receipt);
                    None
                } else {
                    self.plan.outgoing.push(receipt);
                    Some(Action::Restore(drift.missing))
                }
            }
        };
        if action.is_some() || !is_listed {
            let version = Some(project.version.clone());
            self.plan.changes.push(Change {
                project: project.label().to_owned(),
                from: version.clone().filter(|_| is_listed),
                to: version,
            });
        }
        self.plan.jobs.extend(action.map(|action| Job {
            project: project.clone(),
            slot,
            origin,
            action,
        }));
        Ok(())
    }

    fn note_removal(&mut self, entry: &Entry) {
        let from = Some(entry.version.clone());
        match self
            .plan
            .changes
            .iter_mut()
            .find(|change| change.from.is_none() && change.project == entry.label())
        {
            Some(added) => added.from = from,
            None => {
                self.plan.changes.push(Change { project: entry.label().to_owned(), from, to: None })
            }
        }
    }

    fn remove(&mut self, slot: Slot) -> Result<()> {
        match self.examine(&slot, None)? {
            Found::Nothing => {}
            Found::Known(receipt, drift) => {
                self.obstacles.note(&slot, &drift);
                self.plan.outgoing.push(receipt);
            }
            Found::Unknown => {
                let names = files::files_under(&self.env.slot(&slot))?
                    .into_iter()
                    .map(|(name, _)| name)
                    .filter(|name| !files::is_litter(name));
                self.obstacles.0.extend(names.map(|name| {
                    format!("`.sysand/{}/{name}` may have been edited", slot.to_path())
                }));
            }
        }
        self.plan.removals.push(slot);
        Ok(())
    }

    /// What is in `slot`, by the receipt that fits it best.
    fn examine(&self, slot: &Slot, wanted: Option<&Source>) -> Result<Found> {
        if self.reinstall {
            return Ok(Found::Nothing);
        }
        let folder = self.env.slot(slot);
        let Some(present) = self.env.survey.files(&folder)? else { return Ok(Found::Nothing) };
        let stored = self.stored.get(slot).map_or(&[][..], Vec::as_slice);
        let mut candidates: Vec<_> = stored.iter().map(|receipt| (*receipt).clone()).collect();
        candidates.extend(
            self.listed.get(slot).and_then(|entry| self.env.derived_receipt(entry, stored, wanted)),
        );
        let wanted = wanted.map(origin);
        let mut compared = Vec::new();
        for mut receipt in candidates {
            let drift = receipt.compare(&folder, Depth::Quick(&present))?;
            compared.push((receipt, drift));
        }
        let best = compared.into_iter().min_by_key(|(receipt, drift)| {
            (drift.edited.len() + drift.added.len(), Some(&receipt.origin) != wanted.as_ref())
        });
        Ok(best.map_or(Found::Unknown, |(receipt, drift)| Found::Known(receipt, drift)))
    }
}

enum Found {
    Nothing,
    /// Files that no receipt accounts for.
    Unknown,
    Known(Receipt, Drift),
}

impl Environment {
    /// A receipt for what sysand installed as `entry`, unless a `stored` one is for the same files.
    pub(super) fn derived_receipt(
        &self,
        entry: &Entry,
        stored: &[&Receipt],
        wanted: Option<&Source>,
    ) -> Option<Receipt> {
        let listed = entry.origin().unwrap_or_default();
        if stored.iter().any(|receipt| receipt.origin.starts_with(&listed)) {
            return None;
        }
        let from_lockfile =
            wanted.filter(|source| origin(source) == listed).and_then(Source::project_digest);
        let expected =
            from_lockfile.or_else(|| crate::model::Digest::from_hex(listed.strip_prefix("src:")?));
        let slot = entry.slot()?;
        Receipt::derive(slot.clone(), listed, &self.slot(&slot), expected)
    }
}
