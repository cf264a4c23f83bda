//! Looks up projects by name or by path, without resolving dependencies.

mod identify;
mod release;
mod summaries;

pub(crate) use identify::TypedProject;
pub(crate) use release::{FoundProject, LookupContext, as_locked, find_release, open_path};
pub(crate) use summaries::{ProjectSummary, summarize};
