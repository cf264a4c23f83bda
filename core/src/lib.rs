//! Resolves, locks and installs SysML v2 and KerML model packages (`.kpar`).
//!
//! This is the library behind `kerpin`. It never prints or exits: it reports through [`Progress`]
//! and returns [`Error`]. The operations are in [`ops`]. For a guide, see `docs/guides/library.md`
//! in the repository.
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

#![warn(missing_docs)]

mod audit;
mod auth;
mod authoring;
mod cache;
mod check;
mod comparison;
mod diff;
mod digest;
mod download;
mod edit;
mod env;
mod error;
mod fetch;
mod fs;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod http;
mod index;
mod kpar;
mod limits;
mod locked_info;
mod lockfile;
mod lookup;
mod model;
mod once_map;
pub mod ops;
mod outlines;
mod progress;
mod publish;
mod redaction;
mod release_model;
mod relevance;
mod resolve;
mod sbom;
mod session;
mod settings;
mod signatures;
mod solve;
mod sources;
mod symbols;
mod tasks;
mod trust;
mod workspace;

pub use async_trait::async_trait;
pub use semver::Version;

pub use auth::Credential;
pub use digest::Digest;
pub use env::Installed;
pub use error::{DigestMismatch, Error, ErrorKind, Result, Unsolvable};
pub use http::Proxy;
pub use index::{CustomIndex, MemoryEnvironment, ReadEnvironment, ReleaseUsages};
pub use kpar::Compression;
pub use lockfile::{LockedProject, Lockfile};
pub use model::{
    ArchivePin, Checksum, Commit, Constraint, Day, Deprecation, GitSelection, GitUrl, Iri,
    Location, Manifest, Moment, Project, ProjectDigest, ProjectInfo, ProjectMeta, Release,
    Requirement, Source, Status, Usage,
};
pub use progress::{Progress, Silent};
pub use session::Session;
pub use settings::{CacheMode, IndexStrategy, NetworkSettings, Resolution, Settings};

/// Items for Kerpin's own crates, which depend on an exact version of this crate. This module is
/// not public API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub mod api {
        pub use crate::ops::amend::{amend, sign, statement_of};
        pub use crate::publish::{Amended, Amendment, check_reason};
    }

    pub mod audit {
        pub use crate::audit::{ProblemKind, Verdict};
        pub use crate::ops::audit::{Audited, audit};
    }

    pub mod auth {
        pub use crate::auth::pkce::{pkce_challenge, random_secret};
        pub use crate::ops::sign_in::{DevicePrompt, SignIn};
    }

    pub mod browse {
        pub use crate::release_model::{Declaration, ReleaseModel};
        pub use crate::symbols::{Highlight, highlight, is_model_file, quoted};
    }

    pub mod diff {
        pub use crate::diff::{
            BrokenReference, Bump, DependencyChange, Diff, DiffSide, NameChange, NameChanges,
            Rename, Section, code_span,
        };
        pub use crate::ops::diff::{Comparison, UpdateReview, diff, review_update};
        pub use crate::outlines::standard_library_table;
    }

    pub mod export {
        pub use crate::ops::export::{ExportFormat, ExportOptions, export};
    }

    pub mod fetch {
        pub use crate::fetch::{Client, HashedArchive, VerifiedArchive, fetch_source};
    }

    pub mod fs {
        pub use crate::error::IoContext;
        pub use crate::fs::{
            AtomicFile, DirectoryLock, Keys, LockPurpose, TEMPORARY_SUFFIX, Text, absolute,
            copy_hashed, create_dir, files_under, flush, is_absent, is_os_metadata_file, is_same,
            max_open_files, pretty_json, read_limited, relative, remove_tree, rename,
            require_not_in_use, set_aside, set_mode, text_to_show, write_atomic,
        };
    }

    pub mod http {
        pub use crate::http::{Transport, is_temporary_failure};
    }

    pub mod index {
        pub use crate::index::{
            ARCHIVE_FILE, CATALOG_FILE, CatalogFile, CatalogProject, CatalogUse, INDEX_FILE, Index,
            IndexConfig, IndexOptions, IndexUrl, ProjectEntry, ProjectList, Refresh, SETTINGS_FILE,
            Usages, VERSIONS_FILE, VersionEntry, VersionList, legacy_directory, other_layouts,
        };
        pub use crate::index::{
            ENTRIES_FILE, HASHED_DIRECTORY, OtherFields, ProjectDirectory, SignInMethod,
            split_addresses,
        };
    }

    pub mod installed {
        pub use crate::ops::installed::{
            InstalledPaths, InstalledProject, ProjectSources, installed_projects,
            sources_by_project,
        };
    }

    pub mod kpar {
        pub use crate::kpar::{
            Archive, Contents, Directory, ManifestFiles, Problem, ProjectFiles, Severity, Topic,
            oversized_manifests, validate,
        };
    }

    pub mod limits {
        pub use crate::limits::{
            ARCHIVE, CATALOG, DESCRIPTION, LISTING, Limit, MANIFEST, REPAIR_READ_LIMIT, SIGNATURE,
            SIGNERS, TAGS, UPLOAD,
        };
    }

    pub mod model {
        pub use crate::model::standard::{library_exports, library_name, spellings};
        pub use crate::model::{INFO_FILE, META_FILE, did_you_mean, listed_version, shell_word};
        pub use crate::model::{LATEST_TAG, NAME_RULE, best_release, publisher_part, tagged};
        pub use crate::model::{RelPath, as_range, closest, composed};
        pub use crate::model::{join_names, leading_items, short_form, short_reason, shortened};
        pub use crate::redaction::{redact_address, redact_urls};
    }

    pub mod patch {
        pub use crate::ops::patch::{Patched, patch, undo_patch};
    }

    pub mod publish {
        pub use crate::ops::publish::{PublishRequest, publish_to};
        pub use crate::publish::{
            Candidate, DependencyWarnings, Destination, IndexedProject, PendingList, Selection,
            ServerDestination, Submission, UploadRule, UploadRules, Verdict, archives_in, baseline,
            check_dependencies, is_version_taken, list_setting, projects_to_check,
        };
    }

    pub mod search {
        pub use crate::relevance::{Exactness, Relevance, SearchField, SearchQuery, Searchable};
    }

    pub mod signatures {
        pub use crate::signatures::{
            KeyId, Signature, SigningKey, Statement, unsupported_public_key,
        };
    }

    pub mod tree {
        pub use crate::ops::tree::hide_standard_libraries;
    }

    pub mod version {
        pub use crate::edit::MovedConstraint;
        pub use crate::model::{NewVersion, version_to_release};
        pub use crate::ops::version::{VersionOptions, VersionSet, Versions, set_version, version};
    }

    pub mod workspace {
        pub use crate::ops::author::init_workspace;
    }

    pub mod tasks {
        pub use crate::tasks::{all, blocking, guard};
    }
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/guides/library.md")]
struct Guide;
