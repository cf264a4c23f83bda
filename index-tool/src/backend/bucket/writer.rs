//! Writing to a bucket, with no lock.
//!
//! Whoever creates a version's archive has won that version: nobody replaces it with other bytes, and
//! only a writer of the same bytes may list it. Every other file is replaced only if it is still what
//! the writer read.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::body::Bytes;
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::index::{ARCHIVE_FILE, CATALOG_FILE};
use kerpin_core::internal::limits;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{ArchivePin, Digest, Error, Result};
use object_store::{Attribute, Attributes, ObjectStoreExt, PutMode, PutOptions, UpdateVersion};

use super::{Bucket, failure, journal};
use crate::backend::{
    Backend, BackendWriter, Backoff, Batch, BatchOutcome, Expected, Identity, ReleaseFiles,
    Replacement, Stamp, in_parallel,
};

/// For so long, version files that nothing lists may be those of an upload that is under way.
pub(crate) const UPLOAD_GRACE: Duration = Duration::from_secs(3600);
const PROBE: &str = ".kerpin/probe";
/// A conditional write is one request, so an archive is held whole. This bounds how much is at once.
const BYTES_AT_ONCE: u64 = 256 << 20;

/// The header that a store did not honour.
#[derive(Debug)]
pub(crate) struct IgnoredCondition(&'static str);

impl std::fmt::Display for IgnoredCondition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "it overwrote `{PROBE}` despite `{}`, so two publishers could lose a release",
            self.0
        )
    }
}

impl std::error::Error for IgnoredCondition {}

pub(super) struct BucketWriter {
    bucket: Bucket,
    /// The version folders that it has filled, which a batch that is planned again skips.
    filled: Mutex<HashSet<String>>,
}

/// The content type and cache lifetime that make the bucket a valid index by itself.
fn attributes(key: &str) -> Attributes {
    let content_type = match key.rsplit_once('.').map(|(_, extension)| extension) {
        _ if key == CATALOG_FILE => "application/gzip",
        Some("kpar") => "application/zip",
        Some("json") => "application/json",
        Some("html") => "text/html; charset=utf-8",
        _ => "text/plain; charset=utf-8",
    };
    let lifetime = if key.split('/').count() == 4 {
        "max-age=31536000, immutable"
    } else if content_type.starts_with("text/plain") {
        "no-store"
    } else {
        "max-age=60, must-revalidate"
    };
    Attributes::from_iter([
        (Attribute::ContentType, content_type),
        (Attribute::CacheControl, lifetime),
    ])
}

impl BucketWriter {
    pub(super) fn new(bucket: Bucket) -> Result<Self> {
        let writer = Self { bucket, filled: Mutex::default() };
        if !writer.bucket.has_proven_conditions.load(Ordering::Relaxed) {
            writer.prove_conditions()?;
            writer.bucket.has_proven_conditions.store(true, Ordering::Relaxed);
        }
        Ok(writer)
    }

    /// Makes two writes that have to be refused.
    fn prove_conditions(&self) -> Result<()> {
        let text = Bytes::from_static(b"Kerpin tests conditional writes on this object.\n");
        let put = |expected: &Expected| self.put(PROBE, text.clone(), expected);
        let identity = Identity::ETag(Some(format!("\"{}\"", "0".repeat(32))));
        let wrong = Expected::Unchanged(Stamp { size: 0, modified: None, identity });
        let ignored = if put(&Expected::Absent)? && put(&Expected::Absent)? {
            "If-None-Match"
        } else if put(&wrong)? {
            "If-Match"
        } else {
            return Ok(());
        };
        Err(Error::input(format!("the store of `{}` ignores conditional writes", self.bucket.url))
            .caused_by(IgnoredCondition(ignored))
            .hint("upgrade that store, or keep the index in a folder"))
    }

    /// Says whether the object was as expected, and so was written.
    fn put(&self, key: &str, bytes: Bytes, expected: &Expected) -> Result<bool> {
        let bucket = &self.bucket;
        let mode = match expected {
            Expected::Unchanged(Stamp { identity: Identity::ETag(e_tag), .. }) => {
                PutMode::Update(UpdateVersion { e_tag: e_tag.clone(), version: None })
            }
            _ => PutMode::Create,
        };
        tracing::debug!("PUT {}", bucket.location(key));
        let options = PutOptions { mode, attributes: attributes(key), ..PutOptions::default() };
        match bucket.wait_for(bucket.objects.put_opts(&bucket.object(key)?, bytes.into(), options))
        {
            Ok(_) => Ok(true),
            Err(
                object_store::Error::AlreadyExists { .. }
                | object_store::Error::Precondition { .. },
            ) => Ok(false),
            Err(cause) => Err(bucket.failure("write", key, &cause)),
        }
    }

