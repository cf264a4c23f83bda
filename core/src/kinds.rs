//! Closed copies of two open enums. A `match` on these has no catch-all arm, so a new variant cannot
//! reach a script under a wrong name or exit code.

use crate::model::{Commit, Source};
use crate::{Error, ErrorKind, Unsolvable};

/// An [`ErrorKind`].
#[derive(Debug, Clone, Copy)]
pub enum ErrorClass {
    /// The user's files or arguments are invalid.
    Input,
    /// The disk failed.
    Io,
    /// No set of versions fits.
    Unsolvable(Unsolvable),
    /// Bytes differ from their promised digest.
    DigestMismatch,
    /// Files disagree with their manifests or receipts.
    Integrity,
    /// A server failed or cannot be reached.
    Network,
    /// Credentials are missing or refused.
    Unauthorized,
    /// The cache lacks what an offline command needs.
    Offline,
    /// Something that is listed or locked is no longer there.
    Gone,
    /// The lockfile does not fit, and may not be changed.
    StaleLockfile,
}

impl ErrorClass {
    /// The class of `error`.
    pub fn of(error: &Error) -> Self {
        match error.kind() {
            ErrorKind::Input => Self::Input,
            ErrorKind::Io => Self::Io,
            ErrorKind::Unsolvable(reason) => Self::Unsolvable(*reason),
            ErrorKind::DigestMismatch(_) => Self::DigestMismatch,
            ErrorKind::Integrity => Self::Integrity,
            ErrorKind::Network => Self::Network,
            ErrorKind::Unauthorized => Self::Unauthorized,
            ErrorKind::Offline => Self::Offline,
            ErrorKind::Gone => Self::Gone,
            ErrorKind::StaleLockfile => Self::StaleLockfile,
        }
    }
}

/// The variant of a [`Source`].
#[derive(Debug, Clone, Copy)]
pub enum SourceKind<'a> {
    /// A `.kpar` file.
    Archive,
    /// A folder that is copied.
    Folder,
    /// A folder that is used in place.
    Editable,
    /// A repository, with its commit if that is pinned.
    Git(Option<&'a Commit>),
}

impl<'a> SourceKind<'a> {
    /// The kind of `source`.
    pub fn of(source: &'a Source) -> Self {
        match source {
            Source::Archive { .. } => Self::Archive,
            Source::Folder { .. } => Self::Folder,
            Source::Editable(_) => Self::Editable,
            Source::Git { commit, .. } => Self::Git(commit.as_ref()),
        }
    }
}
