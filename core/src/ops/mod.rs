//! Provides the functions that Kerpin's commands call.

pub(crate) mod amend;
pub(crate) mod audit;
mod auth;
pub(crate) mod author;
mod build;
mod cache;
mod check;
mod clone;
pub(crate) mod diff;
mod environment;
pub(crate) mod export;
mod include;
mod info;
pub(crate) mod installed;
mod lock;
mod outdated;
pub(crate) mod patch;
pub(crate) mod publish;
mod resolve;
mod search;
pub(crate) mod sign_in;
mod sync;
pub(crate) mod tree;
mod usages;
pub(crate) mod version;

#[expect(deprecated, reason = "released functions stay exported")]
pub use self::{auth::login, outdated::outdated, usages::add, usages::remove};
pub use amend::yank;
pub use auth::{
    AuthStatus, Identity, LoginOptions, auth_status, login_target, login_with, logout, whoami,
};
pub use author::{Field, FieldEdit, InitOptions, Waivers, init, set_field};
pub use build::{BuildOptions, Built, build, build_list, built_archive};
pub use cache::{cache_dir, clean_cache, prune_cache};
pub use check::{CheckOptions, Checked, check};
pub use clone::{CloneOptions, clone};
pub use environment::{InstallOptions, create_env, install, uninstall};
pub use export::export_cyclonedx;
pub use include::{IncludeOptions, exclude, include};
pub use info::{Info, Subject, info};
pub use installed::{SourcesOptions, installed, project_root, sources};
pub use lock::{LockOptions, lock, update};
pub use outdated::{Outdated, OutdatedReport, Skipped, outdated_report};
#[allow(deprecated)]
pub use publish::publish;
pub use publish::{publish_with, review};
pub use resolve::{ResolveOptions, resolve};
pub use search::{Match, search};

pub use crate::relevance::MatchedField;

pub use sync::{LockPolicy, SyncOptions, Synced, sync, verify};
pub use tree::{Chains, TreeOptions, tree, why};
pub use usages::{EditOptions, Edited, add_all, remove_all};

pub use crate::cache::Freed;
pub use crate::check::{Finding, Level};
pub use crate::edit::{Dependency, GitOptions, NewUsage, Origin};
pub use crate::lockfile::{Change, Graph};
pub use crate::publish::{
    Publication, PublishOptions, Published, ReviewOptions, TrustedPublishing,
};
pub use crate::resolve::Locked;
