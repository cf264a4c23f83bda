//! An index under a prefix of an S3 bucket or an Azure container.

mod connect;
mod failure;
mod journal;
mod writer;

use std::fs::File;
use std::io::{Seek, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use axum::body::Body;
use futures_util::TryStreamExt;
use kerpin_core::internal::fs::{IoContext, is_litter};
use kerpin_core::internal::limits::{self, Limit};
use kerpin_core::{Error, Progress, Result};
use object_store::path::Path as ObjectPath;
use object_store::{GetOptions, GetResult, ObjectMeta, ObjectStore};
use tokio::runtime::Handle;

use self::connect::Provider;
use super::{Backend, BackendWriter, Changes, Child, Identity, Links, Mark, Stamp};

pub(crate) use connect::is_bucket_address;
pub(crate) use writer::{IgnoredCondition, UPLOAD_GRACE};

const CONCURRENCY: usize = 16;

#[derive(Clone)]
pub(super) struct Bucket {
    objects: Arc<dyn ObjectStore>,
    provider: Provider,
    prefix: ObjectPath,
    /// As the user wrote it, without a last slash.
    url: String,
    /// Drives the requests, on threads that no caller can block.
    runtime: Handle,
    has_proven_conditions: Arc<AtomicBool>,
}

impl Bucket {
    fn object(&self, key: &str) -> Result<ObjectPath> {
        ObjectPath::parse(format!("{}/{key}", self.prefix)).map_err(|cause| {
            Error::input(format!("`{}` cannot be an object's name", self.location(key)))
                .caused_by(cause)
                .hint("rename or delete it")
        })
    }

    fn wait_for<T>(&self, request: impl Future<Output = T>) -> T {
        tokio::task::block_in_place(|| self.runtime.block_on(request))
    }

    fn get(&self, key: &str, options: GetOptions) -> Result<Option<GetResult>> {
        let method = if options.head { "HEAD" } else { "GET" };
        tracing::debug!("{method} {}", self.location(key));
        match self.wait_for(self.objects.get_opts(&self.object(key)?, options)) {
            Ok(found) => Ok(Some(found)),
            Err(cause) if failure::is_absent_object(&cause) => Ok(None),
            Err(cause) => Err(self.failure("read", key, &cause)),
        }
    }

    /// Hands an object to `sink`, piece by piece.
    fn download(
        &self,
        key: &str,
        limit: Limit,
        mut sink: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Option<Stamp>> {
        let Some(found) = self.get(key, GetOptions::default())? else { return Ok(None) };
        let stamp = stamp_of(&found.meta);
        limit.check(stamp.size, &self.location(key))?;
        let mut pieces = found.into_stream();
        self.wait_for(async {
            while let Some(piece) =
                pieces.try_next().await.map_err(|cause| self.failure("read", key, &cause))?
            {
                sink(&piece)?;
            }
            Ok(Some(stamp))
        })
    }
}

fn stamp_of(meta: &ObjectMeta) -> Stamp {
    let identity = Identity::ETag(meta.e_tag.clone());
    Stamp { size: meta.size, modified: Some(meta.last_modified.into()), identity }
}

impl Backend for Bucket {
    fn location(&self, key: &str) -> String {
        if key.is_empty() { self.url.clone() } else { format!("{}/{key}", self.url) }
    }

    fn folder(&self) -> Option<&Path> {
        None
    }

    fn concurrency(&self) -> usize {
        CONCURRENCY
    }

    fn stamp(&self, key: &str, _links: Links) -> Result<Option<Stamp>> {
        let found = self.get(key, GetOptions { head: true, ..GetOptions::default() });
        // A refusal of `HEAD` has no body to say why.
        let found = found.or_else(|error| match error.kind() {
            kerpin_core::ErrorKind::Unauthorized => self.get(key, GetOptions::default()),
            _ => Err(error),
        });
        Ok(found?.map(|found| stamp_of(&found.meta)))
    }

    fn read(&self, key: &str, limit: Limit) -> Result<Option<(Stamp, Vec<u8>)>> {
        let mut bytes = Vec::new();
        let stamp = self.download(key, limit, |piece| {
            bytes.extend_from_slice(piece);
            Ok(())
        })?;
        Ok(stamp.map(|stamp| (stamp, bytes)))
    }

    fn open(&self, key: &str) -> Result<Option<File>> {
        let folder = std::env::temp_dir();
        let mut file = tempfile::tempfile().at("write in", &folder)?;
        let stamp = self.download(key, limits::ARCHIVE, |piece| {
            file.write_all(piece).at("write in", &folder)
        })?;
        file.rewind().at("read in", &folder)?;
        Ok(stamp.map(|_| file))
    }

    fn stream(&self, key: &str, range: Range<u64>) -> Result<Option<Body>> {
        if range.is_empty() {
            return Ok(Some(Body::empty()));
        }
        let found =
            self.get(key, GetOptions { range: Some(range.into()), ..GetOptions::default() })?;
        Ok(found.map(|found| Body::from_stream(found.into_stream())))
    }

    fn children(&self, key: &str) -> Result<Vec<Child>> {
        tracing::debug!("LIST {}", self.location(key));
        let listed = self.wait_for(self.objects.list_with_delimiter(Some(&self.object(key)?)));
        let listed = listed.map_err(|cause| self.failure("list", key, &cause))?;
        let folders = listed.common_prefixes.iter().map(|path| (path, true));
        let files = listed.objects.iter().map(|object| (&object.location, false));
        let (own, mut children) = (self.object(key)?, Vec::new());
        // Consoles mark a folder by an empty object of its own name.
        for (path, is_folder) in folders.chain(files).filter(|(path, _)| **path != own) {
            if let Some(name) = path.filename().filter(|name| !is_litter(name)) {
                children.push(Child { name: name.to_owned(), is_folder });
            }
        }
        children.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(children)
    }

    fn changes(&self, since: Option<&Mark>) -> Result<(Changes, Option<Mark>)> {
        journal::changes(self, since).map(|(changes, mark)| (changes, Some(mark)))
    }

    fn writer(&self, _progress: &dyn Progress) -> Result<Box<dyn BackendWriter>> {
        Ok(Box::new(writer::BucketWriter::new(self.clone())?))
    }
}
