//! Locks a directory, so that only one command uses it at a time.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::runtime::{self, Handle, RuntimeFlavor};

use super::paths::{is_absent, is_same};
use crate::error::is_sharing_violation;
use crate::tasks::guard;
use crate::{Error, ErrorKind, Progress, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long to wait before reporting a deadlock. During this time, another thread may complete the
/// future that holds the lock, or the last blocking task of a finished future may end.
const DEADLOCK_GRACE: Duration = Duration::from_secs(2);

/// The locks that futures of this process hold.
static ASYNC_HOLDERS: Mutex<Vec<Weak<AsyncHolder>>> = Mutex::new(Vec::new());

/// The thread, task and runtime of a future that holds a lock. The future cannot release the lock
/// while they are blocked.
#[derive(Debug)]
struct AsyncHolder {
    directory: PathBuf,
    thread: ThreadId,
    task: Option<tokio::task::Id>,
    /// The futures of a single-threaded runtime move to whichever thread drives that runtime.
    runtime: Option<runtime::Id>,
}

impl AsyncHolder {
    fn register(directory: &Path) -> Arc<Self> {
        let holder = Arc::new(Self {
            directory: directory.to_owned(),
            thread: thread::current().id(),
            task: tokio::task::try_id(),
            runtime: single_threaded_runtime(),
        });
        let mut holders = guard(&ASYNC_HOLDERS);
        holders.retain(|other| other.strong_count() > 0);
        holders.push(Arc::downgrade(&holder));
        holder
    }

    /// Whether the future that has locked `directory` needs the current thread or task to finish.
    fn would_deadlock(directory: &Path) -> bool {
        let task = tokio::task::try_id();
        let runtime = if is_polling_a_future() { single_threaded_runtime() } else { None };
        guard(&ASYNC_HOLDERS).iter().filter_map(Weak::upgrade).any(|holder| {
            let is_current = holder.thread == thread::current().id()
                || (task.is_some() && holder.task == task)
                || (runtime.is_some() && holder.runtime == runtime);
            is_current && is_same(&holder.directory, directory)
        })
    }
}

fn single_threaded_runtime() -> Option<runtime::Id> {
    let handle = Handle::try_current().ok()?;
    (handle.runtime_flavor() == RuntimeFlavor::CurrentThread).then(|| handle.id())
}

/// Distinguishes a runtime's own thread from a `spawn_blocking` thread, which has the same handle.
///
/// Tokio has no function for this. However, it limits the cooperative scheduling budget only while
/// it polls a future, so this function checks whether the budget can be exhausted.
fn is_polling_a_future() -> bool {
    (0..1024).any(|_| tokio::task::consume_budget().now_or_never().is_none())
}

/// Why a directory is locked. The purpose decides what happens if the file system has no locks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockPurpose {
    /// Reading a project. Without locks, the command continues silently.
    Read,
    /// Writing a project or other files of one user. Without locks, the command prints a warning
    /// and continues.
    Write,
    /// Reading an index. Without locks, the command continues silently.
    ReadIndex,
    /// Writing an index, which other machines may share. Without locks, the command fails.
    WriteIndex,
}

/// An exclusive lock on a directory. The operating system releases the lock when the process ends,
/// even if the process is killed.
#[derive(Debug)]
pub struct DirectoryLock {
    /// A lock file to delete when the lock is released.
    temporary_file: Option<PathBuf>,
    _locked_files: Vec<File>,
    _holder: Option<Arc<AsyncHolder>>,
}

impl DirectoryLock {
    /// The name of the lock file. An index always uses this file, and a project uses it if the
    /// directory itself cannot be locked.
    pub const FILE: &str = ".kerpin.lock";

    /// Locks the directory, and blocks the thread until the lock is available.
    ///
    /// Fails after a short wait if a future on this thread holds the lock, because that future
    /// might never be able to release it.
    pub fn acquire(
        directory: &Path,
        purpose: LockPurpose,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut waiter = Waiter { directory, purpose, progress, has_waited: false };
        let started = Instant::now();
        loop {
            match waiter.try_acquire()? {
                Some(lock) => return Ok(lock),
                None if started.elapsed() > DEADLOCK_GRACE
                    && AsyncHolder::would_deadlock(directory) =>
                {
                    return Err(deadlock(directory));
                }
                None => thread::sleep(POLL_INTERVAL),
            }
        }
    }

