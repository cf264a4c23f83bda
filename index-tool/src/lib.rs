//! Writes, checks, mirrors and serves indexes of SysML v2 and KerML model packages.
//!
//! This library exists so that `kerpin index` and `kerpin-index` are one program. Its interface is
//! the command line; its Rust items may change in any release.

mod catalog;
mod commands;
mod export;
mod mirror;
mod ops;
mod pages;
mod serve;
mod store;
mod tokens;

#[doc(hidden)]
pub use commands::{IndexCommand, add_to_folder, tell_of_skipping, yank_in_folder};
pub use ops::AddOptions;
