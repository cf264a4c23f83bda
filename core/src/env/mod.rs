//! `.sysand/`: plan the difference from the lockfile, then apply it.
//!
//! What a directory holds is judged from the directory and its receipt, never from `env.toml` alone.
//! So a run that was killed between any two renames leaves a state that the next one understands.

mod apply;
mod environment;
mod install;
mod installed;
mod listing;
mod names;
mod plan;
mod receipt;
#[cfg(test)]
mod tests;

pub(crate) use environment::Environment;
pub(crate) use install::{copy_release, install_goal};
pub use installed::Installed;
pub(crate) use listing::EnvEntry;
pub(crate) use plan::{FetchedManifest, InstallGoal, plan_install};
