//! The one writer of an index, and the few ways in which it touches the disk.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use kerpin_core::internal::fs::{
    AtomicFile, FolderLock, IoContext, LockPurpose, TEMPORARY_SUFFIX, absolute, copy_hashed, flush,
    pretty_json, remove_tree, rename, set_aside, set_mode,
};
use kerpin_core::internal::index::{INDEX_FILE, ProjectList, SETTINGS_FILE, layout_in};
use kerpin_core::{ArchivePin, Error, Progress, Result};
use serde::Serialize;

use super::{Store, migration_hint};

/// Holds the index's lock. New files are made in one staging folder, which goes when it is dropped.
pub(crate) struct Writer {
    store: Store,
    staging: PathBuf,
    names: AtomicUsize,
    /// Whether a killed writer had left its staging folder.
    pub(crate) found_leftovers: bool,
    _lock: FolderLock,
}

impl std::ops::Deref for Writer {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl Store {
    /// Waits for other writers.
    pub(crate) fn writer(&self, progress: &dyn Progress) -> Result<Writer> {
        let lock = FolderLock::acquire(&self.root, LockPurpose::WriteIndex, progress)?;
        let staging = self.root.join(TEMPORARY_SUFFIX);
        let found_leftovers = staging.exists();
        remove_tree(&staging)?;
        let names = AtomicUsize::new(0);
        Ok(Writer { store: self.clone(), staging, names, found_leftovers, _lock: lock })
    }

    /// Makes an empty index, and says whether there was none yet.
    pub(crate) fn init(root: &Path, progress: &dyn Progress) -> Result<(Self, bool)> {
        let store = Self { root: absolute(root)? };
        create_public_dir(&store.root)?;
        let writer = store.writer(progress)?;
        if store.root.join(INDEX_FILE).exists() {
            return Ok((store, false));
        }
        if let Some(layout) = layout_in(&store.root) {
            return Err(Error::input(format!(
                "`{}` has the file `{}`, which a tree index would hide",
                store.root.display(),
                layout.marker
            ))
            .hint(migration_hint(layout.name)));
        }
        let mut config = store.config()?;
        config.project_digests = true;
        writer.put_json(&config, &store.root.join(SETTINGS_FILE))?;
        writer.put_json(&ProjectList::default(), &store.root.join(INDEX_FILE))?;
        Ok((store, true))
    }

    /// Like [`Store::open`], but an empty or missing folder becomes a new index.
    pub(crate) fn open_or_init(root: &Path, progress: &dyn Progress) -> Result<Self> {
        let is_ours = |name: &str| name.starts_with('.') || name == SETTINGS_FILE;
        let is_vacant = fs::read_dir(root)
            .into_iter()
            .flatten()
            .flatten()
            .all(|entry| is_ours(&entry.file_name().to_string_lossy()));
        if is_vacant { Ok(Self::init(root, progress)?.0) } else { Self::open(root) }
    }
}

impl Writer {
    /// A path in the staging folder that nothing has.
    pub(super) fn scratch(&self) -> Result<PathBuf> {
        create_public_dir(&self.staging)?;
        Ok(self.staging.join(self.names.fetch_add(1, Ordering::Relaxed).to_string()))
    }

    /// Writes JSON into the staging folder.
    pub(super) fn stage_json(&self, value: &impl Serialize) -> Result<PathBuf> {
        let path = self.scratch()?;
        write_public(&path, pretty_json(value)?.as_bytes(), &path)?;
        Ok(path)
    }

    pub(super) fn put_json(&self, value: &impl Serialize, target: &Path) -> Result<()> {
        self.move_in(&self.stage_json(value)?, target)
    }

    /// Gives a staged file or folder its place, so that it survives a power cut.
    pub(super) fn move_in(&self, staged: &Path, target: &Path) -> Result<()> {
        let parent = target.parent().unwrap_or(self.root());
        create_public_dir(parent)?;
        rename(staged, target)?;
        // Windows cannot open a folder, and needs no such flush.
        let _ = File::open(parent).and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub(super) fn clear_staging(&self) -> Result<()> {
        remove_tree(&self.staging)
    }

    /// Takes a file or folder away in one step.
    pub(super) fn discard(&self, path: &Path) -> Result<()> {
        if path.symlink_metadata().is_ok() {
            set_aside(path, &self.scratch()?)?;
        }
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.clear_staging();
    }
}

/// Makes each missing folder enterable by a web server's user, whatever the umask.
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

/// Makes `path`, and all below it, readable by anyone.
pub(crate) fn publish_tree(path: &Path) {
    make_public(path, if path.is_dir() { 0o755 } else { 0o644 });
    let inside = fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
    inside.filter(|path| !path.is_symlink()).for_each(|path| publish_tree(&path));
}

/// Adds `mode` to what the umask gave, which for a team may be more.
fn make_public(path: &Path, mode: u32) {
    set_mode(path, mode_of(path).unwrap_or(0) | mode);
}

#[cfg(unix)]
pub(super) fn mode_of(path: &Path) -> Option<u32> {
    Some(std::os::unix::fs::PermissionsExt::mode(&path.metadata().ok()?.permissions()) & 0o7777)
}

#[cfg(not(unix))]
pub(super) fn mode_of(_path: &Path) -> Option<u32> {
    None
}

/// Writes a file that anyone may read, flushed to the disk, and gives its size and digest.
pub(super) fn write_public(path: &Path, bytes: impl Read, origin: &Path) -> Result<ArchivePin> {
    let mut file = File::create_new(path).at("write", path)?;
    let pin = copy_hashed(bytes, &mut file).map_err(|cause| cause.between(origin, path))?;
    flush(&file).at("write", path)?;
    make_public(path, 0o644);
    Ok(pin)
}

/// Writes a file that a web server can read, unless it already holds `text`.
pub(crate) fn write_public_text(path: &Path, text: &str) -> Result<()> {
    if std::fs::read(path).is_ok_and(|old| old == text.as_bytes()) {
        return Ok(());
    }
    AtomicFile::with_mode(path, 0o644)?.holding(text.as_bytes())?.commit()
}
