//! From manifests and pins to a lockfile: preferences, validity and diagnosis.

mod context;
mod diagnosis;
mod entries;
mod fixed_paths;
mod history;
mod holders;
mod local_edits;
mod locking;
mod moves;
mod preferences;
mod request;
mod solving;
pub(crate) mod upgrade;
mod validity;

pub(crate) use context::{WorkspaceContext, lock_workspace, members_lockfiles, why_out_of_date};
pub(crate) use holders::holders;
pub use locking::Locked;
pub(crate) use request::{ResolveRequest, Upgrade};
