//! Applies an install plan. Every project is unpacked into a staging directory first, and then
//! renamed into place.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::env_file::{ENV_FILE, render_if_changed};
use super::environment::Environment;
use super::names::LIB;
use super::plan::{InstallAction, InstallJob, InstallPlan, UserEdits};
use super::receipt::{Depth, RECEIPTS_FILE, Receipt, Receipts};
use crate::error::Hint;
use crate::fetch::VerifiedArchive;
use crate::fs::{self, DirectoryLock, SetAside, create_dir, remove_tree};
use crate::kpar::{Contents, unsupported_checksum_warning};
use crate::lockfile::LockedProject;
use crate::model::{Source, Usage};
use crate::trust::SIGNATURES_FILE;
use crate::{Error, Result, limits};

const GIT_ATTRIBUTES: &str = ".gitattributes";
const GIT_ATTRIBUTES_TEXT: &str =
    "# Digests cover these files, so git must not convert their line ends.\n* -text\n";

/// The temporary directory for newly unpacked and for removed projects. It is deleted on drop.
pub(crate) struct Staging {
    directory: PathBuf,
    /// An unpacking task can outlive a cancelled command, so the task keeps the workspace locked.
    _workspace_lock: Arc<DirectoryLock>,
}

/// A project that has been unpacked and checked against the lockfile.
pub(crate) struct StagedProject {
    pub(super) job: InstallJob,
    pub(super) usages: Vec<Usage>,
    directory: PathBuf,
    receipt: Receipt,
    /// A warning about the project's checksums that could not be verified, if any.
    pub(super) checksum_warning: Option<String>,
}

/// Applies `plan`. If a step fails, the earlier steps are rolled back.
pub(super) fn apply(
    env: &Environment,
    plan: InstallPlan,
    staged: Vec<StagedProject>,
    staging: &Staging,
) -> Result<()> {
    check_unknown_directories(env, &staged)?;
    let mut log = UndoLog::default();
    let outcome = run_steps(env, plan, &staged, staging, &mut log);
    if outcome.is_err() {
        // Report the original error. If the rollback also fails, the next command repairs the rest.
        let _ = log.undo();
    }
    outcome
}

/// Runs the steps in an order that the next plan can recover from after a crash:
///
/// - A receipt is written before its directory appears, and removed after the directory is gone.
/// - `env.toml` lists only directories that exist.
fn run_steps(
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
    let during = (!plan.obsolete.is_empty())
        .then(|| Receipts::new([&after.receipts[..], &plan.obsolete].concat()));
    let first = during.as_ref().unwrap_or(&after);
    if first.receipts != env.receipts.receipts {
        log.write(directory.join(RECEIPTS_FILE), &first.to_json())?;
    }
    if !staged.is_empty() {
        create_dir(&directory.join(LIB))?;
        if !fs::exists(&directory.join(GIT_ATTRIBUTES))? {
            log.write(directory.join(GIT_ATTRIBUTES), GIT_ATTRIBUTES_TEXT.as_bytes())?;
        }
    }
    for staged in staged {
        move_into_place(env, staged, staging, log)?;
    }
    if let Some(text) = render_if_changed(env.env_file.as_ref(), plan.entries) {
        log.write(directory.join(ENV_FILE), text.as_bytes())?;
    }
    for lib_dir in &plan.removals {
        staging.discard(&env.lib_path(lib_dir), log)?;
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
        edits.record(
            &job.lib_dir,
            &receipt.clone().compare(&env.lib_path(&job.lib_dir), Depth::Thorough)?,
        );
    }
    edits.into_result(env)
}

