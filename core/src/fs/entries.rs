//! Making and removing directories, and waiting for files that another program holds.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use walkdir::WalkDir;

use super::paths::is_absent;
use crate::error::{IoContext, SHARING_VIOLATION, is_sharing_violation};
use crate::{Error, Result};

/// The pauses double up to this, which makes about two and a half seconds in all.
const LONGEST_PAUSE: Duration = Duration::from_millis(1280);

/// Creates the directory, and any that are missing above it.
pub fn create_dir(path: &Path) -> Result<()> {
    fs::create_dir_all(path).at("create", path)
}

/// Removes a directory, file or link, if it exists, read-only or not. A link is never followed.
pub fn remove_tree(path: &Path) -> Result<()> {
    let remove = || {
        if path.symlink_metadata()?.is_file() {
            fs::remove_file(path)
        } else {
            fs::remove_dir_all(path)
        }
    };
    let mut outcome = remove();
    if outcome.as_ref().is_err_and(is_refusal) {
        make_writable(path);
        outcome = patiently(remove);
    }
    match outcome {
        Err(cause) if !is_absent(&cause) => Err(removal_error(path, &cause)),
        _ => Ok(()),
    }
}

pub(super) fn removal_error(path: &Path, cause: &io::Error) -> Error {
    Error::io("remove", held_file(path).as_deref().unwrap_or(path), cause)
}

/// Waits briefly while another program on Windows keeps a file from being replaced, or a directory from
/// being moved, and then fails.
pub fn require_closed(path: &Path) -> Result<()> {
    if cfg!(windows) && path.is_dir() {
        let held = || io::Error::from_raw_os_error(SHARING_VIOLATION);
        let closed = patiently(|| held_file(path).map_or(Ok(()), |_| Err(held())));
        return closed.map_err(|cause| removal_error(path, &cause));
    }
    patiently(|| probe_for_handles(path, false)).at("write", path)
}

pub(super) fn rename_patiently(from: &Path, to: &Path) -> io::Result<()> {
    // Only Windows refuses to replace a read-only file.
    let old = if cfg!(windows) { to.symlink_metadata().ok() } else { None };
    let read_only = old.filter(|old| old.is_file() && old.permissions().readonly());
    if read_only.is_some() {
        make_writable(to);
    }
    let outcome = patiently(|| fs::rename(from, to));
    if let Some(old) = read_only {
        let _ = fs::set_permissions(to, old.permissions());
    }
    outcome
}

/// Waits out the editors, indexers and virus scanners that hold files open on Windows.
fn patiently(attempt: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let mut pause = Duration::from_millis(10);
    loop {
        match attempt() {
            Err(cause) if cfg!(windows) && is_refusal(&cause) && pause <= LONGEST_PAUSE => {
                std::thread::sleep(pause);
                pause *= 2;
            }
            outcome => return outcome,
        }
    }
}

pub(super) fn is_refusal(cause: &io::Error) -> bool {
    // On Windows a directory is not empty while a deleted file in it is still open.
    let is_pending = cfg!(windows) && cause.kind() == io::ErrorKind::DirectoryNotEmpty;
    cause.kind() == io::ErrorKind::PermissionDenied || is_sharing_violation(cause) || is_pending
}

/// The file at or below `path` that another program has open. Windows blames only the directory.
pub(super) fn held_file(path: &Path) -> Option<PathBuf> {
    if !cfg!(windows) {
        return None;
    }
    let mut paths =
        WalkDir::new(path).contents_first(true).into_iter().flatten().map(|it| it.into_path());
    paths.find(|path| probe_for_handles(path, true).is_err())
}

/// Fails if a handle keeps the file from being deleted or, with `any`, if there is a handle at all.
fn probe_for_handles(path: &Path, any: bool) -> io::Result<()> {
    #[cfg(windows)]
    {
        use std::os::windows::fs::OpenOptionsExt;
        const DELETE: u32 = 0x1_0000;
        const SHARE_ALL: u32 = 7;
        let sharing = if any { 0 } else { SHARE_ALL };
        if let Err(cause) = fs::File::options().access_mode(DELETE).share_mode(sharing).open(path)
            && is_sharing_violation(&cause)
        {
            return Err(cause);
        }
    }
    let _ = (path, any);
    Ok(())
}

/// Lets the owner delete all at and below `path`.
pub(super) fn make_writable(path: &Path) {
    for entry in WalkDir::new(path).follow_root_links(false).into_iter().flatten() {
        let Ok(found) = entry.metadata() else { continue };
        let mut permissions = found.permissions();
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            if !found.is_dir() {
                continue;
            }
            permissions.set_mode(permissions.mode() | 0o700);
        }
        #[cfg(not(unix))]
        #[expect(clippy::permissions_set_readonly_false, reason = "it is one attribute here")]
        permissions.set_readonly(false);
        if !found.is_symlink() {
            let _ = fs::set_permissions(entry.path(), permissions);
        }
    }
}

/// Sets a Unix mode, where the platform and the volume have them.
pub fn set_mode(path: &Path, mode: u32) {
    #[cfg(unix)]
    let _ = fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode));
    #[cfg(not(unix))]
    let _ = (path, mode);
}