    /// Creates a version's files, and says whether the version is this writer's to list.
    fn fill(&self, folder: &str, files: &ReleaseFiles) -> Result<bool> {
        if guard(&self.filled).contains(folder) {
            return Ok(true);
        }
        let mut bytes = Vec::new();
        let mut archive = files.open_archive()?.take(files.pin.size + 1);
        archive.read_to_end(&mut bytes).at("read", files.origin.as_ref())?;
        files.confirm(ArchivePin::new(bytes.len() as u64, Digest::of(&bytes)))?;
        if !self.claim(&format!("{folder}/{ARCHIVE_FILE}"), &bytes.into())? {
            return Ok(false);
        }
        for (name, text) in &files.beside {
            let key = format!("{folder}/{name}");
            if !self.put(&key, text.clone().into(), &Expected::Absent)? {
                let backend: &dyn Backend = &self.bucket;
                backend.rewrite(self, &key, |_| Ok(Some(text.clone().into())))?;
            }
        }
        guard(&self.filled).insert(folder.to_owned());
        Ok(true)
    }

    /// Says whether the archive at `key` is now `bytes`.
    fn claim(&self, key: &str, bytes: &Bytes) -> Result<bool> {
        let mut backoff = Backoff::new();
        while !self.put(key, bytes.clone(), &Expected::Absent)? {
            if let Some((stamp, there)) = self.bucket.read(key, limits::ARCHIVE)? {
                if there != *bytes {
                    return Ok(false);
                }
                // Writing the same bytes again keeps `repair` from taking them for abandoned.
                if self.put(key, bytes.clone(), &Expected::Unchanged(stamp))? {
                    break;
                }
            }
            backoff.wait(&self.bucket.location(key))?;
        }
        Ok(true)
    }

    /// The keys of those that were not as expected.
    fn replace(&self, files: &[&Replacement]) -> Result<HashSet<String>> {
        let outdated = in_parallel(self.bucket.concurrency(), files, |file| {
            let is_written = self.put(&file.key, file.bytes.clone().into(), &file.expected)?;
            Ok((!is_written).then(|| file.key.clone()))
        })?;
        Ok(outdated.into_iter().flatten().collect())
    }

    fn delete(&self, key: &str) -> Result<()> {
        let bucket = &self.bucket;
        let children = bucket.children(key)?;
        // The archive goes last, since another writer may take the folder as soon as it is gone.
        let (last, first): (Vec<_>, Vec<_>) =
            children.iter().partition(|child| child.name == ARCHIVE_FILE);
        for child in first.into_iter().chain(last) {
            let inner = format!("{key}/{}", child.name);
            if child.is_folder { self.delete(&inner)? } else { self.delete_object(&inner)? }
        }
        if children.is_empty() { self.delete_object(key) } else { Ok(()) }
    }

    fn delete_object(&self, key: &str) -> Result<()> {
        let bucket = &self.bucket;
        tracing::debug!("DELETE {}", bucket.location(key));
        match bucket.wait_for(bucket.objects.delete(&bucket.object(key)?)) {
            Err(cause) if !failure::is_absent_object(&cause) => {
                Err(bucket.failure("delete", key, &cause))
            }
            _ => Ok(()),
        }
    }
}

impl BackendWriter for BucketWriter {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome> {
        let largest = batch.releases.iter().map(|(_, files)| files.pin.size).max().unwrap_or(0);
        let width = (BYTES_AT_ONCE / largest.max(1)).min(self.bucket.concurrency() as u64);
        let taken = in_parallel(width as usize, &batch.releases, |(folder, files)| {
            Ok((!self.fill(folder, files)?).then(|| folder.clone()))
        })?;
        let taken: HashSet<_> = taken.into_iter().flatten().collect();
        if !taken.is_empty() {
            return Ok(BatchOutcome::Taken(taken));
        }
        for files in [&batch.listings[..], batch.project_list.as_slice()] {
            let outdated = self.replace(files)?;
            if !outdated.is_empty() {
                return Ok(BatchOutcome::Outdated(outdated));
            }
        }
        in_parallel(self.bucket.concurrency(), &batch.deletions, |key| self.delete(key))?;
        Ok(BatchOutcome::Done)
    }

    fn announce(&self, listings: &[String]) -> Result<()> {
        if listings.is_empty() { Ok(()) } else { journal::append(&self.bucket, self, listings) }
    }

    fn found_leftovers(&self) -> bool {
        false
    }
}
