//! Copies releases from any index that Kerpin can read into a tree index, and verifies them.

mod annotations;
mod compare;
mod copy;
mod unfetched;

pub(crate) use copy::{Mirror, MirrorReport, UPSTREAM_KEY};
pub(crate) use unfetched::Unfetched;
