//! The operations: one function for each command.

mod auth;
mod author;
mod build;
mod change;
mod environment;
mod files;
mod include;
mod install;
mod lock;
mod lookup;
mod outdated;
mod publish;
mod resolve;
mod scene;
mod sync;
pub(crate) mod unsolvable;
mod usages;

pub use auth::{AuthStatus, Identity, auth_status, login, login_target, logout, whoami};
pub use author::{Field, FieldEdit, InitOptions, Waivers, init, set_field};
pub use build::{BuildOptions, Built, build, built_archive};
pub use change::Change;
pub use environment::{CloneOptions, InstallOptions, clone, create_env, install, uninstall};
pub use files::{SourcesOptions, installed, project_root, sources};
pub use include::{IncludeOptions, exclude, include};
pub use lock::{LockOptions, Locked, lock, update};
pub use lookup::{Info, Match, Subject, info, search};
pub use outdated::{Outdated, outdated};
pub use publish::{Publication, Published, publish, yank};
pub use sync::{LockPolicy, SyncOptions, Synced, sync, verify};
pub use usages::{Dependency, EditOptions, Edited, Origin, add, remove};
