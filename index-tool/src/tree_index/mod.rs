//! A tree index: reading it, and changing it without a reader ever seeing it broken.
//!
//! A [`Writer`] puts version files in place, then `versions.json`, then `index.json`; a removal goes
//! the other way round. So a version that is listed always has its files, and whatever a kill leaves is
//! merely unlisted. Any catalog comes last.

mod audit;
mod catalog_file;
mod edits;
mod listing;
mod plan;
mod projects;
mod reader;
mod release;
mod repair;
mod writer;

pub use audit::{CheckReport, Finding};
pub(crate) use audit::{Remains, check};
pub(crate) use catalog_file::{pack_catalog, summary_of};
pub(crate) use edits::{Refused, move_tag};
pub(crate) use listing::{
    PAGE_FILE, is_publisher_directory, listing_key, live_entries, version_key,
};
pub(crate) use plan::{Verdict, plan, unsatisfied};
pub(crate) use reader::TreeIndex;
pub(crate) use release::{NewRelease, requirements, statement};
pub(crate) use repair::repair;
pub(crate) use writer::{Registration, Writer};
