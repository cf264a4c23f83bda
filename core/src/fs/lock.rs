//! Locking a directory against other commands.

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

const POLL: Duration = Duration::from_millis(10);
/// How long to wait before reporting a deadlock. Another thread may still finish the future that has
/// the lock, or the last blocking task of a future that has ended.
const DEADLOCK_GRACE: Duration = Duration::from_secs(2);

/// The locks that futures of this process hold.
static ASYNC_HOLDERS: Mutex<Vec<Weak<AsyncHolder>>> = Mutex::new(Vec::new());

/// Where a future that holds a lock runs. It cannot release the lock while that place is blocked.
#[derive(Debug)]
struct AsyncHolder {
    directory: PathBuf,
    thread: ThreadId,
    task: Option<tokio::task::Id>,
    /// A single-threaded runtime takes its futures along when another thread starts to drive it.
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

    /// Whether the future that holds `folder` needs the current thread or task in order to finish.
    fn would_deadlock(directory: &Path) -> bool {
        let task = tokio::task::try_id();
        let runtime = if is_polling_a_future() { single_threaded_runtime() } else { None };
        guard(&ASYNC_HOLDERS).iter().filter_map(Weak::upgrade).any(|holder| {
            let is_here = holder.thread == thread::current().id()
                || (task.is_some() && holder.task == task)
                || (runtime.is_some() && holder.runtime == runtime);
            is_here && is_same(&holder.directory, directory)
        })
    }
}

fn single_threaded_runtime() -> Option<runtime::Id> {
    let handle = Handle::try_current().ok()?;
    (handle.runtime_flavor() == RuntimeFlavor::CurrentThread).then(|| handle.id())
}

/// Tells a runtime's own thread from one of `spawn_blocking`, which has the same handle. Tokio has no
/// function for that, but it gives a limited budget only to a future that it is polling.
fn is_polling_a_future() -> bool {
    (0..1024).any(|_| tokio::task::consume_budget().now_or_never().is_none())
}

/// Why a directory is locked, which decides what happens on a volume that has no locks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockPurpose {
    /// To read a project: it goes on in silence.
    Read,
    /// To write a project or other files of one user: it goes on with a warning.
    Write,
    /// To read an index: it goes on in silence.
    ReadIndex,
    /// To write an index, which other machines may share: it refuses.
    WriteIndex,
}

/// The sole right to write in a directory. The system releases it when the process ends, however.
#[derive(Debug)]
pub struct DirectoryLock {
    /// A lock file that goes with the lock.
    leftover: Option<PathBuf>,
    _held: Vec<File>,
    _holder: Option<Arc<AsyncHolder>>,
}

impl DirectoryLock {
    /// The file that is locked in an index, and wherever a directory itself cannot be.
    pub const FILE: &str = ".kerpin.lock";

    /// Waits for the directory, blocking the thread. It fails after a short wait if a future on
    /// this thread has the directory, because that wait might never end.
    pub fn acquire(
        directory: &Path,
        purpose: LockPurpose,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut waiter = Waiter { directory, purpose, progress, has_waited: false };
        let started = Instant::now();
        loop {
            match waiter.attempt()? {
                Some(lock) => return Ok(lock),
                None if started.elapsed() > DEADLOCK_GRACE
                    && AsyncHolder::would_deadlock(directory) =>
                {
                    return Err(deadlock(directory));
                }
                None => thread::sleep(POLL),
            }
        }
    }

    /// Waits for the directory without blocking, since the holder may be a task on this very thread.
    pub async fn acquire_async(
        directory: &Path,
        purpose: LockPurpose,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut waiter = Waiter { directory, purpose, progress, has_waited: false };
        loop {
            match waiter.attempt()? {
                Some(mut lock) => {
                    lock._holder = Some(AsyncHolder::register(directory));
                    return Ok(lock);
                }
                // Polling, unlike a thread that waits, leaves nothing behind if the caller gives up.
                None => tokio::time::sleep(POLL).await,
            }
        }
    }

