//! Caches small immutable records. Many records share one file, because creating a file takes about
//! as long as a request.
//!
//! The file is append-only. Each record is one line with a checksum. A truncated or corrupt line is
//! a cache miss.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};

use super::store::{Cache, append_checksum, strip_checksum};
use crate::digest::Digest;
use crate::tasks::guard;

/// A larger file is deleted and rebuilt, because every run reads the whole file.
const MAX_FILE_SIZE: u64 = 16 << 20;
const KEY_LENGTH: usize = 64;

/// The contents of the file, and the byte range of the line for each key.
type Lines = (Vec<u8>, HashMap<Digest, Range<usize>>);

pub(crate) struct ManifestCache {
    /// `None` if caching is disabled.
    path: Option<PathBuf>,
    stored: OnceLock<Lines>,
    /// Appends are not atomic on every file system, so a mutex serializes them.
    appender: OnceLock<Option<Mutex<File>>>,
}

impl ManifestCache {
    pub(crate) fn new(path: Option<PathBuf>) -> Self {
        Self { path, stored: OnceLock::new(), appender: OnceLock::new() }
    }

    pub(crate) fn get_record(&self, key: &str) -> Option<&[u8]> {
        let (bytes, lines) = self.stored.get_or_init(|| self.read().unwrap_or_default());
        strip_checksum(bytes.get(lines.get(&Digest::of(key))?.clone())?)?.get(KEY_LENGTH..)
    }

    fn read(&self) -> Option<Lines> {
        let path = self.path.as_ref()?;
        if path.metadata().ok()?.len() > MAX_FILE_SIZE {
            fs::remove_file(path).ok()?;
        }
        let (bytes, mut lines, mut start) = (fs::read(path).ok()?, HashMap::new(), 0);
        for line in bytes.split(|byte| *byte == b'\n') {
            let key = line
                .get(..KEY_LENGTH)
                .and_then(|digits| Digest::from_hex(std::str::from_utf8(digits).ok()?));
            lines.extend(key.map(|key| (key, start..start + line.len())));
            start += line.len() + 1;
        }
        Some((bytes, lines))
    }

    /// Appends `record`, which must not contain a line break. Compact JSON never contains one.
    pub(crate) fn put_record(&self, cache: &Cache, key: &str, record: &[u8]) {
        let open = || {
            cache
                .incoming_directory()
                .and(self.path.as_ref())
                .and_then(|path| File::options().append(true).create(true).open(path).ok())
                .map(Mutex::new)
        };
        if let Some(file) = self.appender.get_or_init(open) {
            // Write the line break first, so that a truncated line cannot corrupt the next record.
            let _ = guard(file).write_all(
                &[b"\n", &append_checksum([Digest::of(key).hex().as_bytes(), record].concat())[..]]
                    .concat(),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::{CacheMode, Silent};

    #[test]
    fn records_that_threads_append_concurrently_are_all_stored() {
        let directory = tempfile::tempdir().unwrap();
        let cache = Cache::new(&CacheMode::At(directory.path().into()), Arc::new(Silent));
        let open = || ManifestCache::new(cache.manifests_file("index"));
        let keys: Vec<_> = (0..4000).map(|number| number.to_string()).collect();
        let writer = open();
        std::thread::scope(|scope| {
            for share in keys.chunks(1000) {
                scope.spawn(|| {
                    for key in share.iter() {
                        writer.put_record(&cache, key, b"fact");
                    }
                });
            }
        });
        let reader = open();
        assert_eq!(keys.iter().filter(|key| reader.get_record(key).is_none()).count(), 0);
    }
}
