//! Sets file permissions, so that a web server that runs as another user can read the index.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use kerpin_core::internal::fs::{AtomicFile, IoContext, copy_hashed, flush, set_mode};
use kerpin_core::{ArchivePin, Result};

/// Whether every user may read `path`. Returns `true` if the permissions are unknown.
pub(crate) fn is_public(path: &Path) -> bool {
    let wanted = if path.is_dir() { 0o005 } else { 0o004 };
    mode_of(path).is_none_or(|mode| mode & wanted == wanted)
}

/// Creates `path` and its missing parents, accessible to every user regardless of the umask.
pub(crate) fn create_public_dir(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    path.parent().map(create_public_dir).transpose()?;
    match fs::create_dir(path) {
        Err(_) if path.is_dir() => return Ok(()),
        made => made.at("create", path)?,
    }
    make_public(path, 0o755);
    Ok(())
}

/// Makes `path` and everything below it readable by every user.
pub(crate) fn make_tree_public(path: &Path) {
    make_public(path, if path.is_dir() { 0o755 } else { 0o644 });
    let inside = fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
    inside.filter(|path| !path.is_symlink()).for_each(|path| make_tree_public(&path));
}

/// Adds `mode` to the existing permissions. A team's umask may allow more, and that is kept.
fn make_public(path: &Path, mode: u32) {
    set_mode(path, mode_of(path).unwrap_or(0) | mode);
}

#[cfg(unix)]
fn mode_of(path: &Path) -> Option<u32> {
    Some(std::os::unix::fs::PermissionsExt::mode(&path.metadata().ok()?.permissions()) & 0o7777)
}

#[cfg(not(unix))]
fn mode_of(_path: &Path) -> Option<u32> {
    None
}

/// Writes a world-readable file, flushes it to disk, and returns its size and digest.
pub(super) fn write_public(path: &Path, bytes: impl Read, origin: &Path) -> Result<ArchivePin> {
    let mut file = File::create_new(path).at("write", path)?;
    let size_and_digest =
        copy_hashed(bytes, &mut file).map_err(|cause| cause.between(origin, path))?;
    flush(&file).at("write", path)?;
    make_public(path, 0o644);
    Ok(size_and_digest)
}

/// Writes `text` to a world-readable file, unless the file already contains that text.
///
/// Returns whether the file was written.
pub(crate) fn write_public_text(path: &Path, text: &str) -> Result<bool> {
    if std::fs::read(path).is_ok_and(|old| old == text.as_bytes()) {
        return Ok(false);
    }
    AtomicFile::with_mode(path, 0o644)?.with_contents(text.as_bytes())?.commit()?;
    Ok(true)
}
