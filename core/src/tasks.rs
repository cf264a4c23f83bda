//! Runs jobs concurrently, with results that do not depend on timing.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{Builder, Scope};

use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::{Error, ErrorKind, Result};

/// Runs `jobs`, `limit` at a time, and returns their results in order.
///
/// The first error cancels the remaining jobs. An `Offline` error does not, so that the final error
/// can list everything that is missing from the cache.
pub async fn all<T: Send + 'static>(
    jobs: impl IntoIterator<Item = impl Future<Output = Result<T>> + Send + 'static>,
    limit: usize,
) -> Result<Vec<T>> {
    let slots = Arc::new(Semaphore::new(limit));
    let mut tasks = JoinSet::new();
    for (position, job) in jobs.into_iter().enumerate() {
        let slots = slots.clone();
        tasks.spawn(async move {
            let _slot = slots.acquire().await;
            (position, job.await)
        });
    }
    let (mut done, mut failed) = (Vec::new(), Vec::new());
    while let Some(joined) = tasks.join_next().await {
        match joined {
            Ok((position, Ok(value))) => done.push((position, value)),
            Ok((position, Err(error))) => {
                if *error.kind() != ErrorKind::Offline {
                    tasks.abort_all();
                }
                failed.push((position, error));
            }
            Err(cause) if cause.is_cancelled() => {}
            Err(cause) => return Err(cause.into()),
        }
    }
    // Report a digest mismatch ahead of any other error, so that it is never hidden.
    failed.sort_by_key(|(position, error)| {
        let is_mismatch = matches!(error.kind(), ErrorKind::DigestMismatch(_));
        (!is_mismatch, *error.kind() == ErrorKind::Offline, *position)
    });
    match failed.first() {
        Some((_, error)) if *error.kind() == ErrorKind::Offline => {
            Err(not_cached(failed.iter().map(|(_, error)| error.message())))
        }
        Some((_, error)) => Err(error.clone()),
        None => {
            done.sort_by_key(|(position, _)| *position);
            Ok(done.into_iter().map(|(_, value)| value).collect())
        }
    }
}

/// Returns an error that lists everything that `--offline` needs and the cache does not have.
pub(crate) fn not_cached<T: std::fmt::Display>(missing: impl IntoIterator<Item = T>) -> Error {
    let error = Error::offline("Kerpin is offline, and the following data is not in the cache");
    missing.into_iter().fold(error, Error::detail)
}

/// Runs disk or CPU work on a blocking thread, so that it does not stall network I/O.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
}

/// Locks a mutex, ignoring poisoning. Use it only for data that stays valid after a panic.
pub fn guard<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts `work` on a thread, and returns a function that waits for the result. If the thread could
/// not start or panicked, that function runs `work` itself.
pub(crate) fn in_background<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl Fn() -> T + Copy + Send + 'scope,
) -> impl FnOnce() -> T {
    let thread = Builder::new().spawn_scoped(scope, work);
    move || thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(work)
}
