//! Stores the archives and responses that all projects share. The cache can be deleted at any time.
//!
//! Kerpin does not trust the cache: it hashes an archive on every use, and each record has its own
//! checksum. Writers need no lock, because each entry is created by an atomic rename, and readers
//! tolerate missing entries.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once, OnceLock};
use std::time::{Duration, SystemTime};

use etcetera::BaseStrategy;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::incoming::IncomingFile;
use crate::digest::Digest;
use crate::error::IoContext;
use crate::fs::{absolute, files_under, hash_file, if_present, remove_tree};
use crate::settings::CacheMode;
use crate::{Error, Progress, Result};

const ARCHIVES: &str = "archives-v1";
const RECORDS: &str = "records-v1";
const INCOMING: &str = "incoming-v1";
const TAG: &str =
    "Signature: 8a477f597d28d172789f06886806bc55\n# Kerpin's cache; backups can skip it.\n";

/// The files that were removed by cleaning the cache.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freed {
    /// The number of deleted files.
    pub files: usize,
    /// The total size of the deleted files.
    pub bytes: u64,
}

pub(crate) struct Cache {
    root: Option<PathBuf>,
    is_disabled: bool,
    writable: OnceLock<bool>,
    warned: Once,
    progress: Arc<dyn Progress>,
}

impl Cache {
    pub(crate) fn new(mode: &CacheMode, progress: Arc<dyn Progress>) -> Self {
        let root = match mode {
            CacheMode::Platform => etcetera::base_strategy::choose_native_strategy()
                .ok()
                .map(|directories| directories.cache_dir().join("kerpin")),
            CacheMode::At(directory) => absolute(directory).ok(),
            CacheMode::Off => None,
        };
        let is_disabled = matches!(mode, CacheMode::Off);
        Self { root, is_disabled, writable: OnceLock::new(), warned: Once::new(), progress }
    }

    pub(crate) fn root(&self) -> Result<&Path> {
        self.root.as_deref().ok_or_else(|| {
            Error::input("there is no cache").hint(if self.is_disabled {
                "run the command without `--no-cache`, and unset `KERPIN_NO_CACHE`"
            } else {
                "choose a directory for the cache with `--cache-dir DIR`"
            })
        })
    }

    fn entry(&self, bucket: &str, name: Digest) -> Option<PathBuf> {
        Some(self.root.as_ref()?.join(bucket).join(name.hex()))
    }

    /// Returns the directory for new files, or `None` if the cache is disabled or read-only.
    pub(crate) fn incoming_directory(&self) -> Option<PathBuf> {
        let root = self.root.as_ref()?;
        let prepare = || {
            let created = [ARCHIVES, RECORDS, INCOMING]
                .iter()
                .try_for_each(|bucket| fs::create_dir_all(root.join(bucket)));
            if let Err(cause) = &created {
                self.warn("caching is disabled", cause);
            }
            let _ = File::create_new(root.join("CACHEDIR.TAG"))
                .and_then(|mut tag| tag.write_all(TAG.as_bytes()));
            remove_abandoned_files(&root.join(INCOMING));
            created.is_ok()
        };
        self.writable.get_or_init(prepare).then(|| root.join(INCOMING))
    }

    /// Creates a file in the cache, or an unnamed temporary file if the cache is not writable.
    pub(crate) fn incoming(&self) -> Result<IncomingFile> {
        match self.incoming_directory().map(|directory| IncomingFile::in_cache(&directory)) {
            Some(Ok(incoming)) => return Ok(incoming),
            Some(Err(cause)) => self.warn("some files are not cached", &cause),
            None => {}
        }
        IncomingFile::uncached().at("write in", &std::env::temp_dir())
    }

    fn warn(&self, consequence: &str, cause: &std::io::Error) {
        let root = self.root.as_deref().unwrap_or(Path::new("")).display();
        let message = format!("{consequence}, because `{root}` cannot be written: {cause}");
        self.warned.call_once(|| self.progress.warning(&message));
    }

    /// Stores an archive under its digest. Errors are ignored: they only cause a new download.
    pub(crate) fn store_archive(&self, incoming: IncomingFile, digest: Digest) -> File {
        self.keep(incoming, self.entry(ARCHIVES, digest))
    }

    fn keep(&self, incoming: IncomingFile, entry: Option<PathBuf>) -> File {
        let _ = incoming.file.unlock();
        if let Some(cause) = &incoming.write_error {
            self.warn("some files are not cached", cause);
        }
        if let Some((path, entry)) = incoming.path.zip(entry) {
            let _ = path.persist(entry);
        }
        incoming.file
    }

