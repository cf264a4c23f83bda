//! The disposable store of archives and answers that all projects share.
//!
//! Nothing in it is trusted: an archive is hashed on every use, and a record carries its own
//! checksum. Writers need no lock, since entries arrive by rename and any entry may be missing.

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

/// What cleaning the cache removed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freed {
    /// How many files were deleted.
    pub files: usize,
    /// Their size together.
    pub bytes: u64,
}

pub(crate) struct Cache {
    root: Option<PathBuf>,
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
        Self { root, writable: OnceLock::new(), warned: Once::new(), progress }
    }

    pub(crate) fn root(&self) -> Result<&Path> {
        self.root.as_deref().ok_or_else(|| {
            Error::input("there is no cache")
                .hint("drop `--no-cache`, or name a directory with `--cache-dir`")
        })
    }

    fn entry(&self, bucket: &str, name: Digest) -> Option<PathBuf> {
        Some(self.root.as_ref()?.join(bucket).join(name.hex()))
    }

    /// The directory for files being written, unless the cache is off or read-only.
    pub(crate) fn incoming_directory(&self) -> Option<PathBuf> {
        let root = self.root.as_ref()?;
        let prepare = || {
            let made = [ARCHIVES, RECORDS, INCOMING]
                .iter()
                .try_for_each(|bucket| fs::create_dir_all(root.join(bucket)));
            if let Err(cause) = &made {
                self.warn("nothing is cached", cause);
            }
            let _ = File::create_new(root.join("CACHEDIR.TAG"))
                .and_then(|mut tag| tag.write_all(TAG.as_bytes()));
            sweep(&root.join(INCOMING));
            made.is_ok()
        };
        self.writable.get_or_init(prepare).then(|| root.join(INCOMING))
    }

    /// A new file: in the cache if that can be written, else one with no name.
    pub(crate) fn incoming(&self) -> Result<IncomingFile> {
        match self.incoming_directory().map(|directory| IncomingFile::in_cache(&directory)) {
            Some(Ok(incoming)) => return Ok(incoming),
            Some(Err(cause)) => self.warn("not everything is cached", &cause),
            None => {}
        }
        IncomingFile::uncached().at("write in", &std::env::temp_dir())
    }

    fn warn(&self, consequence: &str, cause: &std::io::Error) {
        let root = self.root.as_deref().unwrap_or(Path::new("")).display();
        let message = format!("{consequence}, because `{root}` cannot be written: {cause}");
        self.warned.call_once(|| self.progress.warning(&message));
    }

    /// Files an archive under its digest. Failing to costs only a later download.
    pub(crate) fn keep_archive(&self, incoming: IncomingFile, digest: Digest) -> File {
        self.keep(incoming, self.entry(ARCHIVES, digest))
    }

    fn keep(&self, incoming: IncomingFile, entry: Option<PathBuf>) -> File {
        let _ = incoming.file.unlock();
        if let Some(cause) = &incoming.refusal {
            self.warn("not everything is cached", cause);
        }
        if let Some((path, entry)) = incoming.path.zip(entry) {
            let _ = path.persist(entry);
        }
        incoming.file
    }

    /// The file stored under `digest`, which the caller has yet to check.
    pub(crate) fn archive(&self, digest: Digest) -> Option<File> {
        let path = self.entry(ARCHIVES, digest)?;
        let file = File::open(&path).ok()?;
        // The date tells `prune` what is in use.
        if file.metadata().is_ok_and(|found| is_older(&found, Duration::from_secs(24 * 3600))) {
            let _ = File::options()
                .append(true)
                .open(&path)
                .and_then(|file| file.set_modified(SystemTime::now()));
        }
        Some(file)
    }

    /// What was remembered under `key`, if it is undamaged.
    pub(crate) fn recall(&self, key: &str) -> Option<Vec<u8>> {
        let mut record = fs::read(self.entry(RECORDS, Digest::of(key))?).ok()?;
        record.truncate(unsealed(&record)?.len());
        Some(record)
    }

    /// Where to keep the [`ManifestCache`](super::ManifestCache) about `subject`.
    pub(crate) fn manifests_file(&self, subject: &str) -> Option<PathBuf> {
        self.entry(RECORDS, Digest::of(format!("FACTS {subject}")))
    }

    pub(crate) fn remember(&self, key: &str, record: Vec<u8>) {
        let Some(directory) = self.incoming_directory() else { return };
        if let Ok(mut incoming) = IncomingFile::in_cache(&directory)
            && incoming.file.write_all(&seal(record)).is_ok()
        {
            self.keep(incoming, self.entry(RECORDS, Digest::of(key)));
        }
    }

    pub(crate) fn recall_json<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_slice(&self.recall(key)?).ok()
    }

    pub(crate) fn remember_json(&self, key: &str, value: &impl Serialize) {
        self.remember(key, serde_json::to_vec(value).unwrap_or_default());
    }

    pub(crate) fn forget(&self, key: &str) {
        let _ = self.entry(RECORDS, Digest::of(key)).map(fs::remove_file);
    }

    /// Removes every entry.
    pub(crate) fn clean(&self) -> Result<Freed> {
        self.remove_where(|_, _, _| true)
    }

    /// Removes entries that are damaged, of another version of Kerpin, or unused for `age`.
    pub(crate) fn prune(&self, age: Duration) -> Result<Freed> {
        sweep(&self.root()?.join(INCOMING));
        let is_misnamed =
            |path: &Path| hash_file(path).is_ok_and(|pin| !path.ends_with(pin.digest.hex()));
        self.remove_where(|bucket, path, found| match bucket {
            ARCHIVES => is_older(found, age) || is_misnamed(path),
            RECORDS => is_older(found, age),
            INCOMING => false,
            _ => true,
        })
    }

    /// Looks only in directories that Kerpin names, so a mistyped `--cache-dir` loses nothing.
    fn remove_where(&self, unwanted: impl Fn(&str, &Path, &fs::Metadata) -> bool) -> Result<Freed> {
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
            for (file, found) in files_under(&directory.path())? {
                let path = directory.path().join(file);
                if unwanted(&name, &path, &found) {
                    remove_tree(&path)?;
                    freed = Freed { files: freed.files + 1, bytes: freed.bytes + found.len() };
                }
            }
        }
        Ok(freed)
    }
}

fn is_older(found: &fs::Metadata, age: Duration) -> bool {
    found.modified().is_ok_and(|time| time.elapsed().is_ok_and(|elapsed| elapsed >= age))
}

/// Removes the files whose writers have died.
fn sweep(incoming: &Path) {
    for entry in fs::read_dir(incoming).into_iter().flatten().flatten() {
        if File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// `record`, followed by a checksum that shows any damage to it.
pub(super) fn seal(mut record: Vec<u8>) -> Vec<u8> {
    record.extend(format!("{:08x}", crc32fast::hash(&record)).as_bytes());
    record
}

pub(super) fn unsealed(sealed: &[u8]) -> Option<&[u8]> {
    let (record, checksum) = sealed.split_last_chunk::<8>()?;
    (format!("{:08x}", crc32fast::hash(record)).as_bytes() == checksum).then_some(record)
}
