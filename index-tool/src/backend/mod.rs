//! Where an index's files are kept: in a folder, or in a bucket.
//!
//! Files are named by keys, such as `acme/units/versions.json`. Every change is a [`Batch`] that says
//! what it expects to find. A folder is locked, so that always holds; a bucket checks it.

mod backoff;
mod batch;
mod bucket;
mod folder;
mod folder_writer;
mod modes;
mod parallel;

use std::collections::HashSet;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use axum::body::Body;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::limits::{self, Limit};
use kerpin_core::{NetworkSettings, Progress, Result};

pub(crate) use backoff::Backoff;
pub(crate) use batch::{ArchiveBytes, Batch, BatchOutcome, Expected, ReleaseFiles, Replacement};
pub(crate) use bucket::{IgnoredCondition, UPLOAD_GRACE, is_bucket_address};
pub(crate) use folder::Folder;
pub(crate) use modes::{create_public_dir, is_public, publish_tree, write_public_text};
pub(crate) use parallel::in_parallel;

/// Enough of a file's metadata to notice that it was replaced.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) size: u64,
    pub(crate) modified: Option<SystemTime>,
    identity: Identity,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Identity {
    Inode(u64),
    ETag(Option<String>),
}

/// Whether a symbolic link counts as the file that it leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Links {
    Follow,
    Refuse,
}

pub(crate) struct Child {
    pub(crate) name: String,
    pub(crate) is_folder: bool,
}

/// A moment in the history of an index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mark {
    stamps: Vec<Option<Stamp>>,
    changes: u64,
}

/// Which listings Kerpin's writers have changed since a [`Mark`].
pub(crate) enum Changes {
    Nothing,
    Listings(HashSet<String>),
    Unknown,
}

/// Reading, which needs no lock. Every method blocks.
pub(crate) trait Backend: Send + Sync {
    /// The path or URL that messages give for `key`; the empty key is the root.
    fn location(&self, key: &str) -> String;

    /// The folder that it is, if it is one.
    fn folder(&self) -> Option<&Path>;

    /// How many requests are worth having under way at once.
    fn concurrency(&self) -> usize;

    fn stamp(&self, key: &str, links: Links) -> Result<Option<Stamp>>;

    fn read(&self, key: &str, limit: Limit) -> Result<Option<(Stamp, Vec<u8>)>>;

    /// An archive, as a local file.
    fn open(&self, key: &str) -> Result<Option<File>>;

    /// Part of a file, to send while it is read.
    fn stream(&self, key: &str, range: Range<u64>) -> Result<Option<Body>>;

    /// What is directly in the folder `key`, sorted.
    fn children(&self, key: &str) -> Result<Vec<Child>>;

    /// What has changed `since`, and the mark to ask with next time, if one can be trusted.
    fn changes(&self, since: Option<&Mark>) -> Result<(Changes, Option<Mark>)>;

    /// Waits for the right to write.
    fn writer(&self, progress: &dyn Progress) -> Result<Box<dyn BackendWriter>>;
}

pub(crate) trait BackendWriter: Send + Sync {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome>;

    /// Makes [`Backend::changes`] tell of these listings.
    fn announce(&self, listings: &[String]) -> Result<()>;

    /// Whether a killed writer had left anything half-written.
    fn found_leftovers(&self) -> bool;
}

/// The backend that a user named, by a path or by the URL of a bucket.
pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Arc<dyn Backend>> {
    match address.to_str().filter(|text| is_bucket_address(text)) {
        Some(url) => Ok(Arc::new(bucket::Bucket::connect(url, network)?)),
        None => Ok(Arc::new(Folder::at(address)?)),
    }
}

impl dyn Backend {
    pub(crate) fn is_shared(&self) -> bool {
        self.folder().is_none()
    }

    pub(crate) fn text(&self, key: &str, limit: Limit) -> Result<Option<Text>> {
        Ok(self.text_to_replace(key, limit)?.0)
    }

    /// A file's text, and the condition for writing what is made of it.
    pub(crate) fn text_to_replace(
        &self,
        key: &str,
        limit: Limit,
    ) -> Result<(Option<Text>, Expected)> {
        let Some((stamp, bytes)) = self.read(key, limit)? else {
            return Ok((None, Expected::Absent));
        };
        Ok((Some(Text::decode(&bytes, self.location(key))?), Expected::Unchanged(stamp)))
    }

    /// Replaces a file by what `edit` makes of it, if anything, starting again if another writer was first.
    pub(crate) fn rewrite(
        &self,
        writer: &dyn BackendWriter,
        key: &str,
        mut edit: impl FnMut(Option<&[u8]>) -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut backoff = Backoff::new();
        loop {
            let (stamp, old) = self.read(key, limits::MENDABLE_LISTING)?.unzip();
            let Some(bytes) = edit(old.as_deref())?.filter(|new| Some(new) != old.as_ref()) else {
                return Ok(());
            };
            let expected = stamp.map_or(Expected::Absent, Expected::Unchanged);
            let file = Replacement { key: key.to_owned(), bytes, expected };
            if writer.apply(&Batch { listings: vec![&file], ..Batch::default() })?
                == BatchOutcome::Done
            {
                return Ok(());
            }
            backoff.wait(&self.location(key))?;
        }
    }
}
