//! Stores an index in a local directory or on a network share.

use std::fs::{File, Metadata};
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use kerpin_core::internal::fs::{
    DirectoryLock, IoContext, LockPurpose, TEMPORARY_SUFFIX, absolute, is_absent,
    is_os_metadata_file, read_limited, remove_tree, rename, require_not_in_use, set_aside,
};
use kerpin_core::internal::index::{ARCHIVE_FILE, INDEX_FILE};
use kerpin_core::internal::limits::Limit;
use kerpin_core::internal::model::redact_address;
use kerpin_core::{Error, Progress, Result};
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

use super::batch::{Batch, BatchOutcome, ReleaseFiles, Stamp};
use super::interface::{Backend, BackendWriter, ByteStream, Changes, Checkpoint, Child, Links};
use super::modes::{create_public_dir, write_public};

/// The resolution of file timestamps. Two changes within this duration may get the same timestamp.
const TIMESTAMP_RESOLUTION: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub(crate) struct Directory {
    pub(crate) root: PathBuf,
}

impl Directory {
    /// Creates a backend for `path`. A URL is rejected, because it would otherwise create a
    /// directory that is named after the URL's scheme.
    pub(crate) fn at(path: &Path) -> Result<Self> {
        let text = path.to_string_lossy();
        let is_scheme =
            |word: &str| word.len() > 1 && word.chars().all(|it| it.is_ascii_alphanumeric());
        if text.split_once(":/").is_some_and(|(start, _)| is_scheme(start)) && !path.exists() {
            return Err(Error::input(format!(
                "`{}` is a URL, not a directory",
                redact_address(&text)
            ))
            .hint("use a path (`--index-root` and `--tokens` also accept `s3://` and `az://`)"));
        }
        Ok(Self { root: absolute(path)? })
    }

    pub(crate) fn path(&self, key: &str) -> PathBuf {
        let mut path = self.root.clone();
        path.extend(key.split('/').filter(|name| !name.is_empty()));
        path
    }
}

fn stamp_of(metadata: &Metadata) -> Stamp {
    #[cfg(unix)]
    let inode = std::os::unix::fs::MetadataExt::ino(metadata);
    #[cfg(not(unix))]
    let inode = 0;
    Stamp { size: metadata.len(), modified: metadata.modified().ok(), inode, e_tag: None }
}

fn none_if_missing<T>(outcome: io::Result<T>, path: &Path) -> Result<Option<T>> {
    match outcome {
        Err(cause) if is_absent(&cause) => Ok(None),
        outcome => outcome.map(Some).at("read", path),
    }
}

impl Backend for Directory {
    fn location(&self, key: &str) -> String {
        self.path(key).display().to_string()
    }

    fn directory(&self) -> Option<&Path> {
        Some(&self.root)
    }

    fn stamp(&self, key: &str, links: Links) -> Result<Option<Stamp>> {
        let path = self.path(key);
        let found = if links == Links::Follow { path.metadata() } else { path.symlink_metadata() };
        match none_if_missing(found, &path)? {
            Some(found) if found.is_file() => Ok(Some(stamp_of(&found))),
            Some(found) if !found.is_symlink() => {
                Err(Error::io("read", &path, &io::Error::other("it is not a regular file")))
            }
            _ => Ok(None),
        }
    }

    fn read(&self, key: &str, limit: Limit) -> Result<Option<(Stamp, Vec<u8>)>> {
        let path = self.path(key);
        let Some(file) = none_if_missing(File::open(&path), &path)? else { return Ok(None) };
        let stamp = stamp_of(&file.metadata().at("read", &path)?);
        limit.check(stamp.size, &path.display())?;
        Ok(Some((stamp, read_limited(file, limit, &path)?)))
    }

    fn open(&self, key: &str) -> Result<Option<File>> {
        if self.stamp(key, Links::Follow)?.is_none() {
            return Ok(None);
        }
        let path = self.path(key);
        none_if_missing(File::open(&path), &path)
    }

    fn stream(&self, key: &str, range: Range<u64>) -> Result<Option<ByteStream>> {
        let Some(mut file) = self.open(key)? else { return Ok(None) };
        file.seek(SeekFrom::Start(range.start)).at("read", &self.path(key))?;
        let part = tokio::fs::File::from_std(file).take(range.end - range.start);
        Ok(Some(Box::pin(ReaderStream::with_capacity(part, 128 << 10))))
    }

    fn children(&self, key: &str) -> Result<Vec<Child>> {
        let mut children = Vec::new();
        let path = self.path(key);
        for entry in none_if_missing(std::fs::read_dir(&path), &path)?.into_iter().flatten() {
            let entry = entry.at("read", &path)?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if !is_os_metadata_file(&name) {
                children.push(Child { name, is_directory: entry.path().is_dir() });
            }
        }
        children.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(children)
    }

