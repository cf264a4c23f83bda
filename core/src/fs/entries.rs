//! Creates and removes directories, and retries while another program has a file open.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use walkdir::WalkDir;

use super::paths::is_absent;
use crate::error::{IoContext, SHARING_VIOLATION, is_sharing_violation};
use crate::{Error, Result};

const RETRY_PERIOD: Duration = Duration::from_millis(2500);
/// The delay is short, because a file with many readers is closed only for brief moments.
const RETRY_DELAY: Duration = Duration::from_millis(20);

/// Creates the directory and any missing parent directories.
pub fn create_dir(path: &Path) -> Result<()> {
    fs::create_dir_all(path).at("create", path)
}

/// Removes a directory, file or symbolic link if it exists, even if it is read-only. Symbolic links
/// are never followed.
pub fn remove_tree(path: &Path) -> Result<()> {
    let remove = || {
        if path.symlink_metadata()?.is_file() {
            fs::remove_file(path)
        } else {
            fs::remove_dir_all(path)
        }
    };
    let mut outcome = remove();
    if outcome.as_ref().is_err_and(is_denied_or_in_use) {
        make_writable(path);
        outcome = with_retries(remove);
    }
    match outcome {
        Err(cause) if !is_absent(&cause) => Err(removal_error(path, &cause)),
        _ => Ok(()),
    }
}

pub(super) fn removal_error(path: &Path, cause: &io::Error) -> Error {
    Error::io("remove", find_open_file(path).as_deref().unwrap_or(path), cause)
}

/// Fails if another program on Windows prevents replacing the file or moving the directory at
/// `path`. The check is retried for a short time first.
pub fn require_not_in_use(path: &Path) -> Result<()> {
    if cfg!(windows) && path.is_dir() {
        let in_use = || io::Error::from_raw_os_error(SHARING_VIOLATION);
        let closed = with_retries(|| find_open_file(path).map_or(Ok(()), |_| Err(in_use())));
        return closed.map_err(|cause| removal_error(path, &cause));
    }
    with_retries(|| probe_for_handles(path, false)).at("write", path)
}

pub(super) fn rename_with_retries(from: &Path, to: &Path) -> io::Result<()> {
    // Only Windows refuses to replace a read-only file.
    let old = if cfg!(windows) { to.symlink_metadata().ok() } else { None };
    let read_only = old.filter(|old| old.is_file() && old.permissions().readonly());
    if read_only.is_some() {
        make_writable(to);
    }
    let outcome = with_retries(|| fs::rename(from, to));
    if let Some(old) = read_only {
        let _ = fs::set_permissions(to, old.permissions());
    }
    outcome
}

/// Retries `attempt` on Windows, where editors, indexers and virus scanners briefly lock files.
fn with_retries(attempt: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(cause)
                if cfg!(windows)
                    && is_denied_or_in_use(&cause)
                    && start.elapsed() < RETRY_PERIOD =>
            {
                std::thread::sleep(RETRY_DELAY);
            }
            outcome => return outcome,
        }
    }
}

pub(super) fn is_denied_or_in_use(cause: &io::Error) -> bool {
    // On Windows, a directory is not empty while it contains a deleted file that is still open.
    let is_pending = cfg!(windows) && cause.kind() == io::ErrorKind::DirectoryNotEmpty;
    cause.kind() == io::ErrorKind::PermissionDenied || is_sharing_violation(cause) || is_pending
}

/// Finds a file at or under `path` that another program has open. The error from Windows does not
/// say which file in a directory is open.
pub(super) fn find_open_file(path: &Path) -> Option<PathBuf> {
    if !cfg!(windows) {
        return None;
    }
    let mut paths =
        WalkDir::new(path).contents_first(true).into_iter().flatten().map(|it| it.into_path());
    paths.find(|path| probe_for_handles(path, true).is_err())
}

/// Fails if an open handle prevents deleting the file. With `any_handle`, fails if the file has
/// any open handle.
fn probe_for_handles(path: &Path, any_handle: bool) -> io::Result<()> {
    #[cfg(windows)]
    {
        use std::os::windows::fs::OpenOptionsExt;
        const DELETE: u32 = 0x1_0000;
        const SHARE_ALL: u32 = 7;
        let sharing = if any_handle { 0 } else { SHARE_ALL };
        if let Err(cause) = fs::File::options().access_mode(DELETE).share_mode(sharing).open(path)
            && is_sharing_violation(&cause)
        {
            return Err(cause);
        }
    }
    let _ = (path, any_handle);
    Ok(())
}

/// Changes permissions so that the owner can delete `path` and everything under it.
pub(super) fn make_writable(path: &Path) {
    for entry in WalkDir::new(path).follow_root_links(false).into_iter().flatten() {
        let Ok(metadata) = entry.metadata() else { continue };
        let mut permissions = metadata.permissions();
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            if !metadata.is_dir() {
                continue;
            }
            permissions.set_mode(permissions.mode() | 0o700);
        }
        #[cfg(not(unix))]
        #[expect(clippy::permissions_set_readonly_false, reason = "on Windows, this is one flag")]
        permissions.set_readonly(false);
        if !metadata.is_symlink() {
            let _ = fs::set_permissions(entry.path(), permissions);
        }
    }
}

/// Sets a Unix mode, if the platform and the file system support modes.
pub fn set_mode(path: &Path, mode: u32) {
    #[cfg(unix)]
    let _ = fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode));
    #[cfg(not(unix))]
    let _ = (path, mode);
}
