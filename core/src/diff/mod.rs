//! Compares two versions of a model. Nothing here does any I/O.
//!
//! A name counts as removed only if it certainly no longer resolves. If Kerpin cannot tell, the name
//! is listed as changed, and it does not require a major version.

mod bump;
mod declarations;
mod listing;
mod model;
mod names;
mod references;
mod renames;
mod report;
#[cfg(test)]
mod tests;
mod text;
mod wording;

pub use bump::Bump;
pub(crate) use bump::previous_compatible;
pub(crate) use model::Model;
pub(crate) use names::compare_names;
pub(crate) use references::broken_references;
pub use report::{
    BrokenReference, DependencyChange, Diff, DiffSide, NameChange, NameChanges, Rename, code_span,
};
pub(crate) use text::{has_changed_model_files, unified_diff};
pub use wording::Section;