    /// Detects changes from the root's stamp. Every writer changes that stamp when it creates and
    /// removes its staging directory.
    fn changes(&self, since: Option<&Checkpoint>) -> Result<(Changes, Option<Checkpoint>)> {
        let now = SystemTime::now();
        let stamps = ["", INDEX_FILE, TEMPORARY_SUFFIX]
            .map(|key| self.path(key).metadata().ok().as_ref().map(stamp_of));
        let is_recent = |time| {
            now.duration_since(time).unwrap_or_else(|ahead| ahead.duration()) < TIMESTAMP_RESOLUTION
        };
        let is_settled = !stamps.iter().flatten().filter_map(|stamp| stamp.modified).any(is_recent);
        let checkpoint = Checkpoint { stamps: stamps.into(), changes: 0 };
        let changes = if since == Some(&checkpoint) { Changes::Nothing } else { Changes::Unknown };
        Ok((changes, is_settled.then_some(checkpoint)))
    }

    fn writer(&self, progress: &dyn Progress) -> Result<Box<dyn BackendWriter>> {
        Ok(Box::new(DirectoryWriter::lock(self.clone(), progress)?))
    }
}

/// The only writer of a directory. The writer has the directory's lock until it is dropped.
///
/// The writer creates all files of a batch in a staging directory, and only then renames them into
/// place. The staging directory is deleted when the writer is dropped.
struct DirectoryWriter {
    directory: Directory,
    staging: PathBuf,
    next_name: AtomicUsize,
    found_leftovers: bool,
    _lock: DirectoryLock,
}

impl DirectoryWriter {
    fn lock(directory: Directory, progress: &dyn Progress) -> Result<Self> {
        let lock = DirectoryLock::acquire(&directory.root, LockPurpose::WriteIndex, progress)?;
        let staging = directory.root.join(TEMPORARY_SUFFIX);
        let found_leftovers = staging.exists();
        remove_tree(&staging)?;
        Ok(Self {
            directory,
            staging,
            next_name: AtomicUsize::new(0),
            found_leftovers,
            _lock: lock,
        })
    }

    /// Returns an unused path in the staging directory.
    fn staging_path(&self) -> Result<PathBuf> {
        create_public_dir(&self.staging)?;
        Ok(self.staging.join(self.next_name.fetch_add(1, Ordering::Relaxed).to_string()))
    }

    fn stage_release(&self, files: &ReleaseFiles) -> Result<PathBuf> {
        let (staged, origin) = (self.staging_path()?, Path::new(&files.origin));
        create_public_dir(&staged)?;
        files.verify_unchanged(write_public(
            &staged.join(ARCHIVE_FILE),
            files.open_archive()?,
            origin,
        )?)?;
        for (name, text) in &files.extra_files {
            write_public(&staged.join(name), text.as_bytes(), origin)?;
        }
        Ok(staged)
    }

    /// Renames a staged file or directory to `target`, and flushes the rename to disk.
    fn move_into_place(&self, staged: &Path, target: &Path) -> Result<()> {
        let parent = target.parent().unwrap_or(&self.directory.root);
        create_public_dir(parent)?;
        rename(staged, target)?;
        // This fails on Windows, which cannot open a directory and does not need the flush.
        let _ = File::open(parent).and_then(|directory| directory.sync_all());
        Ok(())
    }

    /// Removes a file or directory atomically, by moving it to the staging directory.
    fn discard(&self, path: &Path) -> Result<()> {
        if none_if_missing(path.symlink_metadata(), path)?.is_some() {
            set_aside(path, &self.staging_path()?)?;
        }
        Ok(())
    }
}

impl BackendWriter for DirectoryWriter {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome> {
        let mut moves = Vec::new();
        for (key, files) in &batch.releases {
            moves.push((self.stage_release(files)?, self.directory.path(key)));
        }
        for file in batch.listings.iter().chain(&batch.project_list) {
            let staged = self.staging_path()?;
            write_public(&staged, file.bytes.as_slice(), &staged)?;
            moves.push((staged, self.directory.path(&file.key)));
        }
        let deletions: Vec<_> =
            batch.deletions.iter().map(|key| self.directory.path(key)).collect();
        for path in moves.iter().map(|(_, target)| target).chain(&deletions) {
            require_not_in_use(path)?;
        }
        for (step, (staged, target)) in moves.iter().enumerate() {
            if step < batch.releases.len() {
                // The version is not listed, so any existing files are from a killed run.
                self.discard(target)?;
            }
            self.move_into_place(staged, target)?;
        }
        for path in &deletions {
            self.discard(path)?;
            for parent in
                path.ancestors().skip(1).take_while(|parent| *parent != self.directory.root)
            {
                // This succeeds only if the directory is now empty.
                let _ = std::fs::remove_dir(parent);
            }
        }
        Ok(BatchOutcome::Done)
    }

    fn found_leftovers(&self) -> bool {
        self.found_leftovers
    }
}

impl Drop for DirectoryWriter {
    fn drop(&mut self) {
        let _ = remove_tree(&self.staging);
    }
}
