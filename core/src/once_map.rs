//! Asking each question once, however many tasks want the answer.

use std::hash::Hash;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;
use tokio::sync::OnceCell;

use crate::Result;
use crate::tasks::guard;

/// A map of shared futures. A failure is an answer too, so it is met once and reported alike.
pub(crate) struct OnceMap<K, V>(Mutex<FxHashMap<K, Arc<OnceCell<Result<V>>>>>);

impl<K, V> Default for OnceMap<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash + Clone, V: Clone> OnceMap<K, V> {
    /// The answer for `key`, from `compute` unless another task has it or is getting it.
    pub(crate) async fn get<F: Future<Output = Result<V>>>(
        &self,
        key: &K,
        compute: impl FnOnce() -> F,
    ) -> Result<V> {
        let cell = guard(&self.0).entry(key.clone()).or_default().clone();
        // Boxed, so that the many calls that find an answer do not carry a request's size.
        cell.get_or_init(|| Box::pin(compute())).await.clone()
    }

    /// The answer for `key`, if it has arrived and is a success.
    pub(crate) fn peek(&self, key: &K) -> Option<V> {
        guard(&self.0).get(key)?.get()?.clone().ok()
    }

    /// Whether any answer that has arrived is a success that `is_wanted`.
    pub(crate) fn any(&self, is_wanted: impl Fn(&V) -> bool) -> bool {
        guard(&self.0)
            .values()
            .any(|cell| matches!(cell.get(), Some(Ok(value)) if is_wanted(value)))
    }

    /// Every answer that has arrived.
    pub(crate) fn answers(&self) -> Vec<(K, Result<V>)> {
        guard(&self.0)
            .iter()
            .filter_map(|(key, cell)| Some((key.clone(), cell.get()?.clone())))
            .collect()
    }
}
