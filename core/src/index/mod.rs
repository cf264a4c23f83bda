//! Reads indexes of every layout, and defines the files that an index contains.

mod address_list;
mod catalog;
mod catalog_file;
mod catalog_reader;
mod config;
mod custom;
mod detect;
mod discovery;
#[cfg(test)]
mod flat;
mod layout;
mod legacy;
mod lenient;
mod memory;
mod options;
mod paths;
mod reader;
mod tree;
mod url;
mod wire;

pub use address_list::split_addresses;
pub use catalog::CatalogProject;
pub use catalog_file::CatalogFile;
pub use config::{IndexConfig, SignInMethod};
pub use custom::CustomIndex;
pub(crate) use detect::path_in_index;
pub use detect::{Index, other_layouts};
pub(crate) use layout::LockedRelease;
pub use legacy::{ENTRIES_FILE, legacy_directory};
pub use lenient::OtherFields;
pub use memory::MemoryEnvironment;
pub use options::{CatalogUse, IndexOptions, Refresh};
pub use paths::{
    ARCHIVE_FILE, CATALOG_FILE, HASHED_DIRECTORY, INDEX_FILE, ProjectDirectory, SETTINGS_FILE,
    VERSIONS_FILE,
};
pub use reader::{ReadEnvironment, ReleaseUsages};
pub use url::IndexUrl;
pub(crate) use url::{PUBLIC_INDEX, unavailable_custom_index};
pub use wire::{ProjectEntry, ProjectList, Usages, VersionEntry, VersionList};
