//! Deduplicates concurrent work, so that each value is computed once for all tasks that need it.

use std::hash::Hash;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;
use tokio::sync::OnceCell;

use crate::Result;
use crate::tasks::guard;

/// A map of shared futures. Errors are stored too, so every caller gets the same error without a
/// retry.
pub(crate) struct OnceMap<K, V>(Mutex<FxHashMap<K, Arc<OnceCell<Result<V>>>>>);

impl<K, V> Default for OnceMap<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash + Clone, V: Clone> OnceMap<K, V> {
    /// Returns the result for `key`. Calls `compute` unless another task has already started it.
    pub(crate) async fn get<F: Future<Output = Result<V>>>(
        &self,
        key: &K,
        compute: impl FnOnce() -> F,
    ) -> Result<V> {
        let cell = guard(&self.0).entry(key.clone()).or_default().clone();
        // Boxing keeps this future small, which matters because most calls find a stored result.
        cell.get_or_init(|| Box::pin(compute())).await.clone()
    }

    /// Returns the value for `key`, if it has already been computed successfully.
    pub(crate) fn peek(&self, key: &K) -> Option<V> {
        guard(&self.0).get(key)?.get()?.clone().ok()
    }

    /// Whether `is_wanted` is true for any value that has been computed successfully.
    pub(crate) fn any(&self, is_wanted: impl Fn(&V) -> bool) -> bool {
        guard(&self.0)
            .values()
            .any(|cell| matches!(cell.get(), Some(Ok(value)) if is_wanted(value)))
    }

    /// Returns every result that has been computed so far.
    pub(crate) fn results(&self) -> Vec<(K, Result<V>)> {
        guard(&self.0)
            .iter()
            .filter_map(|(key, cell)| Some((key.clone(), cell.get()?.clone())))
            .collect()
    }
}