    fn holding(files: impl IntoIterator<Item = File>) -> Self {
        Self { leftover: None, _held: files.into_iter().collect(), _holder: None }
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        if let Some(path) = &self.leftover {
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
    /// `None` while another command has the directory.
    fn attempt(&mut self) -> Result<Option<DirectoryLock>> {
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
                return Err(error.caused_by(cause).detail("without a lock, two publishers could lose a release").hint(
                    "turn on locking for that volume, or publish through `kerpin index serve` on the machine that has the disk",
                ));
            }
            // Where nothing can be written, there is nothing to guard.
            LockPurpose::Write if !is_read_only => self.progress.warning(&format!(
                "`{shown}` cannot be locked ({cause}), so run one command at a time in it"
            )),
            LockPurpose::Write | LockPurpose::Read | LockPurpose::ReadIndex => {}
        }
        Ok(Some(DirectoryLock::holding(None)))
    }
}

/// `None` where a directory cannot be locked, as on Windows.
fn lock_directory_itself(directory: &Path) -> Result<Option<File>, TryLockError> {
    let Ok(file) = File::open(directory) else { return Ok(None) };
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::Error(_)) => Ok(None),
        Err(busy) => Err(busy),
    }
}

/// A lock on a directory holds only on this machine, so an index's lock is on a file, which stays. The
/// directory is locked too, because Kerpin 0.1.0 locks only that.
fn lock_index(directory: &Path, may_create: bool) -> Result<DirectoryLock, TryLockError> {
    let itself = lock_directory_itself(directory)?;
    let path = directory.join(DirectoryLock::FILE);
    #[cfg(unix)]
    if may_create
        && File::create_new(&path).is_ok()
        && let Ok(found) = directory.metadata()
    {
        // NFS locks only a file that is open for writing, so whoever may write the directory may write it.
        super::set_mode(&path, std::os::unix::fs::MetadataExt::mode(&found) & 0o666 | 0o644);
    }
    let writable = File::options()
        .read(true)
        .append(true)
        .create(may_create && !path.is_symlink())
        .open(&path);
    let file = match writable.or_else(|cause| File::open(&path).map_err(|_| cause)) {
        Ok(file) => file,
        Err(cause) if is_sharing_violation(&cause) => return Err(TryLockError::WouldBlock),
        Err(_) if !may_create => return Ok(DirectoryLock::holding(itself)),
        Err(cause) => return Err(TryLockError::Error(cause)),
    };
    file.try_lock()?;
    Ok(DirectoryLock::holding(itself.into_iter().chain([file])))
}

/// Leaves no file behind in the user's directory.
#[cfg(unix)]
fn lock_project(directory: &Path) -> Result<DirectoryLock, TryLockError> {
    use std::os::unix::fs::MetadataExt;

    if let Some(itself) = lock_directory_itself(directory)? {
        return Ok(DirectoryLock::holding([itself]));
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
    // The last holder may have removed the file after it was opened here.
    match (file.metadata(), path.metadata()) {
        (Ok(held), Ok(named)) if held.ino() == named.ino() => {
            Ok(DirectoryLock { leftover: Some(path), _held: vec![file], _holder: None })
        }
        _ => Err(TryLockError::WouldBlock),
    }
}

/// The lock is a file that is shared with nobody, and that Windows deletes once it is closed.
#[cfg(windows)]
fn lock_project(directory: &Path) -> Result<DirectoryLock, TryLockError> {
    use std::os::windows::fs::OpenOptionsExt;

    const DELETE_ON_CLOSE: u32 = 0x0400_0000;
    let mut options = File::options();
    options.read(true).write(true).create(true).share_mode(0).custom_flags(DELETE_ON_CLOSE);
    let mut refusals = 0;
    loop {
        match options.open(directory.join(DirectoryLock::FILE)) {
            Ok(file) => return Ok(DirectoryLock::holding([file])),
            Err(cause) if is_sharing_violation(&cause) => return Err(TryLockError::WouldBlock),
            // Access is also denied for a moment while the last holder's file is being deleted.
            Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied && refusals < 10 => {
                refusals += 1;
                thread::sleep(POLL);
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
