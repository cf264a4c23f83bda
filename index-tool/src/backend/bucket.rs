//! Stores an index under a prefix of an S3 bucket or an Azure container.
//!
//! A bucket has no lock, so concurrent writers rely on conditional writes:
//!
//! - The first writer to create a version's archive owns that version. The archive is never
//!   replaced with different contents, and only a writer of an identical archive may list it.
//! - Every other file is replaced only if it has not changed since the writer read it.
//!
//! A store can apply a write and then fail to respond. The retry is then rejected, because of the
//! writer's own change. So a rejected retry is not taken as proof that another writer came first.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use kerpin_core::internal::fs::{IoContext, is_os_metadata_file};
use kerpin_core::internal::index::{ARCHIVE_FILE, CATALOG_FILE};
use kerpin_core::internal::limits::{self, Limit};
use kerpin_core::internal::model::redact_address;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{ArchivePin, Digest, Error, ErrorKind, NetworkSettings, Progress, Result};
use object_store::path::Path as ObjectPath;
use object_store::{
    Attribute, Attributes, GetOptions, GetResult, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode,
    PutOptions, UpdateVersion,
};
use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Handle, Runtime};

use super::batch::{Backoff, Batch, BatchOutcome, ReleaseFiles, Replacement, Stamp};
use super::connector::Attempts;
use super::environment::is_plain_name;
use super::interface::{
    Backend, BackendWriter, ByteStream, CONCURRENCY, Changes, Checkpoint, Child, Links,
};
use super::probe::{ConditionalStore, ETagForm, PutOutcome, probe};
use super::provider::{Provider, is_absent_object, split_scheme};
use crate::parallel::in_parallel;

/// The limit on the total size of concurrent uploads. A conditional write is a single request, so
/// each archive must be in memory in full.
const MAX_UPLOAD_MEMORY: u64 = 256 << 20;
const JOURNAL: &str = ".kerpin/changes.json";
/// The number of changes in the journal. A server that has missed more checks every version list.
const JOURNAL_LENGTH: usize = 256;

static RUNTIME: LazyLock<io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).enable_all().build());

#[derive(Clone)]
pub(super) struct Bucket {
    objects: Arc<dyn ObjectStore>,
    provider: Provider,
    prefix: ObjectPath,
    /// The address as the user wrote it, without a trailing slash.
    url: String,
    /// The runtime for requests. It has its own threads, which callers cannot block.
    runtime: Handle,
    /// The result of the probe, which runs before the first write.
    e_tag_form: Arc<OnceLock<ETagForm>>,
}

