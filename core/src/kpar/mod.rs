//! A project's files, in an archive, a folder or memory: reading, verifying and packing them.

mod archive;
mod contents;
mod files;
mod keys;
pub(crate) mod line_ends;
mod pack;
mod validate;

pub use archive::Archive;
pub use contents::{Contents, ManifestFiles};
pub use files::{Folder, InMemory, ProjectFiles};
pub(crate) use keys::{INFO_KEYS, META_KEYS};
pub use pack::{Compression, pack};
pub(crate) use validate::check_license;
pub use validate::{Problem, Severity, Validation, validate};
