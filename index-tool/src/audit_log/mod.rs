//! Records who changed an index, what they changed, and when.
//!
//! The log and a version list are different files, so no backend can change both at once. A writer
//! therefore saves its new entries inside the version list that it changes, and moves them to the
//! log before it reports success. `tree_index/outbox.rs` does that.

mod actor;
mod entry;
mod filter;
mod publications;
mod segments;

pub(crate) use actor::{Actor, ActorKind, without_email_domains};
pub(crate) use entry::{Change, ChangeKind, Entry, changes_between};
pub(crate) use filter::{Filter, Since};
pub(crate) use publications::Publications;
pub(crate) use segments::{AuditLog, NumberedEntry, id_of};