    /// Locks the directory without blocking the thread, because a task on the same thread may hold
    /// the lock.
    pub async fn acquire_async(
        directory: &Path,
        purpose: LockPurpose,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut waiter = Waiter { directory, purpose, progress, has_waited: false };
        loop {
            match waiter.try_acquire()? {
                Some(mut lock) => {
                    lock._holder = Some(AsyncHolder::register(directory));
                    return Ok(lock);
                }
                // Poll for the lock. A blocked thread would keep waiting after the caller cancels.
                None => tokio::time::sleep(POLL_INTERVAL).await,
            }
        }
    }

    fn from_files(files: impl IntoIterator<Item = File>) -> Self {
        Self { temporary_file: None, _locked_files: files.into_iter().collect(), _holder: None }
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        if let Some(path) = &self.temporary_file {
            let _ = std::fs::remove_file(path);
        }
    }
}

fn deadlock(directory: &Path) -> Error {
    Error::input(format!(
        "`{}` is locked by an async operation on this thread",
        directory.display()
    ))
    .detail("that operation cannot finish while a synchronous operation waits for the lock")
    .hint("await the async operation first, or call the synchronous one in `spawn_blocking`")
}

struct Waiter<'a> {
    directory: &'a Path,
    purpose: LockPurpose,
    progress: &'a dyn Progress,
    has_waited: bool,
}

impl Waiter<'_> {
    /// Tries to lock the directory once. Returns `None` if another command holds the lock.
    fn try_acquire(&mut self) -> Result<Option<DirectoryLock>> {
        let shown = self.directory.display();
        let outcome = match self.purpose {
            LockPurpose::Read | LockPurpose::Write => lock_project(self.directory),
            LockPurpose::ReadIndex => lock_index(self.directory, false),
            LockPurpose::WriteIndex => lock_index(self.directory, true),
        };
        let cause = match outcome {
            Ok(lock) => return Ok(Some(lock)),
            Err(TryLockError::Error(cause)) => cause,
            Err(TryLockError::WouldBlock) => {
                if !std::mem::replace(&mut self.has_waited, true) {
                    self.progress
                        .notice(&format!("Waiting for another command to finish in `{shown}`"));
                }
                return Ok(None);
            }
        };
        let is_read_only = matches!(
            cause.kind(),
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem
        );
        match self.purpose {
            _ if is_absent(&cause) => return Err(Error::io("lock", self.directory, &cause)),
            LockPurpose::WriteIndex
                if is_read_only || cause.kind() == io::ErrorKind::StorageFull =>
            {
                return Err(Error::io("lock", &self.directory.join(DirectoryLock::FILE), &cause));
            }
            LockPurpose::WriteIndex => {
                let error =
                    Error::new(ErrorKind::Io, format!("could not lock the index `{shown}`"));
                return Err(error
                    .caused_by(cause)
                    .detail("without a lock, concurrent writers could lose a release")
                    .hint("enable file locking on that file system")
                    .hint("or publish to `kerpin index serve` on the machine that has the disk"));
            }
            // A read-only directory cannot be modified, so it needs no lock and no warning.
            LockPurpose::Write if !is_read_only => self.progress.warning(&format!(
                "`{shown}` cannot be locked ({cause}), so run only one command at a time in this \
                 directory"
            )),
            LockPurpose::Write | LockPurpose::Read | LockPurpose::ReadIndex => {}
        }
        Ok(Some(DirectoryLock::from_files(None)))
    }
}

/// Locks the directory itself. Returns `None` if that is not supported, such as on Windows.
fn lock_directory_itself(directory: &Path) -> Result<Option<File>, TryLockError> {
    let Ok(file) = File::open(directory) else { return Ok(None) };
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::Error(_)) => Ok(None),
        Err(busy) => Err(busy),
    }
}

