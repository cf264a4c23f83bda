//! What is kept between commands, and when it is fresh.

mod freshness;
mod incoming;
mod manifests;
mod store;

pub(crate) use freshness::{CacheStamp, Freshness};
pub(crate) use incoming::IncomingFile;
pub(crate) use manifests::ManifestCache;
pub(crate) use store::Cache;
pub use store::Freed;