fn move_into_place(
    env: &Environment,
    staged: &StagedProject,
    staging: &Staging,
    log: &mut UndoLog,
) -> Result<()> {
    let installed = env.lib_path(&staged.job.lib_dir);
    match &staged.job.action {
        InstallAction::Restore(missing) if !installed.is_symlink() => {
            // The receipt may list documents that sysand installed, but that this archive omits.
            for file in missing.iter().filter(|file| file.under(&staged.directory).exists()) {
                let target = file.under(&installed);
                if let Some(link) = target
                    .ancestors()
                    .take_while(|path| *path != installed)
                    .find(|path| path.is_symlink())
                {
                    return Err(Error::integrity(format!(
                        "`{}` is a symbolic link",
                        link.display()
                    ))
                    .hint("remove the link, and run the command again"));
                }
                create_dir(target.parent().unwrap_or(&installed))?;
                log.rename(&file.under(&staged.directory), &target)?;
            }
            Ok(())
        }
        _ => {
            staging.discard(&installed, log)?;
            log.rename(&staged.directory, &installed)
        }
    }
}

impl Staging {
    /// Removes the temporary files of a killed command. The staging directory is created only when
    /// it is first needed.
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
        let directory = self.directory.join(job.lib_dir.as_str());
        create_dir(&directory)?;
        let contents = unpack_locked(&job.project, archive, &directory)?;
        let receipt = Receipt::new(job.lib_dir.clone(), job.origin.clone(), &contents, &directory)?;
        Ok(StagedProject {
            job,
            usages: contents.manifest().info.usage.clone(),
            directory,
            receipt,
            checksum_warning: unsupported_checksum_warning(&contents.manifest().meta),
        })
    }

    /// Removes `path` with a single rename, so that no tool sees a partly deleted project.
    fn discard(&self, path: &Path, log: &mut UndoLog) -> Result<()> {
        if !fs::exists(path)? {
            return Ok(());
        }
        let trash = self.directory.join(".discarded");
        create_dir(&trash)?;
        log.set_aside(path, trash.join(path.file_name().unwrap_or_default()))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if self.directory.exists() {
            let _ = remove_tree(&self.directory);
            // Remove `.sysand/` if it is empty, so that a failed first sync leaves nothing behind.
            let _ = self.directory.parent().map(std::fs::remove_dir);
        }
    }
}

/// Unpacks `archive` into `directory`, and checks that it contains the locked project.
pub(super) fn unpack_locked(
    project: &LockedProject,
    archive: &VerifiedArchive,
    directory: &Path,
) -> Result<Contents> {
    let contents = Contents::unpack(&mut archive.open()?, directory)?;
    let info = &contents.manifest().info;
    let hint = Hint::ToMaintainer(
        "the index or the lockfile describes this release wrongly, so contact the index's \
         maintainer",
    );
    if (&info.name, &info.version) != (&project.name, &project.version) {
        let found = format!("`{}` contains `{}` {}", archive.origin(), info.name, info.version);
        let message = format!("{found}, but `{}` {} is locked", project.name, project.version);
        let is_unpinned = matches!(project.sources.first(), Some(Source::Git { commit: None, .. }));
        let hint = if is_unpinned {
            Hint::Plain("run `kerpin update` to lock the repository's current commit")
        } else {
            hint
        };
        return Err(Error::integrity(message).with_hint(hint));
    }
    if let Some(expected) = project.sources.first().and_then(Source::project_digest) {
        contents
            .check_digest(expected, &archive.origin())
            .map_err(|error| error.with_hint(hint))?;
    }
    if let Some(Source::Folder { files_digest: Some(expected), .. }) = project.sources.first() {
        contents
            .check_files_digest(*expected, &archive.origin())
            .map_err(|error| error.with_hint(hint))?;
    }
    Ok(contents)
}

/// Changes `.sysand/`, and records each change so that it can be rolled back.
///
/// A rollback passes through the same states in reverse order, so it is also safe to interrupt.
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

    fn set_aside(&mut self, path: &Path, backup: PathBuf) -> Result<()> {
        match fs::set_aside(path, &backup)? {
            SetAside::Moved => self.0.push(Step::Moved { from: path.to_owned(), to: backup }),
            // A deletion cannot be undone, so the steps before it must not be undone either.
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
