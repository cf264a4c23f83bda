//! Taking turns, between processes and between threads.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;

use crate::error::IoContext;
use crate::{Progress, Result};

/// The sole right to write in a folder. The system releases it when the process ends, however.
#[derive(Debug)]
pub struct FolderLock {
    _held: File,
}

impl FolderLock {
    /// The file that is locked where a folder cannot be.
    pub const FILE: &str = ".kerpin.lock";

    /// Waits for the folder.
    pub fn acquire(folder: &Path, progress: &dyn Progress) -> Result<Self> {
        let lock = |file: File| -> io::Result<Self> {
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::Error(cause)) => return Err(cause),
                Err(TryLockError::WouldBlock) => {
                    progress.notice(&format!(
                        "Waiting for another command to finish in `{}`",
                        folder.display()
                    ));
                    file.lock()?;
                }
            }
            Ok(Self { _held: file })
        };
        // Locking the folder itself leaves no file behind, but Windows and NFS cannot do that.
        File::open(folder)
            .and_then(lock)
            .or_else(|_| {
                File::options()
                    .append(true)
                    .read(true)
                    .create(true)
                    .open(folder.join(Self::FILE))
                    .and_then(lock)
            })
            .at("lock", folder)
    }
}
