//! Closed copies of two open enums. A `match` on these has no catch-all arm, so a new variant cannot
//! reach a script under a wrong name or exit code.

use crate::model::{Commit, Source};
use crate::{Error, ErrorKind, Unsolvable};

/// An [`ErrorKind`].
#[derive(Debug, Clone, Copy)]
pub enum ErrorClass {
    Input,
    Io,
    Unsolvable(Unsolvable),
    DigestMismatch,
    Integrity,
    Network,
    Unauthorized,
    Offline,
    Gone,
    StaleLockfile,
}

impl ErrorClass {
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
    Archive,
    Folder,
    Editable,
    Git(Option<&'a Commit>),
}

impl<'a> SourceKind<'a> {
    pub fn of(source: &'a Source) -> Self {
        match source {
            Source::Archive { .. } => Self::Archive,
            Source::Folder { .. } => Self::Folder,
            Source::Editable(_) => Self::Editable,
            Source::Git { commit, .. } => Self::Git(commit.as_ref()),
        }
    }
}
