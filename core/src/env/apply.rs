//! Carrying out a plan: everything is unpacked aside first, then moved in by renames.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::environment::Environment;
use super::listing::{ENV_FILE, rewritten};
use super::names::LIB;
use super::plan::{InstallAction, InstallJob, InstallPlan, UserEdits};
use super::receipt::{Depth, RECEIPTS_FILE, Receipt, Receipts};
use crate::error::Hint;
use crate::fetch::VerifiedArchive;
use crate::fs::{self, DirectoryLock, SetAside, create_dir, remove_tree};
use crate::kpar::{Contents, unchecked_algorithms};
use crate::lockfile::LockedProject;
use crate::model::{Source, Usage};
use crate::trust::SIGNATURES_FILE;
use crate::{Error, Result, limits};

const GIT_ATTRIBUTES: &str = ".gitattributes";
const KEEP_LINE_ENDS: &str =
    "# Digests cover these files, so git must not convert their line ends.\n* -text\n";

/// The directory for unpacked projects and for those on their way out. It goes when dropped.
pub(crate) struct Staging {
    directory: PathBuf,
    /// An abandoned unpacking may outlive the command's other work; it holds the workspace lock until then.
    _workspace_lock: Arc<DirectoryLock>,
}

/// A project that is unpacked, and is the one that was locked.
pub(crate) struct StagedProject {
    pub(super) job: InstallJob,
    pub(super) usages: Vec<Usage>,
    directory: PathBuf,
    receipt: Receipt,
    /// Which of its checksums were passed over.
    pub(super) unchecked: Option<String>,
}

/// Carries out all of `plan` or, if a step is refused, none of it.
pub(super) fn apply(
    env: &Environment,
    plan: InstallPlan,
    staged: Vec<StagedProject>,
    staging: &Staging,
) -> Result<()> {
    check_unknown_directories(env, &staged)?;
    let mut log = UndoLog::default();
    let outcome = take_steps(env, plan, &staged, staging, &mut log);
    if outcome.is_err() {
        // The first error is the one to report; the next run repairs whatever this leaves.
        let _ = log.undo();
    }
    outcome
}

/// Each step leaves a state that the next plan understands: receipts come before the
/// directories that they describe and go after them, and `env.toml` lists only what is there.
fn take_steps(
    env: &Environment,
    plan: InstallPlan,
    staged: &[StagedProject],
    staging: &Staging,
    log: &mut UndoLog,
) -> Result<()> {
    let directory = env.directory();
    create_dir(&directory)?;
    let after = Receipts::new(
        staged.iter().map(|staged| staged.receipt.clone()).chain(plan.kept).collect(),
    );
    let during = (!plan.outgoing.is_empty())
        .then(|| Receipts::new([&after.receipts[..], &plan.outgoing].concat()));
    let first = during.as_ref().unwrap_or(&after);
    if first.receipts != env.receipts.receipts {
        log.write(directory.join(RECEIPTS_FILE), &first.to_json())?;
    }
    if !staged.is_empty() {
        create_dir(&directory.join(LIB))?;
        if !fs::exists(&directory.join(GIT_ATTRIBUTES))? {
            log.write(directory.join(GIT_ATTRIBUTES), KEEP_LINE_ENDS.as_bytes())?;
        }
    }
    for staged in staged {
        move_in(env, staged, staging, log)?;
    }
    if let Some(text) = rewritten(env.listing.as_ref(), plan.entries) {
        log.write(directory.join(ENV_FILE), text.as_bytes())?;
    }
    for slot in &plan.removals {
        staging.discard(&env.slot(slot), log)?;
    }
    if during.is_some_and(|during| during != after) {
        log.write(directory.join(RECEIPTS_FILE), &after.to_json())?;
    }
    Ok(())
}

fn check_unknown_directories(env: &Environment, staged: &[StagedProject]) -> Result<()> {
    let mut edits = UserEdits::default();
    for StagedProject { job, receipt, .. } in
        staged.iter().filter(|staged| matches!(staged.job.action, InstallAction::InstallIfSame))
    {
        edits.note(&job.slot, &receipt.clone().compare(&env.slot(&job.slot), Depth::Thorough)?);
    }
    edits.into_result()
}

fn move_in(
    env: &Environment,
    staged: &StagedProject,
    staging: &Staging,
    log: &mut UndoLog,
) -> Result<()> {
    let slot = env.slot(&staged.job.slot);
    match &staged.job.action {
        InstallAction::Restore(missing) if !slot.is_symlink() => {
            // A sysand may have installed documents that this archive does not give.
            for file in missing.iter().filter(|file| file.under(&staged.directory).exists()) {
                let target = file.under(&slot);
                if let Some(link) = target
                    .ancestors()
                    .take_while(|path| *path != slot)
                    .find(|path| path.is_symlink())
                {
                    return Err(Error::integrity(format!("`{}` is a link", link.display()))
                        .hint("remove it, or run `kerpin sync --reinstall`"));
                }
                create_dir(target.parent().unwrap_or(&slot))?;
                log.rename(&file.under(&staged.directory), &target)?;
            }
            Ok(())
        }
        _ => {
            staging.discard(&slot, log)?;
            log.rename(&staged.directory, &slot)
        }
    }
}

