//! Provides file system helpers: text decoding, atomic writes and directory locks.

mod atomic;
mod bytes;
mod entries;
mod keys;
mod lock;
mod moving;
mod paths;
#[cfg(all(test, unix))]
mod tests;
mod text;
mod toml_text;

pub use atomic::{AtomicFile, TEMPORARY_SUFFIX, flush, write_atomic};
pub(crate) use atomic::{clear_leftover, require_writable, write_if_changed, write_own_file};
pub(crate) use bytes::{CopyError, hash_file, read_bytes};
pub use bytes::{copy_hashed, max_open_files, read_limited};
pub use entries::{create_dir, remove_tree, require_not_in_use, set_mode};
pub use keys::Keys;
pub use lock::{DirectoryLock, LockPurpose};
pub(crate) use moving::SetAside;
pub use moving::{rename, set_aside};
pub use paths::{absolute, files_under, is_absent, is_os_metadata_file, is_same, relative};
pub(crate) use paths::{
    exists, from_file_url, if_present, is_dir, is_file, resolve, with_case_on_disk,
};
pub use text::{Text, pretty_json, text_to_show};
pub(crate) use text::{count_line_breaks, normalize_line_endings};
pub(crate) use toml_text::{Sections, TomlWriter, parse_section};
