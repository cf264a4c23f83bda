//! What is wrong with a project that is about to be released.

mod checker;
mod fields;
mod files;
mod finding;
mod imports;
mod reach;

pub(crate) use checker::{Checker, invalid_lockfile};
pub(crate) use files::fix;
pub use finding::{Finding, Level};
