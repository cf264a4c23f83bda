//! Installs locked projects into `.sysand/`, by planning the changes and then applying them.
//!
//! The state of an installed directory comes from its files and its receipt, never from `env.toml`
//! alone. If a command is killed between two renames, the next command can therefore recover.

mod apply;
mod env_file;
mod environment;
mod install;
mod installed;
mod names;
mod plan;
mod receipt;
#[cfg(test)]
mod tests;

pub(crate) use env_file::EnvEntry;
pub(crate) use environment::Environment;
pub(crate) use install::{copy_release, install_goal};
pub use installed::Installed;
pub(crate) use names::directory_stem;
pub(crate) use plan::{FetchedManifest, InstallGoal, plan_install};
