//! The index that a command changes: directly, or through its server.

use std::path::Path;

use kerpin_core::internal::fs::absolute;
use kerpin_core::internal::index::IndexUrl;
use kerpin_core::{NetworkSettings, Result, Session};

use crate::backend::is_bucket_address;
use crate::tree_index::TreeIndex;

pub struct Target<'a>(pub(super) Way<'a>);

pub(super) enum Way<'a> {
    Direct(TreeIndex),
    Api(&'a Session, &'a str),
}

/// The folder or bucket that `--index` names; `None` if it is a web URL.
pub fn direct_root(address: &str) -> Result<Option<std::path::PathBuf>> {
    if is_bucket_address(address) {
        return Ok(Some(address.into()));
    }
    Ok(IndexUrl::parse(address, &absolute(Path::new("."))?)?.folder().map(Path::to_owned))
}

impl<'a> Target<'a> {
    /// What `--index` names.
    pub fn at(address: &'a str, session: &'a Session, network: &NetworkSettings) -> Result<Self> {
        Ok(Self(match direct_root(address)? {
            Some(root) => Way::Direct(TreeIndex::at(&root, network)?.existing()?),
            None => Way::Api(session, address),
        }))
    }

    pub(super) fn direct(index: TreeIndex) -> Self {
        Self(Way::Direct(index))
    }
}
