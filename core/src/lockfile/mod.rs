//! Reads and writes `sysand-lock.toml`, and checks the constraints in it.

mod change;
mod constraints;
mod entry;
mod file;
mod find;
mod graph;
mod local_names;
mod misnamed;
mod patches;
mod pins;
mod read;
mod rewrite;
mod state;
#[cfg(test)]
mod tests;
mod write;

pub use change::Change;
pub(crate) use constraints::{ManifestConstraints, satisfies};
pub use entry::LockedProject;
pub(crate) use file::LOCK_FILE;
pub use file::Lockfile;
pub(crate) use find::{find_locked, locked_matches};
pub use graph::Graph;
pub(crate) use local_names::Respelling;
pub(crate) use misnamed::{misnamed, misnamed_projects};
pub(crate) use patches::release_before_patch;
pub(crate) use pins::{changed_at_url, pins_of, pins_same_files};
pub(crate) use state::LockfileState;
pub(crate) use write::render_entry;
