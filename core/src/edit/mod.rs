//! Changing a project's dependencies, for `add` and `remove`.

mod dependency;
mod files;
mod removal;
mod saved_indexes;
mod source;

pub use dependency::{Dependency, GitOptions, NewUsage, Origin};
pub(crate) use files::{UsageEdit, is_usage_of};
