//! Ending a request whose body stalls, or only drips.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};

/// Each byte buys a body this much time, so one of less than 1,000 bytes a second runs out.
const TIME_A_BYTE: Duration = Duration::from_millis(1);

pub(super) struct SlowBody(Option<Arc<AtomicBool>>);

impl SlowBody {
    /// Makes the body of `request` fail once it has fallen `timeout` behind.
    pub(super) fn watch(request: Request, timeout: Duration) -> (Request, Self) {
        if request.body().is_end_stream() {
            return (request, Self(None));
        }
        let timed_out = Arc::new(AtomicBool::new(false));
        let watched = request.map(|body| {
            let start = Some((body.into_data_stream(), timeout, timed_out.clone()));
            let pieces = stream::unfold(start, move |state| async move {
                let (mut pieces, credit, timed_out) = state?;
                let deadline = Instant::now() + credit;
                let Ok(piece) = timeout_at(deadline, pieces.next()).await else {
                    timed_out.store(true, Ordering::Relaxed);
                    return Some((
                        Err(axum::Error::new(io::Error::from(io::ErrorKind::TimedOut))),
                        None,
                    ));
                };
                let piece = piece?;
                let length = piece
                    .as_ref()
                    .map_or(0, |bytes| u32::try_from(bytes.len()).unwrap_or(u32::MAX));
                let credit =
                    deadline.saturating_duration_since(Instant::now()) + TIME_A_BYTE * length;
                Some((piece, Some((pieces, credit.min(timeout), timed_out))))
            });
            Body::from_stream(pieces.fuse())
        });
        (watched, Self(Some(timed_out)))
    }

    pub(super) fn timed_out(&self) -> bool {
        self.0.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }
}
