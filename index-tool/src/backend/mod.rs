//! Stores an index's files in a directory or in a bucket.
//!
//! Files are named by keys, such as `acme/units/versions.json`. Every change is a [`Batch`], which
//! records the state of the files that it replaces. A bucket checks that state with conditional
//! writes. A directory is locked, so the state cannot change.

mod batch;
mod bucket;
mod connector;
mod directory;
mod environment;
mod interface;
mod modes;
mod object_list;
mod probe;
mod provider;

use std::path::Path;
use std::sync::Arc;

use kerpin_core::{NetworkSettings, Result};

pub(crate) use batch::{
    ArchiveBytes, Backoff, Batch, BatchOutcome, ReleaseFiles, Replacement, Stamp,
};
pub(crate) use directory::Directory;
pub(crate) use interface::{Backend, BackendWriter, Changes, Checkpoint, Child, Links};
pub(crate) use modes::{create_public_dir, is_public, make_tree_public, write_public_text};
pub(crate) use provider::is_bucket_address;

/// Returns the backend for `address`, which is a path or the URL of a bucket.
pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Arc<dyn Backend>> {
    match address.to_str().filter(|text| is_bucket_address(text)) {
        Some(url) => Ok(Arc::new(bucket::Bucket::connect(url, network)?)),
        None => Ok(Arc::new(Directory::at(address)?)),
    }
}
