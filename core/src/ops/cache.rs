//! Implements the `cache` commands, which locate and clean the cache.

use std::path::PathBuf;
use std::time::Duration;

use crate::cache::Freed;
use crate::{Result, Session};

/// Returns the directory of the cache, whether or not the directory exists yet.
pub fn cache_dir(session: &Session) -> Result<PathBuf> {
    Ok(session.client.cache.root()?.to_owned())
}

/// Removes every entry of the cache.
pub fn clean_cache(session: &Session) -> Result<Freed> {
    session.client.cache.clean()
}

/// Removes the entries that are corrupt, belong to another version of Kerpin, or have not been used
/// for `age`.
pub fn prune_cache(session: &Session, age: Duration) -> Result<Freed> {
    session.client.cache.prune(age)
}
