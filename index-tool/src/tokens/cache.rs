//! Keeps the parsed contents of a tokens or sessions file, so that not every request parses it.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use kerpin_core::Result;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::tasks::guard;

use super::storage::Storage;

/// How long cached contents are used. A revoked token may still work for this long.
pub(super) const CACHE_DURATION: Duration = Duration::from_secs(2);

pub(super) struct CachedFile<T> {
    pub(super) storage: Storage,
    parse: fn(&Text) -> Result<T>,
    last_read: Mutex<Option<LastRead<T>>>,
}

struct LastRead<T> {
    started: Instant,
    text: String,
    contents: Arc<T>,
}

impl<T> CachedFile<T> {
    pub(super) fn new(storage: Storage, parse: fn(&Text) -> Result<T>) -> Self {
        Self { storage, parse, last_read: Mutex::default() }
    }

    /// Returns the cached contents, if they are at most `max_age` old.
    pub(super) fn cached(&self, max_age: Duration) -> Option<Arc<T>> {
        let last_read = guard(&self.last_read);
        last_read.as_ref().filter(|it| it.started.elapsed() < max_age).map(|it| it.contents.clone())
    }

    /// Returns contents that are at most `max_age` old, or `None` if the file does not exist.
    pub(super) fn read(&self, max_age: Duration) -> Result<Option<Arc<T>>> {
        if let Some(contents) = self.cached(max_age) {
            return Ok(Some(contents));
        }
        let started = Instant::now();
        let Some(text) = self.storage.read()? else {
            self.invalidate();
            return Ok(None);
        };
        let mut last_read = guard(&self.last_read);
        if let Some(last) = last_read.as_mut().filter(|last| last.text == text.as_str()) {
            last.started = started;
            return Ok(Some(last.contents.clone()));
        }
        let (contents, text) = (Arc::new((self.parse)(&text)?), text.as_str().to_owned());
        *last_read = Some(LastRead { started, text, contents: contents.clone() });
        Ok(Some(contents))
    }

    pub(super) fn invalidate(&self) {
        *guard(&self.last_read) = None;
    }
}
