//! The operations: one function for each command.

mod auth;
mod author;
mod build;
mod change;
mod context;
mod entries;
mod environment;
mod files;
mod include;
mod install;
mod lock;
mod lookup;
mod moves;
mod outdated;
mod publish;
mod resolve;
mod search;
mod sync;
mod typed;
pub(crate) mod unsolvable;
mod upgrade;
mod usages;

pub use auth::{AuthStatus, Identity, auth_status, login, login_target, logout, whoami};
pub use author::{Field, FieldEdit, InitOptions, Waivers, init, set_field};
pub use build::{BuildOptions, Built, build, built_archive};
pub use change::Change;
pub use environment::{CloneOptions, InstallOptions, clone, create_env, install, uninstall};
pub use files::{SourcesOptions, installed, project_root, sources};
pub use include::{IncludeOptions, exclude, include};
pub use lock::{LockOptions, Locked, lock, update};
pub use lookup::{Info, Subject, info};
pub use outdated::{Outdated, OutdatedReport, Skipped, outdated, outdated_report};
pub use publish::{Publication, Published, publish, yank};
pub use search::{Match, search};
pub use sync::{LockPolicy, SyncOptions, Synced, sync, verify};
pub use usages::{
    Dependency, EditOptions, Edited, NewUsage, Origin, add, add_all, remove, remove_all,
};
