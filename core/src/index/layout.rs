//! Defines what the rest of Kerpin needs to know about an index layout.

use std::sync::Arc;

use super::options::IndexOptions;
use super::reader::ReadEnvironment;
use super::url::IndexUrl;
use crate::Result;
use crate::fetch::Client;
use crate::fs::Text;
use crate::model::Iri;

/// An index layout other than the tree layout. Kerpin always tries the tree layout first.
pub struct Layout {
    /// The name in messages, as in "a legacy index".
    pub name: &'static str,
    /// The file in the index's root that identifies the layout. No other layout has this file.
    pub marker: &'static str,
    /// Creates the reader, after the marker file has been found.
    pub(super) open: fn(FoundIndex) -> Result<Arc<dyn ReadEnvironment>>,
    /// Returns the release's path relative to the index's root, if its location matches the layout.
    pub(super) release_path: fn(&LockedRelease) -> Option<String>,
}

/// An index whose marker file has been read.
pub(super) struct FoundIndex {
    pub(super) client: Arc<Client>,
    pub(super) root: IndexUrl,
    pub(super) options: IndexOptions,
    pub(super) marker: Text,
}

/// A release in a lockfile. The lockfile does not name the index, so the index has to be derived
/// from `location`.
pub(crate) struct LockedRelease<'a> {
    /// Every spelling of the IRI under which an index might list the release.
    pub(crate) iris: Vec<Iri>,
    pub(crate) version: &'a str,
    /// The URL or path, with `/` separators and no percent-encoding. A URL may end in a query.
    pub(crate) location: String,
}
