//! Writes, checks, mirrors and serves indexes of SysML v2 and KerML model packages.
//!
//! This library exists so that `kerpin index` and `kerpin-index` are one program. Its interface is
//! the command line; its Rust items may change in any release.

mod add;
mod backend;
mod catalog;
mod commands;
mod export;
mod faults;
mod mirror;
mod pages;
mod parallel;
mod serve;
mod tokens;
mod tree_index;

pub use add::AddOptions;
#[doc(hidden)]
pub use commands::{
    DeprecateArgs, IndexCommand, SignArgs, TagArgs, Target, add_directly, direct_root,
    read_sign_key, tell_of_skipping, yank_directly,
};
