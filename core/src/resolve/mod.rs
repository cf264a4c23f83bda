//! From manifests and pins to a lockfile: preferences, validity and diagnosis.

mod context;
mod dependency;
mod diagnosis;
mod entries;
mod fixed_paths;
mod history;
mod holders;
mod local_edits;
mod locking;
mod lookup;
mod misnamed;
mod moves;
mod override_edit;
mod preferences;
mod removal;
mod request;
mod saved_indexes;
mod solving;
mod summaries;
pub(crate) mod typed;
pub(crate) mod upgrade;
mod usage_edit;
mod validity;

pub(crate) use context::{WorkspaceContext, lock_workspace, why_out_of_date};
pub(crate) use dependency::open_path;
pub use dependency::{Dependency, GitOptions, NewUsage, Origin};
pub(crate) use holders::holders;
pub use locking::Locked;
pub(crate) use lookup::{FoundProject, LookupContext, as_locked, find_release};
pub(crate) use request::{ResolveRequest, Upgrade};
pub(crate) use summaries::{ProjectSummary, summarize};
pub(crate) use usage_edit::{UsageEdit, is_usage_of};
