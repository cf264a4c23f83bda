//! Reading indexes, in either layout, and the files that they are made of.

mod api;
mod detect;
mod legacy;
mod options;
mod reader;
mod tree;
mod url;
mod wire;

pub(crate) use api::ApiCall;
pub use detect::Index;
pub use legacy::legacy_folder;
pub use options::{IndexOptions, Refresh};
pub use reader::ReadEnvironment;
pub use url::IndexUrl;
pub(crate) use url::PUBLIC_INDEX;
pub use wire::{
    ARCHIVE_FILE, INDEX_FILE, IndexConfig, ProjectEntry, ProjectList, SETTINGS_FILE, Usages,
    VERSIONS_FILE, VersionEntry, VersionList,
};
