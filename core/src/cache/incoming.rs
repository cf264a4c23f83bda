//! Writes a new cache entry, and falls back to a temporary file if the cache's disk fills up.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

/// A file that is being written. Its lock distinguishes it from the leftovers of a killed process.
pub(crate) struct IncomingFile {
    pub(crate) file: File,
    /// `None` for an unnamed file in the system's temporary directory.
    pub(super) path: Option<TempPath>,
    /// The write error that caused the file to be moved out of the cache.
    pub(super) write_error: Option<io::Error>,
}

impl IncomingFile {
    /// Creates a file in the cache's `directory`, with the permissions that the umask allows.
    pub(super) fn in_cache(directory: &Path) -> io::Result<Self> {
        let create =
            |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let named: NamedTempFile = tempfile::Builder::new().make_in(directory, create)?;
        let (file, path) = named.into_parts();
        let _ = file.try_lock();
        Ok(Self { file, path: Some(path), write_error: None })
    }

    pub(super) fn uncached() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, path: None, write_error: None })
    }

    /// Returns the path to show in error messages.
    pub(crate) fn name(&self) -> PathBuf {
        self.path.as_deref().map_or_else(std::env::temp_dir, Path::to_owned)
    }

    fn move_out_of_cache(&mut self, write_error: io::Error) -> io::Result<()> {
        let mut moved = Self::uncached()?;
        let position = self.file.stream_position()?;
        self.file.rewind()?;
        io::copy(&mut self.file, &mut moved.file)?;
        moved.file.seek(SeekFrom::Start(position))?;
        *self = Self { write_error: Some(write_error), ..moved };
        Ok(())
    }
}

impl Write for IncomingFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.file.write(bytes) {
            Err(cause) if self.path.is_some() && cause.kind() != io::ErrorKind::Interrupted => {
                self.move_out_of_cache(cause)?;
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
