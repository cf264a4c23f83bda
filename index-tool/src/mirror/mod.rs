//! Copies releases from any index that Kerpin can read into a tree index, and verifies them.

mod annotations;
mod backup;
mod compare;
mod copy;
mod download;
mod mode;
mod outages;
mod unfetched;

pub(crate) use copy::{Mirror, MirrorReport};
pub(crate) use mode::{Mode, UPSTREAM_KEY, has_upstream_releases};
pub(crate) use unfetched::Unfetched;
