//! Writes, checks, mirrors and serves indexes of SysML v2 and KerML model packages.
//!
//! This library exists so that `kerpin index` and `kerpin-index` are one program. Its interface is
//! the command line; its Rust items may change in any release.

#[doc(hidden)]
pub mod shell;
