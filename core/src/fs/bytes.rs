//! Reads and hashes files, within the limits on file size and on the number of open files.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use super::paths::if_present;
use crate::digest::Hasher;
use crate::error::IoContext;
use crate::limits::Limit;
use crate::model::ArchivePin;
use crate::{Error, Result};

/// Reads a file, if it exists.
pub(crate) fn read_bytes(path: &Path, limit: Limit) -> Result<Option<Vec<u8>>> {
    if_present(File::open(path), path)?.map(|file| read_limited(file, limit, path)).transpose()
}

/// Reads all of `reader`. Fails if the data is larger than `limit`.
pub fn read_limited(reader: impl Read, limit: Limit, name: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(8 << 10);
    reader.take(limit.max + 1).read_to_end(&mut bytes).at("read", name)?;
    limit.check(bytes.len() as u64, &name.display())?;
    Ok(bytes)
}

/// A failed copy, which says whether the read or the write failed.
pub enum CopyError {
    Read(io::Error),
    Write(io::Error),
}

impl CopyError {
    pub fn between(&self, from: &Path, to: &Path) -> Error {
        match self {
            Self::Read(cause) => Error::io("read", from, cause),
            Self::Write(cause) => Error::io("write", to, cause),
        }
    }
}

/// Copies a stream, and returns the size and digest of the copied bytes.
pub fn copy_hashed(mut reader: impl Read, mut writer: impl Write) -> Result<ArchivePin, CopyError> {
    let mut hasher = Hasher::default();
    let mut buffer = [0; 64 << 10];
    loop {
        let bytes = match reader.read(&mut buffer) {
            Ok(0) => return Ok(ArchivePin::new(hasher.size(), hasher.finish())),
            Ok(count) => &buffer[..count],
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
            Err(cause) => return Err(CopyError::Read(cause)),
        };
        hasher.update(bytes);
        writer.write_all(bytes).map_err(CopyError::Write)?;
    }
}

/// Returns the size and digest of a file.
pub(crate) fn hash_file(path: &Path) -> Result<ArchivePin> {
    copy_hashed(File::open(path).at("read", path)?, io::sink())
        .map_err(|cause| cause.between(path, path))
}

/// Returns how many jobs of one kind may run concurrently, if each keeps a file or socket open.
///
/// The result is `wanted`, capped at an eighth of the process's limit on open files, because
/// several kinds of job run at the same time.
pub fn max_open_files(wanted: usize) -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return wanted.min(usize::try_from(limit / 8).unwrap_or(usize::MAX)).max(1);
    }
    wanted
}
