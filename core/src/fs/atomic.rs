//! Writes files atomically, so that a reader never sees a partly written file.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::entries::{remove_tree, rename_with_retries, require_not_in_use, set_mode};
use super::paths::follow_links;
use crate::Result;
use crate::error::IoContext;

/// The suffix of every temporary file that is still being written.
pub const TEMPORARY_SUFFIX: &str = ".kerpin-tmp";

/// A file that appears at its target path only after [`AtomicFile::commit`].
///
/// If the target is a symbolic link, the linked file is replaced and the link is kept. If a rename
/// cannot replace the target (a mounted file, a pipe or a device), the target is overwritten.
///
/// The temporary name is fixed, so the next command reuses the name that a killed command left.
/// The caller must therefore hold the [`DirectoryLock`](super::DirectoryLock) that guards the file.
pub struct AtomicFile {
    file: File,
    /// The temporary file's path, or `None` if the target will be overwritten in place.
    temporary: Option<tempfile::TempPath>,
    target: PathBuf,
}

impl AtomicFile {
    /// Creates a file that keeps the owner and permissions of the file that it replaces.
    pub fn create(target: &Path) -> Result<Self> {
        let new = Self::open(target, &mut File::options())?;
        if let Ok(old) = fs::metadata(target) {
            // Ignore failures. Only root may change the owner, and some network and FAT file
            // systems store neither owners nor permissions.
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                let _ = fchown(&new.file, Some(old.uid()), Some(old.gid()))
                    .or_else(|_| fchown(&new.file, None, Some(old.gid())));
            }
            let _ = new.file.set_permissions(old.permissions());
        }
        Ok(new)
    }

    /// Creates a file with exactly this Unix `mode`, regardless of the umask.
    pub fn with_mode(target: &Path, mode: u32) -> Result<Self> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
        let new = Self::open(target, &mut options)?;
        if let Some(temporary) = &new.temporary {
            set_mode(temporary, mode);
        }
        // Set the mode of the old file too, because it may have to be overwritten in place.
        if target.is_file() {
            set_mode(target, mode);
        }
        Ok(new)
    }

    fn open(target: &Path, options: &mut fs::OpenOptions) -> Result<Self> {
        if !must_be_overwritten(target) {
            match Self::create_sibling(&follow_links(target), options) {
                // A writable file can be in a read-only directory, such as when it is bind-mounted.
                Err(_)
                    if File::options().write(true).open(target).is_ok()
                        && is_in_read_only_directory(target) => {}
                new => return new.at("write", target),
            }
        }
        let file = tempfile::tempfile().at("write in", &std::env::temp_dir())?;
        Ok(Self { file, temporary: None, target: target.to_owned() })
    }

    fn create_sibling(target: &Path, options: &mut fs::OpenOptions) -> io::Result<Self> {
        let path = temporary_name(target);
        clear_leftover(target);
        let file = options.read(true).write(true).create_new(true).open(&path)?;
        let temporary = Some(tempfile::TempPath::try_from_path(path)?);
        Ok(Self { file, temporary, target: target.to_owned() })
    }

    /// Returns the temporary file to write to.
    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Writes `bytes` to the temporary file, without committing it.
    pub fn with_contents(mut self, bytes: &[u8]) -> Result<Self> {
        self.file.write_all(bytes).at("write", &self.target)?;
        Ok(self)
    }

    /// Flushes the file to disk and moves it to the target path.
    pub fn commit(self) -> Result<()> {
        let Self { file, temporary, target } = self;
        let Some(mut temporary) = temporary else {
            return overwrite(&target, file).at("write", &target);
        };
        flush(&file).at("write", &target)?;
        drop(file);
        let outcome = match rename_with_retries(&temporary, &target) {
            Ok(()) => {
                temporary.disable_cleanup(true);
                Ok(())
            }
            Err(cause) if is_mount_boundary(&cause) => {
                File::open(&temporary).and_then(|new| overwrite(&target, new))
            }
            Err(cause) => Err(cause),
        };
        if outcome.is_err() {
            // `TempPath` cannot delete a read-only file on Windows.
            let _ = remove_tree(&temporary);
        }
        outcome.at("write", &target)
    }
}