impl Staging {
    /// Clears what a killed run left. It creates nothing until something is unpacked.
    pub(super) fn new(env: &Environment, workspace_lock: Arc<DirectoryLock>) -> Result<Arc<Self>> {
        let directory = env.directory().join(fs::TEMPORARY_SUFFIX);
        remove_tree(&directory)?;
        for name in [ENV_FILE, RECEIPTS_FILE, SIGNATURES_FILE, GIT_ATTRIBUTES] {
            fs::clear_leftover(&env.directory().join(name));
        }
        Ok(Arc::new(Self { directory, _workspace_lock: workspace_lock }))
    }

    pub(super) fn unpack(
        &self,
        job: InstallJob,
        archive: &VerifiedArchive,
    ) -> Result<StagedProject> {
        let directory = self.directory.join(job.slot.as_str());
        create_dir(&directory)?;
        let contents = unpack_locked(&job.project, archive, &directory)?;
        let receipt = Receipt::new(job.slot.clone(), job.origin.clone(), &contents, &directory)?;
        Ok(StagedProject {
            job,
            usages: contents.manifest().info.usage.clone(),
            directory,
            receipt,
            unchecked: unchecked_algorithms(&contents.manifest().meta),
        })
    }

    /// Takes `path` away in one step, so that no tool reads half a project.
    fn discard(&self, path: &Path, log: &mut UndoLog) -> Result<()> {
        if !fs::exists(path)? {
            return Ok(());
        }
        let bin = self.directory.join(".discarded");
        create_dir(&bin)?;
        log.set_aside(path, bin.join(path.file_name().unwrap_or_default()))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if self.directory.exists() {
            let _ = remove_tree(&self.directory);
            // Goes only if empty: a first sync that failed leaves no `.sysand/`.
            let _ = self.directory.parent().map(std::fs::remove_dir);
        }
    }
}

/// Unpacks `archive` into `folder`, and checks that it is the project that was locked.
pub(super) fn unpack_locked(
    project: &LockedProject,
    archive: &VerifiedArchive,
    directory: &Path,
) -> Result<Contents> {
    let contents = Contents::unpack(&mut archive.open()?, directory)?;
    let info = &contents.manifest().info;
    let hint = Hint::ToOwner(
        "the index or the lockfile is wrong about this release; tell whoever runs the index",
    );
    if (&info.name, &info.version) != (&project.name, &project.version) {
        let held = format!("`{}` holds `{}` {}", archive.origin(), info.name, info.version);
        let message = format!("{held}, but `{}` {} is locked", project.name, project.version);
        let is_unpinned = matches!(project.sources.first(), Some(Source::Git { commit: None, .. }));
        let hint = if is_unpinned {
            Hint::Plain("the repository has moved on; run `kerpin update`")
        } else {
            hint
        };
        return Err(Error::integrity(message).advise(hint));
    }
    if let Some(promised) = project.sources.first().and_then(Source::project_digest) {
        contents.check_digest(promised, &archive.origin()).map_err(|error| error.advise(hint))?;
    }
    if let Some(Source::Folder { files_digest: Some(promised), .. }) = project.sources.first() {
        contents
            .check_files_digest(*promised, &archive.origin())
            .map_err(|error| error.advise(hint))?;
    }
    Ok(contents)
}

/// Changes `.sysand/`, and remembers how. Going back passes through the same states as going
/// forward, so a kill or a failure on the way is safe.
#[derive(Default)]
struct UndoLog(Vec<Step>);

enum Step {
    Moved { from: PathBuf, to: PathBuf },
    Wrote { path: PathBuf, old: Option<Vec<u8>> },
}

impl UndoLog {
    fn write(&mut self, path: PathBuf, bytes: &[u8]) -> Result<()> {
        let old = if path.is_symlink() { None } else { fs::read_bytes(&path, limits::UNPACKED)? };
        fs::write_own_file(&path, bytes)?;
        self.0.push(Step::Wrote { path, old });
        Ok(())
    }

    fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        fs::rename(from, to)?;
        self.0.push(Step::Moved { from: from.to_owned(), to: to.to_owned() });
        Ok(())
    }

    fn set_aside(&mut self, path: &Path, aside: PathBuf) -> Result<()> {
        match fs::set_aside(path, &aside)? {
            SetAside::Moved => self.0.push(Step::Moved { from: path.to_owned(), to: aside }),
            // There is no way back past this.
            SetAside::Deleted => self.0.clear(),
        }
        Ok(())
    }

    fn undo(self) -> Result<()> {
        for step in self.0.into_iter().rev() {
            match step {
                Step::Moved { from, to } => fs::rename(&to, &from)?,
                Step::Wrote { path, old: Some(old) } => fs::write_own_file(&path, &old)?,
                Step::Wrote { path, old: None } => fs::remove_tree(&path)?,
            }
        }
        Ok(())
    }
}
