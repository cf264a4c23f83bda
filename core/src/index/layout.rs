//! What the file of an index layout tells the rest of Kerpin.

use std::sync::Arc;

use super::options::IndexOptions;
use super::reader::ReadEnvironment;
use super::url::IndexUrl;
use crate::Result;
use crate::fetch::Client;
use crate::fs::Text;
use crate::model::Iri;

/// A way to lay out an index, other than the tree, which is assumed until it is disproved.
pub struct Layout {
    /// What users call it, as in "a legacy index".
    pub name: &'static str,
    /// The file at its root that no other layout has.
    pub marker: &'static str,
    /// Makes its reader, once the marker is found.
    pub(super) open: fn(FoundIndex) -> Result<Arc<dyn ReadEnvironment>>,
    /// The path from the index's root, if this layout could have put the release where it is.
    pub(super) release_path: fn(&LockedRelease) -> Option<String>,
}

/// An index whose marker has been read.
pub(super) struct FoundIndex {
    pub(super) client: Arc<Client>,
    pub(super) root: IndexUrl,
    pub(super) options: IndexOptions,
    pub(super) marker: Text,
}

/// A release as a lockfile has it. No key names its index, so that has to follow from `location`.
pub(crate) struct LockedRelease<'a> {
    /// Every spelling that an index might list it under.
    pub(crate) iris: Vec<Iri>,
    pub(crate) version: &'a str,
    /// Its URL or path, with `/` and no percent-encoding. A query may follow the file's path.
    pub(crate) location: String,
}
