//! A project's bytes from an archive, a folder or a repository: first hashed, then verified.

mod archive;
mod client;
mod folder;
mod git;
mod open;
mod project;
mod repository;
mod spec;

pub use archive::VerifiedArchive;
pub use client::Client;
pub(crate) use open::open_first;
pub(crate) use spec::{SourceSpec, specs_of};