    /// Opens the archive that is stored under `digest`. The caller must verify its contents.
    pub(crate) fn archive(&self, digest: Digest) -> Option<File> {
        let path = self.entry(ARCHIVES, digest)?;
        let file = File::open(&path).ok()?;
        // Update the modification time, which `prune` uses to find unused entries.
        if file.metadata().is_ok_and(|metadata| is_older(&metadata, Duration::from_secs(24 * 3600)))
        {
            let _ = File::options()
                .append(true)
                .open(&path)
                .and_then(|file| file.set_modified(SystemTime::now()));
        }
        Some(file)
    }

    /// Returns the record that is stored under `key`, unless the record is corrupt.
    pub(crate) fn get_record(&self, key: &str) -> Option<Vec<u8>> {
        let mut record = fs::read(self.entry(RECORDS, Digest::of(key))?).ok()?;
        record.truncate(strip_checksum(&record)?.len());
        Some(record)
    }

    /// Returns the path of the [`ManifestCache`](super::ManifestCache) for `subject`.
    pub(crate) fn manifests_file(&self, subject: &str) -> Option<PathBuf> {
        self.entry(RECORDS, Digest::of(format!("FACTS {subject}")))
    }

    pub(crate) fn put_record(&self, key: &str, record: Vec<u8>) {
        let Some(directory) = self.incoming_directory() else { return };
        if let Ok(mut incoming) = IncomingFile::in_cache(&directory)
            && incoming.file.write_all(&append_checksum(record)).is_ok()
        {
            self.keep(incoming, self.entry(RECORDS, Digest::of(key)));
        }
    }

    pub(crate) fn get_json<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_slice(&self.get_record(key)?).ok()
    }

    pub(crate) fn put_json(&self, key: &str, value: &impl Serialize) {
        self.put_record(key, serde_json::to_vec(value).unwrap_or_default());
    }

    pub(crate) fn remove_record(&self, key: &str) {
        let _ = self.entry(RECORDS, Digest::of(key)).map(fs::remove_file);
    }

    /// Removes every entry.
    pub(crate) fn clean(&self) -> Result<Freed> {
        self.remove_where(|_, _, _| true)
    }

    /// Removes entries that are corrupt, from another Kerpin version, or unused for `age`.
    pub(crate) fn prune(&self, age: Duration) -> Result<Freed> {
        remove_abandoned_files(&self.root()?.join(INCOMING));
        let is_corrupt =
            |path: &Path| hash_file(path).is_ok_and(|pin| !path.ends_with(pin.digest.hex()));
        self.remove_where(|bucket, path, metadata| match bucket {
            ARCHIVES => is_older(metadata, age) || is_corrupt(path),
            RECORDS => is_older(metadata, age),
            INCOMING => false,
            _ => true,
        })
    }

    /// Removes the files that match `should_remove`. Only Kerpin's own subdirectories are searched,
    /// so that a mistyped `--cache-dir` cannot delete the user's files.
    fn remove_where(
        &self,
        should_remove: impl Fn(&str, &Path, &fs::Metadata) -> bool,
    ) -> Result<Freed> {
        let mut freed = Freed::default();
        let root = self.root()?;
        for directory in if_present(fs::read_dir(root), root)?.into_iter().flatten() {
            let directory = directory.at("read", root)?;
            let name = directory.file_name().to_string_lossy().into_owned();
            let is_bucket = |(kind, version): (&str, &str)| {
                matches!(kind, "archives" | "records" | "incoming")
                    && version.parse::<u32>().is_ok()
            };
            if !name.split_once("-v").is_some_and(is_bucket) {
                continue;
            }
            for (file, metadata) in files_under(&directory.path())? {
                let path = directory.path().join(file);
                if should_remove(&name, &path, &metadata) {
                    remove_tree(&path)?;
                    freed = Freed { files: freed.files + 1, bytes: freed.bytes + metadata.len() };
                }
            }
        }
        Ok(freed)
    }
}

fn is_older(metadata: &fs::Metadata, age: Duration) -> bool {
    metadata.modified().is_ok_and(|time| time.elapsed().is_ok_and(|elapsed| elapsed >= age))
}

/// Removes the temporary files of processes that are no longer running.
fn remove_abandoned_files(incoming: &Path) {
    for entry in fs::read_dir(incoming).into_iter().flatten().flatten() {
        if File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// Returns `record` followed by its CRC-32 checksum.
pub(super) fn append_checksum(mut record: Vec<u8>) -> Vec<u8> {
    record.extend(format!("{:08x}", crc32fast::hash(&record)).as_bytes());
    record
}

pub(super) fn strip_checksum(bytes: &[u8]) -> Option<&[u8]> {
    let (record, checksum) = bytes.split_last_chunk::<8>()?;
    (format!("{:08x}", crc32fast::hash(record)).as_bytes() == checksum).then_some(record)
}
