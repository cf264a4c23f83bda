//! Work that lookups share while they run at the same time, and that is forgotten after the last.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use crate::tasks::guard;

/// Empty until whoever first locks it has done the work.
type Slot<T> = tokio::sync::Mutex<Option<T>>;

pub(super) struct SharedWork<T>(Mutex<HashMap<String, Weak<Slot<T>>>>);

impl<T> SharedWork<T> {
    pub(super) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(super) fn join(&self, key: String) -> Arc<Slot<T>> {
        let mut slots = guard(&self.0);
        let known = slots.entry(key).or_default();
        let slot = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&slot);
        slot
    }
}
