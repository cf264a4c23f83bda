//! Reads, verifies and packs a project's files, which can be in an archive, a directory or memory.

mod archive;
mod checksums;
mod contents;
mod editable;
mod field_limits;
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
    LINE_ENDINGS, checksum_mismatch, differs_only_in_line_endings, digest_with_line_ending,
    explain_line_endings, unsupported_checksum_warning,
};
pub(crate) use contents::UNSAFE_PATH_HINT;
pub use contents::{Contents, ManifestFiles};
pub(crate) use editable::{
    manifest_text, parse_and_check_info, read_editable, read_info, warn_about_unknown_keys,
};
pub use field_limits::oversized_manifests;
pub use pack::Compression;
pub(crate) use pack::pack;
pub use problem::{Problem, Severity, Topic};
pub use project_files::{Directory, ProjectFiles};
pub(crate) use project_files::{InMemory, LICENCE_DIRECTORY, lfs_pointer, parse_lfs_pointer};
pub(crate) use sysand::LIST_FIELDS;
pub(crate) use unsupported::{
    MODEL_TOML, has_model_toml, model_toml_error, parse_meta, reject_model_toml,
};
pub use validate::validate;
pub(crate) use validate::{Validation, check_license};
