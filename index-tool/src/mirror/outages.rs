//! Lets a mirror continue after one request fails, but not against a source that is down.

use std::sync::{Arc, Mutex};

use kerpin_core::internal::tasks::guard;
use kerpin_core::{Error, Result};

/// Each failure takes seconds of retries, so no request is sent after this many failures in a row.
const MAX_CONSECUTIVE_OUTAGES: usize = 64;

/// A circuit breaker for the requests of one step.
#[derive(Clone, Default)]
pub(super) struct CircuitBreaker(Arc<Mutex<Vec<Error>>>);

impl CircuitBreaker {
    /// Runs `request`, or returns the last outage if there were too many in a row.
    pub(super) async fn run<T>(&self, request: impl Future<Output = Result<T>>) -> Result<T> {
        if let Some(last) = guard(&self.0).get(MAX_CONSECUTIVE_OUTAGES - 1) {
            return Err(last.clone());
        }
        let outcome = request.await;
        match &outcome {
            Err(error) if error.is_outage() => guard(&self.0).push(error.clone()),
            _ => guard(&self.0).clear(),
        }
        outcome
    }
}
