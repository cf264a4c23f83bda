//! The disk: text as editors save it, atomic writes, and folder locks.

mod atomic;
mod bytes;
mod keys;
mod lock;
mod paths;
mod text;
mod toml_writer;

pub use atomic::{
    AtomicFile, TEMPORARY_SUFFIX, create_dir, remove_tree, rename, set_mode, write_atomic,
};
pub(crate) use atomic::{clear_leftover, write_if_changed};
pub(crate) use bytes::{CopyError, hash_file, read_bytes};
pub use bytes::{copy_hashed, read_limited};
pub use keys::Keys;
pub use lock::FolderLock;
pub use paths::{absolute, files_under, is_absent, is_litter, relative};
pub(crate) use paths::{is_same, resolve};
pub use text::{Text, pretty_json};
pub(crate) use toml_writer::TomlWriter;