/// Locks an index, using a lock file that is never deleted.
///
/// A lock on a directory is visible only on this machine, so it cannot protect a shared index. The
/// directory is locked as well, because Kerpin 0.1.0 locks only the directory.
fn lock_index(directory: &Path, may_create: bool) -> Result<DirectoryLock, TryLockError> {
    let directory_handle = lock_directory_itself(directory)?;
    let path = directory.join(DirectoryLock::FILE);
    #[cfg(unix)]
    if may_create
        && File::create_new(&path).is_ok()
        && let Ok(metadata) = directory.metadata()
    {
        // NFS can only lock a file that is open for writing. Make the file writable for every user
        // who can write to the directory.
        super::set_mode(&path, std::os::unix::fs::MetadataExt::mode(&metadata) & 0o666 | 0o644);
    }
    let writable = File::options()
        .read(true)
        .append(true)
        .create(may_create && !path.is_symlink())
        .open(&path);
    let file = match writable.or_else(|cause| File::open(&path).map_err(|_| cause)) {
        Ok(file) => file,
        Err(cause) if is_sharing_violation(&cause) => return Err(TryLockError::WouldBlock),
        Err(_) if !may_create => return Ok(DirectoryLock::from_files(directory_handle)),
        Err(cause) => return Err(TryLockError::Error(cause)),
    };
    file.try_lock()?;
    Ok(DirectoryLock::from_files(directory_handle.into_iter().chain([file])))
}

/// Locks a project, without leaving a lock file in the user's directory afterwards.
#[cfg(unix)]
fn lock_project(directory: &Path) -> Result<DirectoryLock, TryLockError> {
    use std::os::unix::fs::MetadataExt;

    if let Some(directory_handle) = lock_directory_itself(directory)? {
        return Ok(DirectoryLock::from_files([directory_handle]));
    }
    let path = directory.join(DirectoryLock::FILE);
    let file = File::options()
        .read(true)
        .append(true)
        .create(!path.is_symlink())
        .open(&path)
        .map_err(TryLockError::Error)?;
    if let Err(failure) = file.try_lock() {
        if matches!(failure, TryLockError::Error(_)) {
            let _ = std::fs::remove_file(&path);
        }
        return Err(failure);
    }
    // The previous holder may have deleted the file after this process opened it.
    match (file.metadata(), path.metadata()) {
        (Ok(locked), Ok(on_disk)) if locked.ino() == on_disk.ino() => Ok(DirectoryLock {
            temporary_file: Some(path),
            _locked_files: vec![file],
            _holder: None,
        }),
        _ => Err(TryLockError::WouldBlock),
    }
}

/// Locks a project by opening a file exclusively. Windows deletes the file when it is closed.
#[cfg(windows)]
fn lock_project(directory: &Path) -> Result<DirectoryLock, TryLockError> {
    use std::os::windows::fs::OpenOptionsExt;

    const DELETE_ON_CLOSE: u32 = 0x0400_0000;
    let mut options = File::options();
    options.read(true).write(true).create(true).share_mode(0).custom_flags(DELETE_ON_CLOSE);
    let mut retries = 0;
    loop {
        match options.open(directory.join(DirectoryLock::FILE)) {
            Ok(file) => return Ok(DirectoryLock::from_files([file])),
            Err(cause) if is_sharing_violation(&cause) => return Err(TryLockError::WouldBlock),
            // Access is also denied briefly while the previous holder's file is being deleted.
            Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied && retries < 10 => {
                retries += 1;
                thread::sleep(POLL_INTERVAL);
            }
            Err(cause) => return Err(TryLockError::Error(cause)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::is_polling_a_future;

    #[tokio::test]
    async fn only_the_thread_of_the_runtime_polls_a_future() {
        assert!(is_polling_a_future());
        assert!(tokio::spawn(async { is_polling_a_future() }).await.unwrap());
        assert!(!tokio::task::spawn_blocking(is_polling_a_future).await.unwrap());
        assert!(!std::thread::spawn(is_polling_a_future).join().unwrap());
    }
}
