//! A file on its way into the cache, which carries on elsewhere if the cache's disk fills up.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

/// A file being written. It is locked, which tells it from one that a killed process left.
pub(crate) struct IncomingFile {
    pub(crate) file: File,
    /// `None` for a file with no name, in the system's temporary directory.
    pub(super) path: Option<TempPath>,
    /// Why it had to leave the cache.
    pub(super) refusal: Option<io::Error>,
}

impl IncomingFile {
    /// A file in the cache's `folder`, with the permissions that the umask gives.
    pub(super) fn in_cache(directory: &Path) -> io::Result<Self> {
        let create =
            |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let named: NamedTempFile = tempfile::Builder::new().make_in(directory, create)?;
        let (file, path) = named.into_parts();
        let _ = file.try_lock();
        Ok(Self { file, path: Some(path), refusal: None })
    }

    pub(super) fn uncached() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, path: None, refusal: None })
    }

    /// What an error should call it.
    pub(crate) fn name(&self) -> PathBuf {
        self.path.as_deref().map_or_else(std::env::temp_dir, Path::to_owned)
    }

    fn leave_cache(&mut self, refusal: io::Error) -> io::Result<()> {
        let mut moved = Self::uncached()?;
        let position = self.file.stream_position()?;
        self.file.rewind()?;
        io::copy(&mut self.file, &mut moved.file)?;
        moved.file.seek(SeekFrom::Start(position))?;
        *self = Self { refusal: Some(refusal), ..moved };
        Ok(())
    }
}

impl Write for IncomingFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.file.write(bytes) {
            Err(cause) if self.path.is_some() && cause.kind() != io::ErrorKind::Interrupted => {
                self.leave_cache(cause)?;
                self.file.write(bytes)
            }
            outcome => outcome,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for IncomingFile {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}
