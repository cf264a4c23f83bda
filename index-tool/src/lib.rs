//! Writes, checks, mirrors and serves indexes of SysML v2 and KerML model packages.
//!
//! This is the library behind `kerpin index`. Use [`validate`] to check an archive, and [`Index`]
//! to add releases to an index, yank them, or check the index. An index is a directory, an S3
//! bucket or an Azure container. The library never prints or exits: it reports through
//! [`kerpin_core::Progress`] and returns [`kerpin_core::Error`].
//!
//! ```no_run
//! use kerpin_core::{NetworkSettings, Silent};
//! use kerpin_index::{AddRequest, Index};
//!
//! # fn main() -> kerpin_core::Result<()> {
//! let index = Index::open_or_create("models-index", &NetworkSettings::default(), &Silent)?;
//! for added in index.add(&AddRequest::new(["units-1.0.0.kpar"]), &Silent)? {
//!     println!("{} {}: {:?}", added.iri, added.version, added.outcome);
//! }
//! assert!(index.check(&Silent)?.faults.is_empty());
//! # Ok(())
//! # }
//! ```
//!
//! Every function is blocking, and needs no async runtime. You can call the functions from any
//! Tokio runtime, but use `spawn_blocking` so that other tasks keep running.

#![warn(missing_docs)]

mod access;
mod add;
mod address;
mod audit_log;
mod backend;
mod catalog;
#[doc(hidden)]
mod commands;
#[doc(hidden)]
mod destination;
mod export;
mod faults;
mod index;
mod mirror;
mod oidc;
mod pages;
mod parallel;
mod serve;
mod tokens;
mod tree_index;
mod urls;

pub use add::{AddRequest, Added, Validation, validate};
pub use index::Index;
pub use tree_index::{CheckReport, Finding};

// The `kerpin` binary uses these items to provide the index commands. They are not public API, and
// may change in any release.
#[doc(hidden)]
pub use commands::{
    AddOptions, DeprecateArgs, IndexCommand, SignArgs, TagArgs, Target, direct_root, read_sign_key,
    yank_directly,
};
#[doc(hidden)]
pub use destination::DirectDestination;

#[cfg(doctest)]
#[doc = include_str!("../../docs/guides/index-library.md")]
struct Guide;
