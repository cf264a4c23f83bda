//! Small facts that never change, kept many to a file, because creating a file costs about as
//! much as a request does.
//!
//! The file is only ever appended to, a sealed line at a time. A torn or damaged line is a miss.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};

use super::store::{Cache, seal, unsealed};
use crate::digest::Digest;
use crate::tasks::guard;

/// A file that has grown past this is started over, since each run reads all of it.
const LARGEST: u64 = 16 << 20;
const KEY_LENGTH: usize = 64;

/// The file, and where in it the line of each key is.
type Lines = (Vec<u8>, HashMap<Digest, Range<usize>>);

pub(crate) struct ManifestCache {
    /// `None` if nothing is to be kept.
    path: Option<PathBuf>,
    stored: OnceLock<Lines>,
    /// Not every file system makes an append one step, so threads take turns.
    appender: OnceLock<Option<Mutex<File>>>,
}

impl ManifestCache {
    pub(crate) fn new(path: Option<PathBuf>) -> Self {
        Self { path, stored: OnceLock::new(), appender: OnceLock::new() }
    }

    pub(crate) fn recall(&self, key: &str) -> Option<&[u8]> {
        let (bytes, lines) = self.stored.get_or_init(|| self.read().unwrap_or_default());
        unsealed(bytes.get(lines.get(&Digest::of(key))?.clone())?)?.get(KEY_LENGTH..)
    }

    fn read(&self) -> Option<Lines> {
        let path = self.path.as_ref()?;
        if path.metadata().ok()?.len() > LARGEST {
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

    /// `fact` has no line break, as compact JSON has none.
    pub(crate) fn remember(&self, cache: &Cache, key: &str, fact: &[u8]) {
        let open = || {
            cache
                .incoming_directory()
                .and(self.path.as_ref())
                .and_then(|path| File::options().append(true).create(true).open(path).ok())
                .map(Mutex::new)
        };
        if let Some(file) = self.appender.get_or_init(open) {
            // The break comes first, so that a torn line cannot take the next one with it.
            let _ = guard(file).write_all(
                &[b"\n", &seal([Digest::of(key).hex().as_bytes(), fact].concat())[..]].concat(),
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
    fn facts_that_threads_add_at_once_are_all_kept() {
        let directory = tempfile::tempdir().unwrap();
        let cache = Cache::new(&CacheMode::At(directory.path().into()), Arc::new(Silent));
        let open = || ManifestCache::new(cache.manifests_file("index"));
        let keys: Vec<_> = (0..4000).map(|number| number.to_string()).collect();
        let writer = open();
        std::thread::scope(|scope| {
            for share in keys.chunks(1000) {
                scope.spawn(|| {
                    for key in share.iter() {
                        writer.remember(&cache, key, b"fact");
                    }
                });
            }
        });
        let reader = open();
        assert_eq!(keys.iter().filter(|key| reader.recall(key).is_none()).count(), 0);
    }
}
