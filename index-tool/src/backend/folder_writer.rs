//! The one writer of a folder: it stages a whole batch, and only then renames.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use kerpin_core::internal::fs::{
    FolderLock, LockPurpose, TEMPORARY_SUFFIX, remove_tree, rename, require_closed, set_aside,
};
use kerpin_core::internal::index::ARCHIVE_FILE;
use kerpin_core::{Progress, Result};

use super::folder::unless_absent;
use super::modes::{create_public_dir, write_public};
use super::{BackendWriter, Batch, BatchOutcome, Folder, ReleaseFiles};

/// Holds the folder's lock. New files are made in one staging folder, which goes when it is dropped.
pub(super) struct FolderWriter {
    folder: Folder,
    staging: PathBuf,
    names: AtomicUsize,
    found_leftovers: bool,
    _lock: FolderLock,
}

impl FolderWriter {
    pub(super) fn lock(folder: Folder, progress: &dyn Progress) -> Result<Self> {
        let lock = FolderLock::acquire(&folder.root, LockPurpose::WriteIndex, progress)?;
        let staging = folder.root.join(TEMPORARY_SUFFIX);
        let found_leftovers = staging.exists();
        remove_tree(&staging)?;
        Ok(Self { folder, staging, names: AtomicUsize::new(0), found_leftovers, _lock: lock })
    }

    /// A path in the staging folder that nothing has.
    fn scratch(&self) -> Result<PathBuf> {
        create_public_dir(&self.staging)?;
        Ok(self.staging.join(self.names.fetch_add(1, Ordering::Relaxed).to_string()))
    }

    fn stage_release(&self, files: &ReleaseFiles) -> Result<PathBuf> {
        let (staged, origin) = (self.scratch()?, Path::new(&files.origin));
        create_public_dir(&staged)?;
        files.confirm(write_public(&staged.join(ARCHIVE_FILE), files.open_archive()?, origin)?)?;
        for (name, text) in &files.beside {
            write_public(&staged.join(name), text.as_bytes(), origin)?;
        }
        Ok(staged)
    }

    /// Gives a staged file or folder its place, so that it survives a power cut.
    fn move_in(&self, staged: &Path, target: &Path) -> Result<()> {
        let parent = target.parent().unwrap_or(&self.folder.root);
        create_public_dir(parent)?;
        rename(staged, target)?;
        // Windows cannot open a folder, and needs no such flush.
        let _ = File::open(parent).and_then(|folder| folder.sync_all());
        Ok(())
    }

    /// Takes a file or folder away in one step.
    fn discard(&self, path: &Path) -> Result<()> {
        if unless_absent(path.symlink_metadata(), path)?.is_some() {
            set_aside(path, &self.scratch()?)?;
        }
        Ok(())
    }
}

impl BackendWriter for FolderWriter {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome> {
        let mut moves = Vec::new();
        for (key, files) in &batch.releases {
            moves.push((self.stage_release(files)?, self.folder.path(key)));
        }
        for file in batch.listings.iter().chain(&batch.project_list) {
            let staged = self.scratch()?;
            write_public(&staged, file.bytes.as_slice(), &staged)?;
            moves.push((staged, self.folder.path(&file.key)));
        }
        let deletions: Vec<_> = batch.deletions.iter().map(|key| self.folder.path(key)).collect();
        for path in moves.iter().map(|(_, target)| target).chain(&deletions) {
            require_closed(path)?;
        }
        for (step, (staged, target)) in moves.iter().enumerate() {
            if step < batch.releases.len() {
                // Nothing lists what is there, so it is the remains of a killed run.
                self.discard(target)?;
            }
            self.move_in(staged, target)?;
        }
        for path in &deletions {
            self.discard(path)?;
            for above in path.ancestors().skip(1).take_while(|above| *above != self.folder.root) {
                // It goes only if it is empty now.
                let _ = std::fs::remove_dir(above);
            }
        }
        Ok(BatchOutcome::Done)
    }

    fn announce(&self, _listings: &[String]) -> Result<()> {
        Ok(())
    }

    fn found_leftovers(&self) -> bool {
        self.found_leftovers
    }
}

impl Drop for FolderWriter {
    fn drop(&mut self) {
        let _ = remove_tree(&self.staging);
    }
}
