//! Limits the size of untrusted input. Every limit is far above the size of real projects.

use std::fmt::Display;

use crate::{Error, Result};

const MIB: u64 = 1 << 20;

/// A named upper bound.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    description: &'static str,
    is_in_bytes: bool,
    /// The largest amount allowed.
    pub max: u64,
}

/// The largest project list or version list that is read.
pub const LISTING: Limit = Limit::bytes("the size of a project or version list", 64 * MIB);
/// The largest list that an index writer reads, in order to shrink it below [`LISTING`].
pub const REPAIR_READ_LIMIT: Limit =
    Limit::bytes("the size of a project or version list to repair", 1024 * MIB);
/// The largest catalog that is read.
pub const CATALOG: Limit = Limit::bytes("the unpacked size of a catalog", 1024 * MIB);
pub(crate) const CATALOG_MEMORY: Limit = Limit::bytes("the memory for a catalog", 128 * MIB);
/// The largest manifest that is read.
pub const MANIFEST: Limit = Limit::bytes("the size of a manifest", 16 * MIB);
/// The largest archive that is read.
pub const ARCHIVE: Limit = Limit::bytes("the size of an archive", 2048 * MIB);
/// The largest signature or key that is read.
pub const SIGNATURE: Limit = Limit::bytes("the size of a signature or key", MIB);
/// The largest archive that a server accepts.
pub const UPLOAD: Limit = Limit::bytes("the size of an upload", 100 * MIB);
pub(crate) const UNPACKED: Limit = Limit::bytes("the unpacked size of a project", 4096 * MIB);
pub(crate) const IN_MEMORY: Limit =
    Limit::bytes("the size of a project read from a web directory or git", 256 * MIB);
pub(crate) const ENTRIES: Limit = Limit::count("the number of files in a project", 50_000);
pub(crate) const PROJECTS: Limit = Limit::count("the number of projects in one resolution", 20_000);
pub(crate) const NESTING: Limit = Limit::count("the depth of directories in a project", 64);
pub(crate) const MODEL_TEXT: Limit = Limit::bytes("the size of a project's model files", 256 * MIB);
pub(crate) const MODEL_TOKENS: Limit =
    Limit::count("the number of tokens in a project's model files", 5_000_000);
pub(crate) const CHANGED_NAMES: Limit = Limit::bytes("the length of all changed names", 64 * MIB);
// A web page shows a model only within these limits, because anyone can request the page.
pub(crate) const SHOWN_TEXT: Limit =
    Limit::bytes("the size of the model files and documents", 8 * MIB);
pub(crate) const SHOWN_LINES: Limit = Limit::count("the number of lines", 250_000);
pub(crate) const SHOWN_TOKENS: Limit = Limit::count("the number of tokens", 300_000);
/// The steps that resolving the names of one project may take, in addition to [`STEPS_PER_NAME`].
pub(crate) const RESOLUTION_STEPS: usize = 10_000_000;
/// The steps that each resolved name adds to [`RESOLUTION_STEPS`].
pub(crate) const STEPS_PER_NAME: usize = 200;

// These limits apply only to what a publisher adds to an index. Existing values may be larger.
pub(crate) const NAME: Limit = Limit::count("the number of characters", 200);
pub(crate) const SHORT_TEXT: Limit = Limit::count("the number of characters", 2_000);
/// The longest description of a new release.
pub const DESCRIPTION: Limit = Limit::count("the number of characters", 20_000);
pub(crate) const LIST: Limit = Limit::count("the number of entries", 1_000);
pub(crate) const LIST_TEXT: Limit =
    Limit::count("the number of characters in all entries", 1_000_000);
pub(crate) const DEPENDENCIES: Limit = Limit::count("the number of dependencies", 5_000);
pub(crate) const EXPORTS: Limit = Limit::count("the number of top-level names", 50_000);
pub(crate) const JSON_VALUES: Limit = Limit::count("the number of JSON values", 300_000);
/// The longest reason for a yank, a removal or a deprecation.
pub(crate) const REASON: Limit = Limit::count("the number of characters", 1_000);
/// The most tags that can be set on one project.
pub const TAGS: Limit = Limit::count("the number of tags of a project", 1_000);
/// The most signatures that can be added to one release.
pub const SIGNERS: Limit = Limit::count("the number of signatures of a release", 100);

impl Limit {
    const fn bytes(description: &'static str, max: u64) -> Self {
        Self { description, is_in_bytes: true, max }
    }

    const fn count(description: &'static str, max: u64) -> Self {
        Self { description, is_in_bytes: false, max }
    }

    /// Fails if `amount` is over the limit. `subject` names the input in the error.
    pub fn check(self, amount: u64, subject: &dyn Display) -> Result<()> {
        if amount <= self.max {
            return Ok(());
        }
        Err(Error::input(format!("`{subject}` is over the limit on {self}")).hint(
            "valid files rarely reach this limit, so ask the publisher whether this one is corrupt",
        ))
    }

    /// Fails if the size of a value that the user can change is over the limit.
    pub fn check_field(self, amount: usize, hint: &str) -> Result<()> {
        let Self { description, max, .. } = self;
        if amount as u64 <= max {
            return Ok(());
        }
        Err(Error::input(format!("{description} is {amount}, but the limit is {max}")).hint(hint))
    }
}

impl Display for Limit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.is_in_bytes {
            write!(f, "{} ({} MiB)", self.description, self.max / MIB)
        } else {
            write!(f, "{} ({})", self.description, self.max)
        }
    }
}
