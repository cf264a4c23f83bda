//! Produces a lockfile from the manifests and the previous lockfile, and explains any failure.

mod blockers;
mod context;
mod diagnosis;
mod entries;
mod local_edits;
mod preferences;
mod previous;
mod report;
mod request;
mod resolver;
#[cfg(test)]
mod tests;
pub(crate) mod upgrade;
mod validity;

pub(crate) use blockers::find_blockers;
pub use context::Locked;
pub(crate) use context::{WorkspaceContext, lock_workspace};
pub(crate) use diagnosis::OWN_VERSION_HINT;
pub(crate) use preferences::locked_projects;
pub(crate) use previous::{merge_member_lockfiles, why_out_of_date};
pub(crate) use request::{ResolveRequest, Upgrade};
pub(crate) use resolver::{Previous, resolve_requirements};
