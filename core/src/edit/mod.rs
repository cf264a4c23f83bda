//! Edits dependencies and versions for the `add`, `remove` and `version` commands.

mod dependency;
mod files;
mod member_versions;
mod removal;
mod saved_indexes;
mod source;
mod usage;

pub use dependency::{Dependency, GitOptions, NewUsage, Origin};
pub(crate) use files::{UsageEdit, is_usage_of, no_override_file, open_override_file};
pub(crate) use member_versions::MemberVersions;
pub use member_versions::MovedConstraint;
pub(crate) use removal::{Needed, find_usage, report_overrides};
pub(crate) use saved_indexes::{save_indexes, warn_about_ignored_indexes};
pub(crate) use source::override_source;
pub(crate) use usage::usage_of;
