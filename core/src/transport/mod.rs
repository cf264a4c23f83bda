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
mod throttle;
mod tls;

pub(crate) use api::Call;
pub use cache::{Cache, CacheMode, Freed};
pub use client::{Client, NetworkSettings};
pub use download::VerifiedArchive;
pub(crate) use facts::Facts;
pub use fetch::Opened;
pub use freshness::Freshness;
pub use index_url::IndexUrl;
pub(crate) use index_url::PUBLIC_INDEX;
