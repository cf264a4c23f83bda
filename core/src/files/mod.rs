//! The disk: text as editors save it, writes that are whole or absent, and taking turns.

mod atomic;
mod bytes;
mod keys;
mod lock;
mod paths;
mod text;

pub use atomic::{
    AtomicFile, TEMPORARY_SUFFIX, clear_leftover, create_dir, remove_tree, rename, set_mode,
    write_atomic, write_if_changed,
};
pub use bytes::{CopyError, copy_hashed, hash_file, read_bytes, read_limited};
pub use keys::Keys;
pub use lock::{FolderLock, guard};
pub use paths::{absolute, files_under, is_absent, is_litter, relative, resolve};
pub use text::{Text, pretty_json};
