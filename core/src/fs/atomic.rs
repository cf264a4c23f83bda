//! Writes that leave the old file or the new one, never a part.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::paths::is_absent;
use crate::error::IoContext;
use crate::{Error, Result};

/// Ends the name of every file that is still being written.
pub const TEMPORARY_SUFFIX: &str = ".kerpin-tmp";

/// A file that appears under its name only on [`AtomicFile::commit`].
///
/// Its temporary name is fixed, so the next run reuses what a kill left. The caller therefore
/// holds the [`FolderLock`](super::FolderLock) that guards the file.
pub struct AtomicFile {
    file: File,
    temporary: tempfile::TempPath,
    target: PathBuf,
}

impl AtomicFile {
    /// Starts a file that keeps the permissions of the one that it replaces.
    pub fn create(target: &Path) -> Result<Self> {
        let kept = fs::metadata(target).ok().map(|old| old.permissions());
        let new = Self::open(target, &mut File::options())?;
        if let Some(permissions) = kept {
            // Some network and FAT volumes have no permissions to keep.
            let _ = new.file.set_permissions(permissions);
        }
        Ok(new)
    }

    /// Starts a file with exactly this Unix `mode`, whatever the umask.
    pub fn with_mode(target: &Path, mode: u32) -> Result<Self> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
        let new = Self::open(target, &mut options)?;
        set_mode(&new.temporary, mode);
        Ok(new)
    }

    fn open(target: &Path, options: &mut fs::OpenOptions) -> Result<Self> {
        let path = temporary_name(target);
        clear_leftover(target);
        let file =
            options.read(true).write(true).create_new(true).open(&path).at("write", target)?;
        let temporary = tempfile::TempPath::try_from_path(path).at("write", target)?;
        Ok(Self { file, temporary, target: target.to_owned() })
    }

    /// The temporary file to write to.
    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Writes `bytes`, and keeps the file temporary.
    pub fn holding(mut self, bytes: &[u8]) -> Result<Self> {
        self.file.write_all(bytes).at("write", &self.target)?;
        Ok(self)
    }

    /// Flushes the file to the disk and gives it its name.
    pub fn commit(self) -> Result<()> {
        let Self { file, mut temporary, target } = self;
        file.sync_all().at("write", &target)?;
        drop(file);
        rename(&temporary, &target)?;
        temporary.disable_cleanup(true);
        Ok(())
    }
}

fn temporary_name(target: &Path) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(target.file_name().unwrap_or_default());
    name.push(TEMPORARY_SUFFIX);
    target.with_file_name(name)
}

/// Removes what a killed write of `target` left.
pub(crate) fn clear_leftover(target: &Path) {
    let leftover = temporary_name(target);
    if leftover.symlink_metadata().is_ok() {
        let _ = fs::remove_file(leftover);
    }
}

/// Replaces `target` whole, or not at all.
pub fn write_atomic(target: &Path, bytes: &[u8]) -> Result<()> {
    AtomicFile::create(target)?.holding(bytes)?.commit()
}

/// Writes unless the file already holds `bytes`, and says whether it wrote.
pub(crate) fn write_if_changed(target: &Path, bytes: &[u8]) -> Result<bool> {
    if fs::read(target).is_ok_and(|old| old == bytes) {
        return Ok(false);
    }
    write_atomic(target, bytes).map(|()| true)
}

/// Renames, waiting out the virus scanners and indexers that hold new files open on Windows.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    let mut pause = Duration::from_millis(10);
    loop {
        match fs::rename(from, to) {
            Err(cause) if cfg!(windows) && is_busy(&cause) && pause < Duration::from_secs(3) => {
                std::thread::sleep(pause);
                pause *= 2;
            }
            result => return result.at("write", to),
        }
    }
}

fn is_busy(cause: &io::Error) -> bool {
    const SHARING_VIOLATION: i32 = 32;
    cause.kind() == io::ErrorKind::PermissionDenied
        || cause.raw_os_error() == Some(SHARING_VIOLATION)
}

/// Creates the folder, and any that are missing above it.
pub fn create_dir(path: &Path) -> Result<()> {
    fs::create_dir_all(path).at("create", path)
}

/// Removes a folder, file or link, if it exists. A link is never followed.
pub fn remove_tree(path: &Path) -> Result<()> {
    let removed = path.symlink_metadata().and_then(|found| {
        if found.is_file() { fs::remove_file(path) } else { fs::remove_dir_all(path) }
    });
    match removed {
        Err(cause) if !is_absent(&cause) => Err(Error::io("remove", path, &cause)),
        _ => Ok(()),
    }
}

/// Sets a Unix mode, where the platform and the volume have them.
pub fn set_mode(path: &Path, mode: u32) {
    #[cfg(unix)]
    let _ = fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode));
    #[cfg(not(unix))]
    let _ = (path, mode);
}
