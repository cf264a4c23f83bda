//! From manifests and pins to a lockfile: preferences, validity and diagnosis.

mod context;
mod diagnosis;
mod entries;
mod holders;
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

pub use context::Locked;
pub(crate) use context::{WorkspaceContext, lock_workspace};
pub(crate) use holders::holders;
pub(crate) use preferences::locked_projects;
pub(crate) use previous::{members_lockfiles, why_out_of_date};
pub(crate) use request::{ResolveRequest, Upgrade};
pub(crate) use resolver::{Previous, resolve_requirements};
