//! What is kept between commands, and when it is fresh.

mod freshness;
mod manifests;
mod seal;
mod store;

pub(crate) use freshness::{CacheStamp, Freshness};
pub(crate) use manifests::ManifestCache;
pub(crate) use store::IncomingFile;
pub use store::{Cache, Freed};
