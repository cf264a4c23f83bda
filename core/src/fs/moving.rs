//! Moving files and directories, also where they cannot be renamed.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use walkdir::WalkDir;

use super::atomic::{AtomicFile, flush, is_mount_boundary, temporary_name};
use super::entries::{
    held_file, is_refusal, make_writable, removal_error, remove_tree, rename_patiently,
    require_closed,
};
use crate::error::IoContext;
use crate::{Error, Result};

/// Gives a file or directory another name. Between mounts it is copied, and still appears in one step.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    let is_through_link = to.is_symlink() && from.is_file();
    if !is_through_link {
        match rename_patiently(from, to) {
            Err(cause) if is_mount_boundary(&cause) => {}
            outcome => {
                return outcome.at("write", &held_file(from).unwrap_or_else(|| to.to_owned()));
            }
        }
    }
    if from.is_dir() {
        let copy = temporary_name(to);
        remove_tree(&copy)?;
        if let Err(cause) = copy_tree(from, &copy).and_then(|()| rename_patiently(&copy, to)) {
            return remove_tree(&copy).and(Err(Error::io("write", to, &cause)));
        }
    } else {
        let mut file = AtomicFile::create(to)?;
        let mut source = File::open(from).at("read", from)?;
        io::copy(&mut source, file.file()).at("write", to)?;
        let _ =
            source.metadata().and_then(|found| file.file().set_permissions(found.permissions()));
        file.commit()?;
    }
    remove_tree(from)
}

/// What became of something that [`set_aside`] took away.
#[derive(Debug, PartialEq, Eq)]
pub enum SetAside {
    /// It is at the other path, and can be put back.
    Moved,
    /// It could not be moved, as in the lower layer of an overlay, and was deleted where it lay.
    Deleted,
}

/// Takes a file or directory away, in one step where the volume allows that.
pub fn set_aside(path: &Path, aside: &Path) -> Result<SetAside> {
    // Some volumes would move a directory with an open file in it, which then could not be deleted.
    require_closed(path)?;
    let mut outcome = rename_patiently(path, aside);
    if cfg!(unix) && outcome.as_ref().is_err_and(is_refusal) {
        // Moving a directory to another parent writes to it.
        make_writable(path);
        outcome = rename_patiently(path, aside);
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
