//! Defines the purposes of a mirror, and the mark on releases that came from an upstream index.

use kerpin_core::internal::index::VersionList;

/// The purpose of a mirror.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Copies releases, which then count as the mirror's own releases.
    Copy,
    /// Makes a copy that can replace the source index. The copy also gets the source's settings,
    /// and the records that the source keeps about the index that it follows.
    Backup,
    /// Copies from a server's upstream index.
    ///
    /// Entries are marked with [`UPSTREAM_KEY`]. All releases of a project are added together,
    /// because a client that saw only the older releases would lock an old version. The server
    /// must call `Writer::finish` itself.
    ReadThrough,
}

/// The key that marks an entry as fetched from a server's upstream index. Other entries are local.
pub(crate) const UPSTREAM_KEY: &str = "upstream";

/// Whether `list` has a release that a server fetched from its upstream index.
pub(crate) fn has_upstream_releases(list: &VersionList) -> bool {
    list.versions.iter().any(|entry| entry.unknown.has(UPSTREAM_KEY))
}
