//! Fetches a project from an archive, a directory or a git repository, then hashes and verifies it.

mod archive;
mod capped;
mod client;
mod directory;
mod git;
mod git_source;
mod open;
mod project;
mod spec;
mod verified;

pub(crate) use archive::read_archive;
pub(crate) use capped::{Capped, capped_file};
pub use client::Client;
pub(crate) use open::{open_first, open_local};
pub use project::fetch_source;
pub(crate) use project::{cached_source, stored_manifest};
pub(crate) use spec::{GitSpec, SOURCE_KEYS, SourceSpec, specs_of};
pub use verified::{HashedArchive, VerifiedArchive};
