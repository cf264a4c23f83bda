//! Caches the index's JSON files in memory until they change in the backend.

use std::collections::HashMap;
use std::io::Write;
use std::sync::{Arc, Mutex, OnceLock};

use axum::body::Bytes;
use headers::ETag;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::{VERSIONS_FILE, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Digest, Error, Result};

use crate::backend::{Links, Stamp};
use crate::tree_index::TreeIndex;

/// The cache is cleared when it exceeds this size. Later requests fill it again.
const MAX_CACHED_BYTES: u64 = 128 << 20;

/// A JSON file that is ready to be sent in a response.
pub(super) struct Json {
    pub(super) bytes: Bytes,
    pub(super) etag: Option<ETag>,
    gzipped: OnceLock<(Bytes, Option<ETag>)>,
    parsed: OnceLock<Result<VersionList, Error>>,
}

/// A cache of version lists and the project list. An entry is valid while its file's stamp is
/// unchanged.
#[derive(Default)]
pub(super) struct Listings(Mutex<CachedListings>);

#[derive(Default)]
struct CachedListings {
    files: HashMap<String, (Stamp, Arc<Json>)>,
    bytes: u64,
}

pub(super) fn etag(text: &str) -> Option<ETag> {
    format!("\"{text}\"").parse().ok()
}

impl Json {
    pub(super) fn new(bytes: Vec<u8>) -> Self {
        Self {
            etag: etag(&Digest::of(&bytes).hex()[..32]),
            bytes: bytes.into(),
            gzipped: OnceLock::new(),
            parsed: OnceLock::new(),
        }
    }

    /// Parses the file as a `versions.json`, sorted newest first.
    pub(super) fn versions(&self) -> Result<&VersionList, Error> {
        let parse = || {
            let mut list = VersionList::parse(&Text::decode(&self.bytes, VERSIONS_FILE)?)?;
            list.sort();
            Ok(list)
        };
        self.parsed.get_or_init(parse).as_ref().map_err(Clone::clone)
    }

    pub(super) fn gzipped(&self) -> &(Bytes, Option<ETag>) {
        self.gzipped.get_or_init(|| {
            let mut encoder =
                flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
            let bytes =
                encoder.write_all(&self.bytes).and_then(|()| encoder.finish()).unwrap_or_default();
            (bytes.into(), etag(&format!("{}-gzip", &Digest::of(&self.bytes).hex()[..32])))
        })
    }
}

/// Reads a regular file of the index. A symbolic link is treated as missing, whatever its target.
pub(super) fn read_json(index: &TreeIndex, key: &str) -> Result<Option<(Stamp, Json)>> {
    if !index.backend.is_shared() && index.backend.stamp(key, Links::Refuse)?.is_none() {
        return Ok(None);
    }
    Ok(index.backend.read(key, limits::LISTING)?.map(|(stamp, bytes)| (stamp, Json::new(bytes))))
}

impl Listings {
    /// Returns the current contents of the file `name`. A cache hit costs one `stat` or `HEAD`.
    pub(super) fn get(&self, index: &TreeIndex, name: &str) -> Result<Option<Arc<Json>>> {
        let entry = guard(&self.0).files.get(name).cloned();
        if let Some((stamp, json)) = entry
            && index.backend.stamp(name, Links::Refuse)? == Some(stamp)
        {
            return Ok(Some(json));
        }
        let Some((stamp, json)) = read_json(index, name)? else { return Ok(None) };
        let json = Arc::new(json);
        let mut cached = guard(&self.0);
        if cached.bytes > MAX_CACHED_BYTES {
            *cached = CachedListings::default();
        }
        cached.bytes += stamp.size;
        if let Some((old, _)) = cached.files.insert(name.to_owned(), (stamp, json.clone())) {
            cached.bytes -= old.size;
        }
        Ok(Some(json))
    }
}
