//! Where an index's files are kept: in a directory, or in a bucket.
//!
//! Files are named by keys, such as `acme/units/versions.json`. Every change is a [`Batch`] that says
//! what it expects to find. A directory is locked, so that always holds; a bucket checks it.

mod batch;
mod bucket;
mod directory;
mod interface;
mod modes;
mod provider;

use std::path::Path;
use std::sync::Arc;

use kerpin_core::{NetworkSettings, Result};

pub(crate) use batch::{
    ArchiveBytes, Backoff, Batch, BatchOutcome, ReleaseFiles, Replacement, Stamp,
};
pub(crate) use directory::Directory;
pub(crate) use interface::{Backend, BackendWriter, Changes, Child, Links, Mark};
pub(crate) use modes::{create_public_dir, is_public, publish_tree, write_public_text};
pub(crate) use provider::is_bucket_address;

/// The backend that a user named, by a path or by the URL of a bucket.
pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Arc<dyn Backend>> {
    match address.to_str().filter(|text| is_bucket_address(text)) {
        Some(url) => Ok(Arc::new(bucket::Bucket::connect(url, network)?)),
        None => Ok(Arc::new(Directory::at(address)?)),
    }
}
