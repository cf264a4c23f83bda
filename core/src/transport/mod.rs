//! Bytes from a URL, a folder or a repository.

mod cache;
mod client;
mod credentials;
mod download;
mod failure;
mod fetch;
mod freshness;
mod git;
mod http;
mod index_url;
mod throttle;
mod tls;

pub use cache::{Cache, CacheMode, Freed};
pub use client::{Client, NetworkSettings};
pub use download::VerifiedArchive;
pub use fetch::Opened;
pub use freshness::Freshness;
pub use index_url::IndexUrl;
