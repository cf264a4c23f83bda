//! What is kept between commands, and when it is fresh.

mod freshness;
mod manifests;
mod seal;
mod store;

pub(crate) use freshness::{CacheStamp, Freshness};
pub(crate) use manifests::ManifestCache;
pub use store::Freed;
pub(crate) use store::{Cache, IncomingFile};
