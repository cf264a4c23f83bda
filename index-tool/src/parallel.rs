//! Blocking work on several threads.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use kerpin_core::Result;
use kerpin_core::internal::tasks::guard;

/// Does `work` for each item, `width` at a time, and gives the results in order. A failure stops the rest.
pub(crate) fn in_parallel<I: Sync, T: Send>(
    width: usize,
    items: &[I],
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let worker = || {
        loop {
            let position = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(position) else { return };
            let outcome = work(item);
            if outcome.is_err() {
                next.store(items.len(), Ordering::Relaxed);
            }
            guard(&done).push((position, outcome));
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..width.min(items.len()) {
            // This thread does the share of one that cannot be started.
            let _ = std::thread::Builder::new().spawn_scoped(scope, worker);
        }
        worker();
    });
    let mut done = std::mem::take(&mut *guard(&done));
    done.sort_by_key(|(position, _)| *position);
    done.into_iter().map(|(_, outcome)| outcome).collect()
}
