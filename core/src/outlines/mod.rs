//! Reads the model files of projects, and turns them into outlines for [`symbols`](crate::symbols).

mod locked;
mod project;

pub(crate) use locked::{LockedOutlines, Needed};
pub use project::standard_library_table;
pub(crate) use project::{ProjectOutline, ProjectText};