impl Bucket {
    /// Creates a client for the bucket at `address`, without sending any request.
    pub(super) fn connect(address: &str, network: &NetworkSettings) -> Result<Self> {
        let invalid = || {
            Error::input(format!("`{}` is not a valid bucket address", redact_address(address)))
                .hint("use the form `s3://bucket/prefix`")
                .hint("set any credentials in environment variables")
        };
        let (provider, rest) = split_scheme(address).ok_or_else(invalid)?;
        let (name, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let prefix = ObjectPath::parse(prefix.trim_end_matches('/')).map_err(|_| invalid())?;
        if !is_plain_name(name) || rest.contains(['?', '#']) {
            return Err(invalid());
        }
        let url = address.trim().trim_end_matches('/').to_owned();
        if network.offline {
            let message = format!("the bucket `{url}` cannot be used in offline mode");
            return Err(Error::offline(message));
        }
        let runtime = RUNTIME.as_ref().map_err(|cause| {
            Error::new(ErrorKind::Io, "could not start threads")
                .detail(cause)
                .hint("close some programs, and try again")
        })?;
        let objects = provider.client(name, network);
        let objects = objects.map_err(|error| error.context(format!("could not use `{url}`")))?;
        let runtime = runtime.handle().clone();
        Ok(Self { objects, provider, prefix, url, runtime, e_tag_form: Arc::default() })
    }

    fn failure(&self, action: &str, key: &str, cause: &object_store::Error) -> Error {
        self.provider.failure(format!("could not {action} `{}`", self.location(key)), cause)
    }

    fn object(&self, key: &str) -> Result<ObjectPath> {
        ObjectPath::parse(format!("{}/{key}", self.prefix)).map_err(|cause| {
            Error::input(format!("`{}` is not a valid object name", self.location(key)))
                .caused_by(cause)
                .hint("rename or delete the object")
        })
    }

    /// Blocks until `request` completes.
    ///
    /// This panics in a single-threaded runtime, so the library's functions access a bucket from a
    /// separate thread.
    fn block_until_done<T>(&self, request: impl Future<Output = T>) -> T {
        tokio::task::block_in_place(|| self.runtime.block_on(request))
    }

    fn get(&self, key: &str, options: GetOptions) -> Result<Option<GetResult>> {
        let method = if options.head { "HEAD" } else { "GET" };
        tracing::debug!("{method} {}", self.location(key));
        match self.block_until_done(self.objects.get_opts(&self.object(key)?, options)) {
            Ok(found) => Ok(Some(found)),
            Err(cause) if is_absent_object(&cause) => Ok(None),
            Err(cause) => Err(self.failure("read", key, &cause)),
        }
    }

    /// Downloads an object, and passes each chunk to `sink`.
    fn download(
        &self,
        key: &str,
        limit: Limit,
        mut sink: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Option<Stamp>> {
        let Some(found) = self.get(key, GetOptions::default())? else { return Ok(None) };
        let stamp = stamp_of(&found.meta);
        limit.check(stamp.size, &self.location(key))?;
        let mut chunks = found.into_stream();
        self.block_until_done(async {
            while let Some(chunk) =
                chunks.try_next().await.map_err(|cause| self.failure("read", key, &cause))?
            {
                sink(&chunk)?;
            }
            Ok(Some(stamp))
        })
    }

    /// Returns the stamp of the object `key` if the object exists, and whether it contains `bytes`.
    fn compare(&self, key: &str, bytes: &[u8]) -> Result<Option<(Stamp, bool)>> {
        // This is the part of `bytes` that has not arrived yet, or `None` after a difference.
        let mut rest = Some(bytes);
        let stamp = self.download(key, limits::ARCHIVE, |chunk| {
            rest = rest.and_then(|rest| rest.strip_prefix(chunk));
            Ok(())
        })?;
        Ok(stamp.map(|stamp| (stamp, rest.is_some_and(<[u8]>::is_empty))))
    }

    fn delete(&self, key: &str) -> Result<()> {
        let children = self.children(key)?;
        // Delete the archive last, because another writer can then claim the directory.
        let (last, first): (Vec<_>, Vec<_>) =
            children.iter().partition(|child| child.name == ARCHIVE_FILE);
        for child in first.into_iter().chain(last) {
            let inner = format!("{key}/{}", child.name);
            if child.is_directory { self.delete(&inner)? } else { self.delete_object(&inner)? }
        }
        // A directory marker outlives its files. Sending no `DELETE` for that directory lets a
        // publisher who may not delete objects still change the project.
        if children.is_empty() && self.stamp(key, Links::Follow)?.is_some() {
            self.delete_object(key)?;
        }
        Ok(())
    }

    fn delete_object(&self, key: &str) -> Result<()> {
        tracing::debug!("DELETE {}", self.location(key));
        match self.block_until_done(self.objects.delete(&self.object(key)?)) {
            Err(cause) if !is_absent_object(&cause) => Err(self.failure("delete", key, &cause)),
            _ => Ok(()),
        }
    }
}

/// Whether `object` only stands for a directory. Consoles and other tools create empty objects with
/// names such as `name/`, `name_$folder$` and `name/.keep`.
fn is_directory_marker(object: &ObjectMeta) -> bool {
    // Even an empty archive owns its version, so `repair` must see that archive.
    object.size == 0 && object.location.filename() != Some(ARCHIVE_FILE)
}

fn stamp_of(meta: &ObjectMeta) -> Stamp {
    let (modified, e_tag) = (Some(meta.last_modified.into()), meta.e_tag.clone());
    Stamp { size: meta.size, modified, inode: 0, e_tag }
}

impl ConditionalStore for Bucket {
    fn send_put(&self, key: &str, bytes: Bytes, e_tag: Option<&str>) -> Result<PutOutcome> {
        let mode = e_tag.map_or(PutMode::Create, |e_tag| {
            PutMode::Update(UpdateVersion { e_tag: Some(e_tag.to_owned()), version: None })
        });
        tracing::debug!("PUT {}", self.location(key));
        let attempts = Attempts::default();
        let mut options = PutOptions { mode, attributes: attributes(key), ..PutOptions::default() };
        options.extensions.insert(attempts.clone());
        let path = self.object(key)?;
        match self.block_until_done(self.objects.put_opts(&path, bytes.into(), options)) {
            Ok(_) => Ok(PutOutcome::Written),
            Err(
                object_store::Error::AlreadyExists { .. }
                | object_store::Error::Precondition { .. },
            ) => Ok(if attempts.count() > 1 {
                PutOutcome::RejectedOnRetry
            } else {
                PutOutcome::Rejected
            }),
            Err(cause) => Err(self.failure("write", key, &cause)),
        }
    }
}

impl Backend for Bucket {
    fn location(&self, key: &str) -> String {
        if key.is_empty() { self.url.clone() } else { format!("{}/{key}", self.url) }
    }

    fn stamp(&self, key: &str, _links: Links) -> Result<Option<Stamp>> {
        let mut found = self.get(key, GetOptions { head: true, ..GetOptions::default() });
        // An error response to `HEAD` has no body, so repeat the request as `GET` for the reason.
        if found.as_ref().is_err_and(|error| *error.kind() == ErrorKind::Unauthorized) {
            found = self.get(key, GetOptions::default());
        }
        Ok(found?.map(|found| stamp_of(&found.meta)))
    }

    fn read(&self, key: &str, limit: Limit) -> Result<Option<(Stamp, Vec<u8>)>> {
        let mut bytes = Vec::new();
        let stamp = self.download(key, limit, |chunk| {
            bytes.extend_from_slice(chunk);
            Ok(())
        })?;
        Ok(stamp.map(|stamp| (stamp, bytes)))
    }

    fn open(&self, key: &str) -> Result<Option<File>> {
        let directory = std::env::temp_dir();
        let mut file = tempfile::tempfile().at("write in", &directory)?;
        let write = |chunk: &[u8]| file.write_all(chunk).at("write in", &directory);
        let stamp = self.download(key, limits::ARCHIVE, write)?;
        file.rewind().at("read in", &directory)?;
        Ok(stamp.map(|_| file))
    }

    fn stream(&self, key: &str, range: Range<u64>) -> Result<Option<ByteStream>> {
        if range.is_empty() {
            return Ok(Some(Box::pin(stream::empty())));
        }
        let found =
            self.get(key, GetOptions { range: Some(range.into()), ..GetOptions::default() })?;
        Ok(found.map(|found| Box::pin(found.into_stream().map_err(io::Error::other)) as ByteStream))
    }

    fn children(&self, key: &str) -> Result<Vec<Child>> {
        tracing::debug!("LIST {}", self.location(key));
        let listed =
            self.block_until_done(self.objects.list_with_delimiter(Some(&self.object(key)?)));
        let listed = listed.map_err(|cause| self.failure("list", key, &cause))?;
        let directories = listed.common_prefixes.iter().map(|path| (path, true));
        let files = listed.objects.iter().filter(|object| !is_directory_marker(object));
        let files = files.map(|object| (&object.location, false));
        let (own_path, mut children) = (self.object(key)?, Vec::new());
        for (path, is_directory) in directories.chain(files).filter(|(path, _)| **path != own_path)
        {
            if let Some(name) = path.filename().filter(|name| !is_os_metadata_file(name)) {
                children.push(Child { name: name.to_owned(), is_directory });
            }
        }
        children.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(children)
    }

    fn changes(&self, since: Option<&Checkpoint>) -> Result<(Changes, Option<Checkpoint>)> {
        if let Some(checkpoint) = since
            && checkpoint.stamps == [self.stamp(JOURNAL, Links::Follow)?]
        {
            return Ok((Changes::Nothing, Some(checkpoint.clone())));
        }
        let (stamp, bytes) = self.read(JOURNAL, limits::LISTING)?.unzip();
        let Journal { count, listings } = Journal::parse(bytes.as_deref());
        let new = since
            .and_then(|checkpoint| count.checked_sub(checkpoint.changes))
            .filter(|new| *new > 0);
        let changes =
            match new.and_then(|new| listings.len().checked_sub(usize::try_from(new).ok()?)) {
                Some(known) => Changes::Listings(listings.into_iter().skip(known).collect()),
                None => Changes::Unknown,
            };
        Ok((changes, Some(Checkpoint { stamps: vec![stamp], changes: count })))
    }

    fn writer(&self, _progress: &dyn Progress) -> Result<Box<dyn BackendWriter>> {
        let e_tag_form = match self.e_tag_form.get() {
            Some(form) => *form,
            None => {
                let form = probe(self)?;
                *self.e_tag_form.get_or_init(|| form)
            }
        };
        let (uploaded, uncertain) = Default::default();
        Ok(Box::new(BucketWriter { bucket: self.clone(), e_tag_form, uploaded, uncertain }))
    }
}

/// The most recently changed version lists. A server reads the journal to see other writers'
/// changes without reading every version list.
#[derive(Default, Serialize, Deserialize)]
struct Journal {
    /// The total number of changes, including changes that are no longer in `listings`.
    count: u64,
    /// The keys of the changed version lists, oldest first.
    listings: Vec<String>,
}

impl Journal {
    /// Parses a journal. A corrupt journal is treated as empty, because it is only an optimization.
    fn parse(bytes: Option<&[u8]>) -> Self {
        bytes.and_then(|bytes| serde_json::from_slice(bytes).ok()).unwrap_or_default()
    }
}

struct BucketWriter {
    bucket: Bucket,
    e_tag_form: ETagForm,
    /// The keys for [`BackendWriter::may_have_written`].
    uncertain: Mutex<HashSet<String>>,
    /// The version directories that this writer has uploaded. A retried batch skips them.
    uploaded: Mutex<HashSet<String>>,
}

/// Returns the `Content-Type` and `Cache-Control` of an object, so that clients can use the bucket
/// directly as an index.
fn attributes(key: &str) -> Attributes {
    let content_type = match key.rsplit_once('.').map(|(_, extension)| extension) {
        _ if key == CATALOG_FILE => "application/gzip",
        Some("kpar") => "application/zip",
        Some("json") => "application/json",
        Some("css") => "text/css; charset=utf-8",
        Some("html") => "text/html; charset=utf-8",
        _ => "text/plain; charset=utf-8",
    };
    // The pages of a release change, for example if the release is yanked.
    let cache_control = if key.split('/').count() == 4 && !content_type.starts_with("text/html") {
        "max-age=31536000, immutable"
    } else if content_type.starts_with("text/plain") {
        "no-store"
    } else {
        "max-age=60, must-revalidate"
    };
    Attributes::from_iter([
        (Attribute::ContentType, content_type),
        (Attribute::CacheControl, cache_control),
    ])
}

impl BucketWriter {
    /// Writes an object if its current state is `expected`, and returns whether it was written.
    fn put(&self, key: &str, bytes: Bytes, expected: Option<&Stamp>) -> Result<bool> {
        let e_tag =
            expected.map(|it| self.e_tag_form.apply(it.e_tag.as_deref().unwrap_or_default()));
        match self.bucket.send_put(key, bytes.clone(), e_tag)? {
            PutOutcome::Written => Ok(true),
            PutOutcome::Rejected => Ok(false),
            PutOutcome::RejectedOnRetry => {
                let is_ours =
                    self.bucket.compare(key, &bytes)?.is_some_and(|(_, is_equal)| is_equal);
                if !is_ours {
                    guard(&self.uncertain).insert(key.to_owned());
                }
                Ok(is_ours)
            }
        }
    }

    /// Creates the archive at `key`. Returns `false` if a different archive already exists.
    fn claim(&self, key: &str, bytes: &Bytes) -> Result<bool> {
        let mut backoff = Backoff::default();
        while !self.put(key, bytes.clone(), None)? {
            if let Some((stamp, is_equal)) = self.bucket.compare(key, bytes)? {
                if !is_equal {
                    return Ok(false);
                }
                // Rewriting the archive updates its timestamp, so `repair` does not delete it.
                if self.put(key, bytes.clone(), Some(&stamp))? {
                    break;
                }
            }
            backoff.wait(&self.bucket.location(key))?;
        }
        Ok(true)
    }

    /// Writes `files`, and returns the keys of the files that another writer had changed first.
    fn replace(&self, files: &[&Replacement]) -> Result<HashSet<String>> {
        let outdated = in_parallel(CONCURRENCY, files, |file| {
            let is_written =
                self.put(&file.key, file.bytes.clone().into(), file.expected.as_ref())?;
            Ok((!is_written).then(|| file.key.clone()))
        })?;
        Ok(outdated.into_iter().flatten().collect())
    }

    /// Uploads a version's files. Returns `false` if another writer owns the version.
    fn upload_release(&self, directory: &str, files: &ReleaseFiles) -> Result<bool> {
        if guard(&self.uploaded).contains(directory) {
            return Ok(true);
        }
        let mut bytes = Vec::new();
        let mut archive = files.open_archive()?.take(files.size_and_digest.size + 1);
        archive.read_to_end(&mut bytes).at("read", files.origin.as_ref())?;
        files.verify_unchanged(ArchivePin::new(bytes.len() as u64, Digest::of(&bytes)))?;
        if !self.claim(&format!("{directory}/{ARCHIVE_FILE}"), &bytes.into())? {
            return Ok(false);
        }
        for (name, text) in &files.extra_files {
            let key = format!("{directory}/{name}");
            if !self.put(&key, text.clone().into(), None)? {
                let backend: &dyn Backend = &self.bucket;
                backend.rewrite(self, &key, |_| Ok(Some(text.clone().into())))?;
            }
        }
        guard(&self.uploaded).insert(directory.to_owned());
        Ok(true)
    }
}

impl BackendWriter for BucketWriter {
    fn apply(&self, batch: &Batch<'_>) -> Result<BatchOutcome> {
        let largest =
            batch.releases.iter().map(|(_, files)| files.size_and_digest.size).max().unwrap_or(0);
        let threads = (MAX_UPLOAD_MEMORY / largest.max(1)).min(CONCURRENCY as u64);
        let taken = in_parallel(threads as usize, &batch.releases, |(directory, files)| {
            Ok((!self.upload_release(directory, files)?).then(|| directory.clone()))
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
        in_parallel(CONCURRENCY, &batch.deletions, |key| self.bucket.delete(key))?;
        Ok(BatchOutcome::Done)
    }

    fn may_have_written(&self, key: &str) -> bool {
        guard(&self.uncertain).remove(key)
    }

    fn record_changes(&self, listings: &[String]) -> Result<()> {
        if listings.is_empty() {
            return Ok(());
        }
        (&self.bucket as &dyn Backend).rewrite(self, JOURNAL, |old| {
            let mut journal = Journal::parse(old);
            journal.count = journal.count.wrapping_add(listings.len() as u64);
            journal.listings.extend_from_slice(listings);
            journal.listings.drain(..journal.listings.len().saturating_sub(JOURNAL_LENGTH));
            Ok(serde_json::to_vec(&journal).ok())
        })
    }
}
