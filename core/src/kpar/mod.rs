//! Reads, verifies and packs a project's files, which can be in an archive, a directory or memory.

mod archive;
mod checksums;
mod contents;
mod editable;
mod pack;
mod problem;
mod project_files;
mod sysand;
#[cfg(test)]
mod tests;
mod unsupported;
mod validate;

pub use archive::Archive;
pub(crate) use checksums::{
    LINE_ENDS, blame_line_ends, checksum_mismatch, digest_with, is_converted, unchecked_algorithms,
};
pub(crate) use contents::UNSAFE_PATH_HINT;
pub use contents::{Contents, ManifestFiles};
pub(crate) use editable::{checked_info, manifest_text, read_editable, warn_of_misspelt_keys};
pub use pack::Compression;
pub(crate) use pack::pack;
pub use problem::{Problem, Severity, Topic};
pub use project_files::{Directory, ProjectFiles};
pub(crate) use project_files::{InMemory, lfs_pointer, parse_lfs_pointer};
pub(crate) use sysand::LIST_FIELDS;
pub(crate) use unsupported::{
    MODEL_TOML, has_model_toml, model_toml_error, parse_meta, refuse_model_toml,
};
pub use validate::validate;
pub(crate) use validate::{Validation, check_license};
