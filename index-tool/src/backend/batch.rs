//! Describes a change to an index, in an order that keeps the index consistent for readers.

use std::collections::HashSet;
use std::fs::File;
use std::io::Seek;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::IoContext;
use kerpin_core::{ArchivePin, Error, ErrorKind, Result};

const INITIAL_DELAY: Duration = Duration::from_millis(40);
const MAX_DELAY: Duration = Duration::from_secs(2);
const GIVE_UP_AFTER: Duration = Duration::from_secs(300);

/// The part of a file's metadata that shows whether the file was replaced.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) size: u64,
    pub(crate) modified: Option<SystemTime>,
    pub(super) inode: u64,
    pub(super) e_tag: Option<String>,
}

/// A set of changes. The fields are applied in order, and each is complete before the next starts.
#[derive(Default)]
pub(crate) struct Batch<'a> {
    /// The new version directories, which no version list refers to yet.
    pub(crate) releases: Vec<(String, &'a ReleaseFiles)>,
    pub(crate) listings: Vec<&'a Replacement>,
    /// The new `index.json`.
    pub(crate) project_list: Option<&'a Replacement>,
    /// The files and directories to delete. Directories are deleted recursively.
    pub(crate) deletions: Vec<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum BatchOutcome {
    Done,
    /// These version directories contain another writer's archives, so no version list was written.
    Taken(HashSet<String>),
    /// Another writer changed these files first. The other version lists were written.
    Outdated(HashSet<String>),
}

pub(crate) struct Replacement {
    pub(crate) key: String,
    pub(crate) bytes: Vec<u8>,
    /// The file's stamp when the change was planned, or `None` if the file did not exist.
    pub(crate) expected: Option<Stamp>,
}

pub(crate) struct ReleaseFiles {
    pub(crate) archive: ArchiveBytes,
    pub(crate) size_and_digest: ArchivePin,
    pub(crate) origin: String,
    /// The name and contents of each file next to the archive: the manifests and any signature.
    pub(crate) extra_files: Vec<(String, String)>,
}

/// The location of an archive until it is written to the index.
pub(crate) enum ArchiveBytes {
    /// A closed file. A batch may have more archives than the process has file descriptors.
    Path(PathBuf),
    Temporary(tempfile::TempPath),
    Open(File),
}

impl ArchiveBytes {
    pub(crate) fn closed_copy(archive: &HashedArchive) -> Result<Self> {
        let mut copy = tempfile::NamedTempFile::new().at("write in", &std::env::temp_dir())?;
        std::io::copy(&mut archive.bytes()?, &mut copy).at("write", copy.path())?;
        Ok(Self::Temporary(copy.into_temp_path()))
    }
}

impl ReleaseFiles {
    pub(crate) fn open_archive(&self) -> Result<File> {
        let opened = match &self.archive {
            ArchiveBytes::Path(path) => File::open(path),
            ArchiveBytes::Temporary(path) => File::open(path),
            ArchiveBytes::Open(file) => (&*file).rewind().and_then(|()| file.try_clone()),
        };
        opened.at("read", self.origin.as_ref())
    }

    /// Fails if the archive that was `read` differs from the archive that was validated.
    pub(super) fn verify_unchanged(&self, read: ArchivePin) -> Result<()> {
        if read == self.size_and_digest {
            return Ok(());
        }
        let message = format!("`{}` changed while it was being added", self.origin);
        Err(Error::integrity(message).hint("run the command again"))
    }
}

/// A randomized exponential backoff, so that conflicting writers do not conflict again.
#[derive(Default)]
pub(crate) struct Backoff {
    first_conflict: Option<Instant>,
    max_delay: Duration,
}

impl Backoff {
    /// Sleeps after a conflict over `location`.
    pub(crate) fn wait(&mut self, location: &str) -> Result<()> {
        if self.first_conflict.get_or_insert_with(Instant::now).elapsed() > GIVE_UP_AFTER {
            return Err(Error::new(ErrorKind::Network, format!("could not change `{location}`"))
                .detail("every attempt for five minutes conflicted with another writer")
                .hint("run the command again to complete the change"));
        }
        self.max_delay = (self.max_delay * 2).clamp(INITIAL_DELAY, MAX_DELAY);
        std::thread::sleep(self.max_delay.mul_f64(fastrand::f64()));
        Ok(())
    }
}
