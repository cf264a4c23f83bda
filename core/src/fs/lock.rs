//! Locking a folder against other commands.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

use crate::error::IoContext;
use crate::{Progress, Result};

const POLL: Duration = Duration::from_millis(10);

/// The sole right to write in a folder. The system releases it when the process ends, however.
#[derive(Debug)]
pub struct FolderLock {
    _held: File,
}

impl FolderLock {
    /// The file that is locked where a folder cannot be.
    pub const FILE: &str = ".kerpin.lock";

    /// Waits for the folder, blocking the thread.
    pub fn acquire(folder: &Path, progress: &dyn Progress) -> Result<Self> {
        let (file, is_locked) = open_and_try(folder, progress)?;
        if !is_locked {
            file.lock().at("lock", folder)?;
        }
        Ok(Self { _held: file })
    }

    /// Waits for the folder without blocking, since the holder may be a task on this very thread.
    pub async fn acquire_async(folder: &Path, progress: &dyn Progress) -> Result<Self> {
        let (file, mut is_locked) = open_and_try(folder, progress)?;
        while !is_locked {
            // Polling, unlike a thread that waits, leaves nothing behind if the caller gives up.
            tokio::time::sleep(POLL).await;
            is_locked = try_lock(&file).at("lock", folder)?;
        }
        Ok(Self { _held: file })
    }
}

/// Opens what stands for the folder, and says whether it could be locked at once.
fn open_and_try(folder: &Path, progress: &dyn Progress) -> Result<(File, bool)> {
    let attempt = |file: File| try_lock(&file).map(|is_locked| (file, is_locked));
    let lock_file =
        || File::options().append(true).read(true).create(true).open(folder.join(FolderLock::FILE));
    // Locking the folder itself leaves no file behind, but Windows and NFS cannot do that.
    let opened = File::open(folder).and_then(attempt).or_else(|_| lock_file().and_then(attempt));
    let (file, is_locked) = opened.at("lock", folder)?;
    if !is_locked {
        progress
            .notice(&format!("Waiting for another command to finish in `{}`", folder.display()));
    }
    Ok((file, is_locked))
}

fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(cause)) => Err(cause),
    }
}
