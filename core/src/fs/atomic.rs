//! Writes that leave the old file or the new one, never a part.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::entries::{remove_tree, rename_patiently, require_closed, set_mode};
use super::paths::final_target;
use crate::Result;
use crate::error::IoContext;

/// Ends the name of every file that is still being written.
pub const TEMPORARY_SUFFIX: &str = ".kerpin-tmp";

/// A file that appears under its name only on [`AtomicFile::commit`].
///
/// It writes to what the path means. A link's target is replaced, and the link stays. What a rename
/// cannot replace (a mounted file, a pipe, a device) is overwritten instead.
///
/// Its temporary name is fixed, so the next run reuses what a kill left. The caller therefore
/// holds the [`DirectoryLock`](super::DirectoryLock) that guards the file.
pub struct AtomicFile {
    file: File,
    /// `None` if the target is to be overwritten.
    temporary: Option<tempfile::TempPath>,
    target: PathBuf,
}

impl AtomicFile {
    /// Starts a file that keeps the owner and permissions of the one that it replaces.
    pub fn create(target: &Path) -> Result<Self> {
        let new = Self::open(target, &mut File::options())?;
        if let Ok(old) = fs::metadata(target) {
            // Only root may give a file away, and some network and FAT volumes keep neither.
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

    /// Starts a file with exactly this Unix `mode`, whatever the umask.
    pub fn with_mode(target: &Path, mode: u32) -> Result<Self> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
        let new = Self::open(target, &mut options)?;
        if let Some(temporary) = &new.temporary {
            set_mode(temporary, mode);
        }
        // The old file gets it too, since it may have to be overwritten.
        if target.is_file() {
            set_mode(target, mode);
        }
        Ok(new)
    }

    fn open(target: &Path, options: &mut fs::OpenOptions) -> Result<Self> {
        if !must_be_overwritten(target) {
            match Self::beside(&final_target(target), options) {
                // A file can be writable in a directory that is not, as when it is mounted there.
                Err(_) if File::options().write(true).open(target).is_ok() && is_sealed(target) => {
                }
                new => return new.at("write", target),
            }
        }
        let file = tempfile::tempfile().at("write in", &std::env::temp_dir())?;
        Ok(Self { file, temporary: None, target: target.to_owned() })
    }

    fn beside(target: &Path, options: &mut fs::OpenOptions) -> io::Result<Self> {
        let path = temporary_name(target);
        clear_leftover(target);
        let file = options.read(true).write(true).create_new(true).open(&path)?;
        let temporary = Some(tempfile::TempPath::try_from_path(path)?);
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
        let Self { file, temporary, target } = self;
        let Some(mut temporary) = temporary else {
            return overwrite(&target, file).at("write", &target);
        };
        flush(&file).at("write", &target)?;
        drop(file);
        let outcome = match rename_patiently(&temporary, &target) {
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
            // Windows would not delete it while it is read-only.
            let _ = remove_tree(&temporary);
        }
        outcome.at("write", &target)
    }
}

fn must_be_overwritten(target: &Path) -> bool {
    // These may name an open descriptor, whose owner would not see a new file.
    let descriptors = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];
    let is_descriptor = cfg!(unix) && descriptors.iter().any(|start| target.starts_with(start));
    target.metadata().is_ok_and(|found| !found.is_dir() && (is_descriptor || !found.is_file()))
}

/// Whether the directory of `target` refuses new files, and is not just full.
fn is_sealed(target: &Path) -> bool {
    let refusal = tempfile::tempfile_in(final_target(target).with_file_name("").join(".")).err();
    refusal.is_some_and(|cause| {
        matches!(cause.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
    })
}

/// Whether a rename failed because its ends are on different mounts or overlay layers.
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
    // Grow it first, so that a full disk leaves the old contents whole.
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

/// Flushes a file to the disk, as far as its volume can.
pub fn flush(file: &File) -> io::Result<()> {
    let outcome = file.sync_all();
    // A share that refuses macOS's full flush may still take the plain one.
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

/// Removes what a killed write of `target` left.
pub(crate) fn clear_leftover(target: &Path) {
    let _ = remove_tree(&temporary_name(target));
    if target.is_symlink() {
        let _ = remove_tree(&temporary_name(&final_target(target)));
    }
}

/// Fails if `target` could not be written, so that a command that writes several files can stop
/// before the first.
pub(crate) fn require_writable(target: &Path) -> Result<()> {
    require_closed(target)?;
    if target.is_file()
        && let Err(cause) = File::options().write(true).open(target)
        && cause.kind() == io::ErrorKind::ReadOnlyFilesystem
    {
        return Err(cause).at("write", target);
    }
    AtomicFile::create(target).map(drop)
}

/// Replaces `target` whole, or not at all.
pub fn write_atomic(target: &Path, bytes: &[u8]) -> Result<()> {
    AtomicFile::create(target)?.holding(bytes)?.commit()
}

/// The same for a file of Kerpin's own, where a link is replaced: it may have come with a checkout,
/// and lead anywhere.
pub(crate) fn write_own_file(target: &Path, bytes: &[u8]) -> Result<()> {
    AtomicFile::beside(target, &mut File::options()).at("write", target)?.holding(bytes)?.commit()
}

/// Writes unless the file already holds `bytes`, and says whether it wrote.
pub(crate) fn write_if_changed(target: &Path, bytes: &[u8]) -> Result<bool> {
    if fs::read(target).is_ok_and(|old| old == bytes) {
        return Ok(false);
    }
    write_atomic(target, bytes).map(|()| true)
}
