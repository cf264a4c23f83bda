//! Caches downloads between commands, and decides when cached data is stale.

mod freshness;
mod incoming;
mod manifests;
mod store;

pub(crate) use freshness::{CacheStamp, Freshness};
pub(crate) use incoming::IncomingFile;
pub(crate) use manifests::ManifestCache;
pub(crate) use store::Cache;
pub use store::Freed;
