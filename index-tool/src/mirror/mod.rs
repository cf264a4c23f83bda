//! Copying from any index that Kerpin reads into a tree index, verifying on the way.

mod compare;
mod copy;
mod follow;
mod unfetched;

pub(crate) use copy::{Mirror, MirrorReport, UPSTREAM_KEY};
pub(crate) use unfetched::Unfetched;
