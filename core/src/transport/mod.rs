//! Bytes from a URL, a folder or a repository.

mod api;
mod cache;
mod client;
mod credentials;
mod download;
mod facts;
mod failure;
mod fetch;
mod freshness;
mod git;
mod http;
mod index_url;
pub(crate) mod logins;
mod tls;
mod window;

pub(crate) use api::ApiCall;
pub use cache::{Cache, CacheMode, Freed};
pub use client::{Client, NetworkSettings};
pub use download::VerifiedArchive;
pub(crate) use facts::ManifestCache;
pub use fetch::PinnedProject;
pub use freshness::Freshness;
pub use index_url::IndexUrl;
pub(crate) use index_url::PUBLIC_INDEX;
