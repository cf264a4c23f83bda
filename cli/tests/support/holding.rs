//! Delays responses, so that the order of events in a test does not depend on timing.

use std::collections::BTreeSet;
use std::sync::Mutex;

use super::{Sandbox, wait_for};

impl Sandbox {
    /// Delays the responses for the paths that `is_held` accepts, until `is_ready` accepts the set
    /// of paths requested so far. A command that never makes those requests times out and fails.
    pub fn hold_responses(
        &self,
        is_held: impl Fn(&str) -> bool + Send + Sync + 'static,
        is_ready: impl Fn(&BTreeSet<String>) -> bool + Send + Sync + 'static,
    ) {
        let requested = Mutex::new(BTreeSet::new());
        self.server.intercept(move |request, reply| {
            requested.lock().unwrap().insert(request.path.clone());
            if is_held(&request.path) {
                wait_for(|| is_ready(&requested.lock().unwrap()).then_some(()));
            }
            reply
        });
    }

    /// Makes a command fail unless it sends `count` concurrent requests that `is_held` accepts.
    pub fn require_concurrent_requests(&self, count: usize, is_held: fn(&str) -> bool) {
        self.hold_responses(is_held, move |requested| {
            requested.iter().filter(|path| is_held(path)).count() >= count
        });
    }
}