fn must_be_overwritten(target: &Path) -> bool {
    // These paths may refer to an open file descriptor, whose owner would not see a replaced file.
    let descriptors = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];
    let is_descriptor = cfg!(unix) && descriptors.iter().any(|start| target.starts_with(start));
    target
        .metadata()
        .is_ok_and(|metadata| !metadata.is_dir() && (is_descriptor || !metadata.is_file()))
}

/// Whether the directory of `target` is read-only. A full disk does not count as read-only.
fn is_in_read_only_directory(target: &Path) -> bool {
    let failure = tempfile::tempfile_in(follow_links(target).with_file_name("").join(".")).err();
    failure.is_some_and(|cause| {
        matches!(cause.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
    })
}

/// Whether a rename failed because the two paths are on different mounts or overlay layers.
pub(super) fn is_mount_boundary(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::CrossesDevices | io::ErrorKind::ResourceBusy)
}

fn overwrite(target: &Path, mut new: File) -> io::Result<()> {
    let mut old = File::options().write(true).open(target)?;
    let before = old.metadata()?;
    if !before.is_file() {
        new.rewind()?;
        return io::copy(&mut new, &mut old).map(drop);
    }
    // Extend the file first, so that the old contents survive if the disk is full.
    new.seek(SeekFrom::Start(before.len()))?;
    old.seek(SeekFrom::End(0))?;
    if let Err(cause) = io::copy(&mut new, &mut old) {
        return old.set_len(before.len()).and(Err(cause));
    }
    new.rewind()?;
    old.rewind()?;
    let length = io::copy(&mut new, &mut old)?;
    old.set_len(length)?;
    flush(&old)
}

/// Flushes a file to disk, if its file system supports flushing.
pub fn flush(file: &File) -> io::Result<()> {
    let outcome = file.sync_all();
    // A network share that rejects macOS's `F_FULLFSYNC` may still support a plain `fsync`.
    #[cfg(target_vendor = "apple")]
    let outcome = outcome.or_else(|_| rustix::fs::fsync(file).map_err(io::Error::from));
    match outcome {
        Err(cause) if is_unsupported(&cause) => Ok(()),
        outcome => outcome,
    }
}

fn is_unsupported(cause: &io::Error) -> bool {
    #[cfg(unix)]
    let codes = [rustix::io::Errno::NOTSUP, rustix::io::Errno::NOTTY].map(|it| it.raw_os_error());
    // ERROR_INVALID_FUNCTION and ERROR_NOT_SUPPORTED.
    #[cfg(not(unix))]
    let codes = [1, 50];
    matches!(cause.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
        || cause.raw_os_error().is_some_and(|code| codes.contains(&code))
}

pub(super) fn temporary_name(target: &Path) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(target.file_name().unwrap_or_default());
    name.push(TEMPORARY_SUFFIX);
    target.with_file_name(name)
}

/// Removes the temporary file that a killed write of `target` left.
pub(crate) fn clear_leftover(target: &Path) {
    let _ = remove_tree(&temporary_name(target));
    if target.is_symlink() {
        let _ = remove_tree(&temporary_name(&follow_links(target)));
    }
}

/// Fails if `target` is not writable. A command that writes several files checks them all first,
/// so that it does not fail halfway.
pub(crate) fn require_writable(target: &Path) -> Result<()> {
    require_not_in_use(target)?;
    if target.is_file()
        && let Err(cause) = File::options().write(true).open(target)
        && cause.kind() == io::ErrorKind::ReadOnlyFilesystem
    {
        return Err(cause).at("write", target);
    }
    AtomicFile::create(target).map(drop)
}

/// Replaces `target` atomically.
pub fn write_atomic(target: &Path, bytes: &[u8]) -> Result<()> {
    AtomicFile::create(target)?.with_contents(bytes)?.commit()
}

/// Replaces a file that Kerpin owns atomically, without following a symbolic link.
///
/// The link itself is replaced, because a link from a git checkout could point anywhere.
pub(crate) fn write_own_file(target: &Path, bytes: &[u8]) -> Result<()> {
    AtomicFile::create_sibling(target, &mut File::options())
        .at("write", target)?
        .with_contents(bytes)?
        .commit()
}

/// Writes the file unless it already contains `bytes`. Returns whether the file was written.
pub(crate) fn write_if_changed(target: &Path, bytes: &[u8]) -> Result<bool> {
    if fs::read(target).is_ok_and(|old| old == bytes) {
        return Ok(false);
    }
    write_atomic(target, bytes).map(|()| true)
}
