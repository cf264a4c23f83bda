//! Finds the problems in a project that is about to be published.

mod checker;
mod dependencies;
mod fields;
mod files;
mod finding;
mod names;

pub(crate) use checker::Checker;
pub(crate) use files::fix;
pub(crate) use finding::warn_about;
pub use finding::{Finding, Level};
