//! Resolves, locks and installs SysML v2 and KerML model packages (`.kpar`).
//!
//! This is the library behind `kerpin`. It never prints or exits: it reports through [`Progress`]
//! and returns [`Error`].
//!
//! ```no_run
//! use std::sync::Arc;
//! use kerpin_core::{Session, Settings, Silent, ops};
//!
//! # async fn example() -> kerpin_core::Result<()> {
//! let mut settings = Settings::default();
//! settings.directory = "models/rover".into();
//! let session = Session::new(settings, Arc::new(Silent))?;
//! let synced = ops::sync(&session, &ops::SyncOptions::default()).await?;
//! println!("{} projects changed", synced.changes.len());
//! # Ok(())
//! # }
//! ```

mod env;
mod error;
mod files;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod index;
mod kpar;
mod limits;
mod lockfile;
mod memo;
mod model;
pub mod ops;
mod progress;
mod session;
mod solve;
mod sources;
mod symbols;
mod tasks;
mod transport;
mod workspace;

pub use env::Installed;
pub use error::{DigestMismatch, Error, ErrorKind, Result, Unsolvable};
pub use index::ReadEnvironment;
pub use kpar::Compression;
pub use lockfile::{LockedProject, Lockfile};
pub use model::{
    ArchivePin, Checksum, Commit, Constraint, Digest, GitUrl, Iri, Location, Manifest, Project,
    ProjectDigest, ProjectInfo, ProjectMeta, Release, Requirement, Source, Status, Usage,
};
pub use progress::{Progress, Silent};
pub use session::{Session, Settings};
pub use solve::Resolution;
pub use sources::IndexStrategy;
pub use transport::{CacheMode, NetworkSettings};

/// Shared with Kerpin's own crates, which pin this one's exact version. It is not public API, and
/// may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::error::{IoContext, blocking};
    pub use crate::files::*;
    pub use crate::index::wire::*;
    pub use crate::index::{Index, IndexOptions, Refresh, legacy_folder};
    pub use crate::kpar::*;
    pub use crate::model::{
        Hasher, INFO_FILE, META_FILE, RelPath, redact, shell_word, standard::spellings,
    };
    pub use crate::ops::unsolvable::did_you_mean;
    pub use crate::solve::{
        Chosen, NoSolution, PackageProvider, Policy, ReleaseNeeds, Root, Solution, solve,
    };
    pub use crate::symbols::{Language, top_level_names};
    pub use crate::tasks::all;
    pub use crate::transport::{
        Cache, Client, Freed, Freshness, IndexUrl, PinnedProject, VerifiedArchive,
    };

    pub mod limits {
        pub use crate::limits::*;
    }
}
