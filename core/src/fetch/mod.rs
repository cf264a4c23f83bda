//! A project's bytes from an archive, a folder or a repository: first hashed, then verified.

mod archive;
mod capped;
mod client;
mod folder;
mod git;
mod git_source;
mod open;
mod project;
mod shared_work;
mod spec;
mod stored;
mod verified;

pub(crate) use capped::Capped;
pub use client::Client;
pub(crate) use open::{open_first, open_local};
pub(crate) use spec::{GitSpec, SOURCE_KEYS, SourceSpec, specs_of};
pub use verified::{HashedArchive, VerifiedArchive};
