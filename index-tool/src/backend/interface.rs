//! Defines the interface that directories and buckets implement, and the operations built on it.

use std::collections::HashSet;
use std::fs::File;
use std::ops::Range;
use std::path::Path;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::limits::{self, Limit};
use kerpin_core::{Progress, Result};

use super::batch::{Backoff, Batch, BatchOutcome, Replacement, Stamp};

/// The number of concurrent requests to a bucket.
pub(super) const CONCURRENCY: usize = 16;

pub(crate) type ByteStream = BoxStream<'static, std::io::Result<Bytes>>;

/// Whether a symbolic link is treated as its target, or as a missing file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Links {
    Follow,
    Refuse,
}

pub(crate) struct Child {
    pub(crate) name: String,
    pub(crate) is_directory: bool,
}

/// A point in the history of an index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub(super) stamps: Vec<Option<Stamp>>,
    pub(super) changes: u64,
}

/// The version lists that Kerpin's writers have changed since a [`Checkpoint`].
pub(crate) enum Changes {
    Nothing,
    Listings(HashSet<String>),
    Unknown,
}

/// Read access to an index's files. Reading needs no lock, and every method is blocking.
pub(crate) trait Backend: Send + Sync {
    /// Returns the path or URL of `key`, for use in messages. The empty key is the root.
    fn location(&self, key: &str) -> String;

    /// Returns the root directory, or `None` for a bucket.
    fn directory(&self) -> Option<&Path> {
        None
    }

    fn stamp(&self, key: &str, links: Links) -> Result<Option<Stamp>>;

    fn read(&self, key: &str, limit: Limit) -> Result<Option<(Stamp, Vec<u8>)>>;

    /// Opens an archive as a local file.
    fn open(&self, key: &str) -> Result<Option<File>>;

    /// Streams a byte range of a file.
    fn stream(&self, key: &str, range: Range<u64>) -> Result<Option<ByteStream>>;

    /// Returns the entries of the directory `key`, sorted by name.
    fn children(&self, key: &str) -> Result<Vec<Child>>;

    /// Returns the changes after the checkpoint `since`, and the checkpoint for the next call.
    ///
    /// The new checkpoint is `None` if it could miss a later change.
    fn changes(&self, since: Option<&Checkpoint>) -> Result<(Changes, Option<Checkpoint>)>;

    /// Returns a writer, and waits for the lock if the backend has one.
    fn writer(&self, progress: &dyn Progress) -> Result<Box<dyn BackendWriter>>;
}

pub(crate) trait BackendWriter: Send + Sync {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome>;

    /// Whether the last write of `key` may have been applied, although [`Self::apply`] reported the
    /// file as outdated. That happens if a response is lost and another writer then changes the file.
    ///
    /// If this returns `true` and the change is already in the file, the change counts as this
    /// writer's. The result is `true` only once for each write.
    fn may_have_written(&self, _key: &str) -> bool {
        false
    }

    /// Records that these version lists changed, so that [`Backend::changes`] reports them.
    fn record_changes(&self, _listings: &[String]) -> Result<()> {
        Ok(())
    }

    /// Whether a killed writer had left temporary files behind.
    fn found_leftovers(&self) -> bool {
        false
    }
}

impl dyn Backend {
    /// Returns the number of operations that are worth running concurrently.
    pub(crate) fn concurrency(&self) -> usize {
        if self.is_shared() { CONCURRENCY } else { 1 }
    }

    /// Whether other writers can change the index concurrently, which is the case for a bucket.
    pub(crate) fn is_shared(&self) -> bool {
        self.directory().is_none()
    }

    pub(crate) fn text(&self, key: &str, limit: Limit) -> Result<Option<Text>> {
        let file = self.read(key, limit)?;
        file.map(|(_, bytes)| Text::decode(&bytes, self.location(key))).transpose()
    }

    /// Replaces a file with the result of `edit`, and retries after a conflict with another writer.
    ///
    /// The file is left unchanged if `edit` returns `None`.
    pub(crate) fn rewrite(
        &self,
        writer: &dyn BackendWriter,
        key: &str,
        mut edit: impl FnMut(Option<&[u8]>) -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut backoff = Backoff::default();
        loop {
            let (expected, old) = self.read(key, limits::REPAIR_READ_LIMIT)?.unzip();
            let Some(bytes) = edit(old.as_deref())?.filter(|new| Some(new) != old.as_ref()) else {
                return Ok(());
            };
            let file = Replacement { key: key.to_owned(), bytes, expected };
            let batch = Batch { listings: vec![&file], ..Batch::default() };
            if writer.apply(&batch)? == BatchOutcome::Done {
                return Ok(());
            }
            backoff.wait(&self.location(key))?;
        }
    }
}
