//! Moves files and directories, with a fallback for paths that cannot be renamed.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use walkdir::WalkDir;

use super::atomic::{AtomicFile, flush, is_mount_boundary, temporary_name};
use super::entries::{
    find_open_file, is_denied_or_in_use, make_writable, removal_error, remove_tree,
    rename_with_retries, require_not_in_use,
};
use crate::error::IoContext;
use crate::{Error, Result};

/// Renames a file or directory. Across mounts, this copies the data, and then renames the copy.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    let is_through_link = to.is_symlink() && from.is_file();
    if !is_through_link {
        match rename_with_retries(from, to) {
            Err(cause) if is_mount_boundary(&cause) => {}
            outcome => {
                return outcome.at("write", &find_open_file(from).unwrap_or_else(|| to.to_owned()));
            }
        }
    }
    if from.is_dir() {
        let copy = temporary_name(to);
        remove_tree(&copy)?;
        if let Err(cause) = copy_tree(from, &copy).and_then(|()| rename_with_retries(&copy, to)) {
            return remove_tree(&copy).and(Err(Error::io("write", to, &cause)));
        }
    } else {
        let mut file = AtomicFile::create(to)?;
        let mut source = File::open(from).at("read", from)?;
        io::copy(&mut source, file.file()).at("write", to)?;
        let _ = source
            .metadata()
            .and_then(|metadata| file.file().set_permissions(metadata.permissions()));
        file.commit()?;
    }
    remove_tree(from)
}

/// How [`set_aside`] removed a file or directory.
#[derive(Debug, PartialEq, Eq)]
pub enum SetAside {
    /// The path was moved to the backup location, and can be restored.
    Moved,
    /// The path could not be moved, so it was deleted. This happens in the lower layer of an
    /// overlay file system.
    Deleted,
}

/// Moves a file or directory to `backup`. If the file system cannot move `path`, deletes `path`
/// instead.
pub fn set_aside(path: &Path, backup: &Path) -> Result<SetAside> {
    // Some file systems can move a directory that contains an open file, but cannot then delete it.
    require_not_in_use(path)?;
    let mut outcome = rename_with_retries(path, backup);
    if cfg!(unix) && outcome.as_ref().is_err_and(is_denied_or_in_use) {
        // Moving a directory to another parent requires write permission on the moved directory.
        make_writable(path);
        outcome = rename_with_retries(path, backup);
    }
    match outcome {
        Ok(()) => Ok(SetAside::Moved),
        Err(cause) if is_mount_boundary(&cause) => remove_tree(path).map(|()| SetAside::Deleted),
        Err(cause) => Err(removal_error(path, &cause)),
    }
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    for entry in WalkDir::new(from) {
        let entry = entry?;
        let target = to.join(entry.path().strip_prefix(from).map_err(io::Error::other)?);
        if entry.file_type().is_dir() {
            fs::create_dir(&target)?;
        } else {
            let mut copy = File::create_new(&target)?;
            io::copy(&mut File::open(entry.path())?, &mut copy)?;
            flush(&copy)?;
        }
        let _ = fs::set_permissions(&target, entry.metadata()?.permissions());
    }
    Ok(())
}
