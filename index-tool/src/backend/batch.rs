//! A change to an index, in the order that keeps it whole for readers.

use std::collections::HashSet;
use std::fs::File;
use std::io::Seek;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::IoContext;
use kerpin_core::{ArchivePin, Error, ErrorKind, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const GIVE_UP_AFTER: Duration = Duration::from_secs(300);

/// Enough of a file's metadata to notice that it was replaced.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) size: u64,
    pub(crate) modified: Option<SystemTime>,
    pub(super) inode: u64,
    pub(super) e_tag: Option<String>,
}

/// Each field is done only once all of the one before it is.
#[derive(Default)]
pub(crate) struct Batch<'a> {
    /// New version directories, which nothing lists yet.
    pub(crate) releases: Vec<(String, &'a ReleaseFiles)>,
    pub(crate) listings: Vec<&'a Replacement>,
    /// `index.json`.
    pub(crate) project_list: Option<&'a Replacement>,
    /// Files, or directories with all that is in them.
    pub(crate) deletions: Vec<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum BatchOutcome {
    Done,
    /// These version directories hold another writer's archives, so no listing was written.
    Taken(HashSet<String>),
    /// These files were not as expected. The other listings were written.
    Outdated(HashSet<String>),
}

pub(crate) struct Replacement {
    pub(crate) key: String,
    pub(crate) bytes: Vec<u8>,
    /// The file as it was when this was planned; `None` if it was absent.
    pub(crate) expected: Option<Stamp>,
}

pub(crate) struct ReleaseFiles {
    pub(crate) archive: ArchiveBytes,
    pub(crate) size_and_digest: ArchivePin,
    pub(crate) origin: String,
    /// The manifests and any signature, each with its name.
    pub(crate) beside: Vec<(String, String)>,
}

/// Where an archive's bytes wait.
pub(crate) enum ArchiveBytes {
    /// Closed meanwhile, since a batch may hold more archives than a process has descriptors.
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
    pub(super) fn open_archive(&self) -> Result<File> {
        let opened = match &self.archive {
            ArchiveBytes::Path(path) => File::open(path),
            ArchiveBytes::Temporary(path) => File::open(path),
            ArchiveBytes::Open(file) => (&*file).rewind().and_then(|()| file.try_clone()),
        };
        opened.at("read", self.origin.as_ref())
    }

    /// Requires the bytes that were `read` to be those that were validated.
    pub(super) fn confirm(&self, read: ArchivePin) -> Result<()> {
        if read == self.size_and_digest {
            return Ok(());
        }
        let message = format!("`{}` changed while it was being added", self.origin);
        Err(Error::integrity(message).hint("run the command again"))
    }
}

/// Pauses before a batch is planned again, so that writers that collided do not collide again.
#[derive(Default)]
pub(crate) struct Backoff {
    first_conflict: Option<Instant>,
    ceiling: Duration,
}

impl Backoff {
    /// Sleeps after a conflict over `location`.
    pub(crate) fn wait(&mut self, location: &str) -> Result<()> {
        if self.first_conflict.get_or_insert_with(Instant::now).elapsed() > GIVE_UP_AFTER {
            return Err(Error::new(ErrorKind::Network, format!("could not change `{location}`"))
                .detail("for five minutes, another writer was always first")
                .hint("run the command again, which finishes what it began"));
        }
        self.ceiling = (self.ceiling * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        std::thread::sleep(self.ceiling.mul_f64(fastrand::f64()));
        Ok(())
    }
}
