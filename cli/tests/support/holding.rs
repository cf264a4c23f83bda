//! Holding responses back, so that a test decides the order of events and the clock does not.

use std::collections::BTreeSet;
use std::sync::Mutex;

use super::{Sandbox, wait_for};

impl Sandbox {
    /// Holds back the responses for the paths that `is_held` accepts, until `is_ready` accepts the set
    /// of paths requested so far. If the command never makes those requests, it times out and fails.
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

    /// Makes a command fail unless it has `count` requests in flight for paths that `is_held` accepts.
    pub fn require_concurrent_requests(&self, count: usize, is_held: fn(&str) -> bool) {
        self.hold_responses(is_held, move |requested| {
            requested.iter().filter(|path| is_held(path)).count() >= count
        });
    }
}
