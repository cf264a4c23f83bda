//! What a directory and a bucket both offer, and the operations that are built on that.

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

/// How many requests to a bucket are under way at once.
pub(super) const CONCURRENCY: usize = 16;

pub(crate) type ByteStream = BoxStream<'static, std::io::Result<Bytes>>;

/// Whether a symbolic link counts as the file that it leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Links {
    Follow,
    Refuse,
}

pub(crate) struct Child {
    pub(crate) name: String,
    pub(crate) is_directory: bool,
}

/// A moment in the history of an index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(super) stamps: Vec<Option<Stamp>>,
    pub(super) changes: u64,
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

    /// The directory that it is, if it is one.
    fn directory(&self) -> Option<&Path> {
        None
    }

    fn stamp(&self, key: &str, links: Links) -> Result<Option<Stamp>>;

    fn read(&self, key: &str, limit: Limit) -> Result<Option<(Stamp, Vec<u8>)>>;

    /// An archive, as a local file.
    fn open(&self, key: &str) -> Result<Option<File>>;

    /// Part of a file, to send while it is read.
    fn stream(&self, key: &str, range: Range<u64>) -> Result<Option<ByteStream>>;

    /// What is directly in the directory `key`, sorted.
    fn children(&self, key: &str) -> Result<Vec<Child>>;

    /// What has changed `since`, and the mark to ask with next time, if one can be trusted.
    fn changes(&self, since: Option<&Mark>) -> Result<(Changes, Option<Mark>)>;

    /// Waits for the right to write.
    fn writer(&self, progress: &dyn Progress) -> Result<Box<dyn BackendWriter>>;
}

pub(crate) trait BackendWriter: Send + Sync {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome>;

    /// Makes [`Backend::changes`] tell of these listings.
    fn announce(&self, _listings: &[String]) -> Result<()> {
        Ok(())
    }

    /// Whether a killed writer had left anything half-written.
    fn found_leftovers(&self) -> bool {
        false
    }
}

impl dyn Backend {
    /// How many requests are worth having under way at once.
    pub(crate) fn concurrency(&self) -> usize {
        if self.is_shared() { CONCURRENCY } else { 1 }
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.directory().is_none()
    }

    pub(crate) fn text(&self, key: &str, limit: Limit) -> Result<Option<Text>> {
        let file = self.read(key, limit)?;
        file.map(|(_, bytes)| Text::decode(&bytes, self.location(key))).transpose()
    }

    /// Replaces a file by what `edit` makes of it, if anything, starting again if another writer was first.
    pub(crate) fn rewrite(
        &self,
        writer: &dyn BackendWriter,
        key: &str,
        mut edit: impl FnMut(Option<&[u8]>) -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut backoff = Backoff::default();
        loop {
            let (expected, old) = self.read(key, limits::MENDABLE_LISTING)?.unzip();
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
