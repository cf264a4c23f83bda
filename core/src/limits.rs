//! Bounds on untrusted input, all far above real use.

use std::fmt::Display;

use crate::{Error, Result};

const MIB: u64 = 1 << 20;

/// A named upper bound.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    what: &'static str,
    in_bytes: bool,
    /// The largest amount allowed.
    pub max: u64,
}

/// The largest listing that is read.
pub const LISTING: Limit = Limit::bytes("the size of a listing", 64 * MIB);
/// The largest listing that a writer reads, to bring it back under [`LISTING`].
pub const MENDABLE_LISTING: Limit = Limit::bytes("the size of a listing to mend", 1024 * MIB);
/// The largest catalog that is read.
pub const CATALOG: Limit = Limit::bytes("the unpacked size of a catalog", 1024 * MIB);
/// The largest manifest that is read.
pub const MANIFEST: Limit = Limit::bytes("the size of a manifest", 16 * MIB);
/// The largest archive that is read.
pub const ARCHIVE: Limit = Limit::bytes("the size of an archive", 2048 * MIB);
/// The largest signature or key that is read.
pub const SIGNATURE: Limit = Limit::bytes("the size of a signature or key", MIB);
/// The largest archive that a server takes.
pub const UPLOAD: Limit = Limit::bytes("the size of an upload", 100 * MIB);
pub(crate) const UNPACKED: Limit = Limit::bytes("the unpacked size of a project", 4096 * MIB);
pub(crate) const IN_MEMORY: Limit =
    Limit::bytes("the size of a project read from a web directory or git", 256 * MIB);
pub(crate) const ENTRIES: Limit = Limit::count("the number of files in a project", 50_000);
pub(crate) const PROJECTS: Limit = Limit::count("the number of projects in one resolution", 20_000);
pub(crate) const NESTING: Limit = Limit::count("the depth of directories in a project", 64);

impl Limit {
    const fn bytes(what: &'static str, max: u64) -> Self {
        Self { what, in_bytes: true, max }
    }

    const fn count(what: &'static str, max: u64) -> Self {
        Self { what, in_bytes: false, max }
    }

    /// Refuses `subject` if its `amount` is over the limit.
    pub fn check(self, amount: u64, subject: &dyn Display) -> Result<()> {
        if amount <= self.max {
            return Ok(());
        }
        Err(Error::input(format!("`{subject}` is over the limit on {self}")).hint(
            "the limit is far above real use, so ask whoever published this whether it is intact",
        ))
    }
}

impl Display for Limit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.in_bytes {
            write!(f, "{} ({} MiB)", self.what, self.max / MIB)
        } else {
            write!(f, "{} ({})", self.what, self.max)
        }
    }
}
