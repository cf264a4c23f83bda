//! Reads and changes a tree index, so that readers never see an inconsistent state.
//!
//! A [`Writer`] writes a release's files first, then `versions.json`, then `index.json`, and then
//! any catalog and the audit log. A removal updates the lists first, and deletes the files afterwards. A listed
//! version therefore always has its files, and a killed writer leaves only unlisted files behind.

mod audit;
mod catalog_file;
mod changes;
mod edits;
mod listing;
mod outbox;
mod plan;
mod projects;
mod reader;
mod release;
mod repair;
mod review;
mod writer;

pub use audit::{CheckReport, Finding};
pub(crate) use audit::{UnfinishedUploads, check};
pub(crate) use catalog_file::{pack_catalog, summary_of};
pub(crate) use edits::{Refused, move_tag};
#[cfg(test)]
pub(crate) use listing::tests as examples;
pub(crate) use listing::{by_version, listing_key, live_entries, version_key};
pub(crate) use outbox::has_unlogged_changes;
pub(crate) use plan::plan;
pub(crate) use reader::TreeIndex;
pub(crate) use release::{NewRelease, statement};
pub(crate) use repair::repair;
pub(crate) use review::review;
pub(crate) use writer::{Registration, Writer};
