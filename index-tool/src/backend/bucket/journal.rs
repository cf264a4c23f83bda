//! The listings that changed last, by which a server follows other writers without asking for each one.

use kerpin_core::Result;
use kerpin_core::internal::limits;
use serde::{Deserialize, Serialize};

use super::Bucket;
use crate::backend::{Backend, BackendWriter, Changes, Links, Mark};

const KEY: &str = ".kerpin/changes.json";
/// A server that has missed more than this looks at every listing.
const KEPT: usize = 256;

#[derive(Default, Serialize, Deserialize)]
struct Journal {
    /// How many there have been in all.
    count: u64,
    /// Oldest first.
    listings: Vec<String>,
}

impl Journal {
    /// It holds nothing of its own, so a damaged one starts anew.
    fn parse(bytes: Option<&[u8]>) -> Self {
        bytes.and_then(|bytes| serde_json::from_slice(bytes).ok()).unwrap_or_default()
    }
}

pub(super) fn append(
    bucket: &Bucket,
    writer: &dyn BackendWriter,
    listings: &[String],
) -> Result<()> {
    (bucket as &dyn Backend).rewrite(writer, KEY, |old| {
        let mut journal = Journal::parse(old);
        journal.count = journal.count.wrapping_add(listings.len() as u64);
        journal.listings.extend_from_slice(listings);
        journal.listings.drain(..journal.listings.len().saturating_sub(KEPT));
        Ok(serde_json::to_vec(&journal).ok())
    })
}

pub(super) fn changes(bucket: &Bucket, since: Option<&Mark>) -> Result<(Changes, Mark)> {
    if let Some(mark) = since
        && mark.stamps == [bucket.stamp(KEY, Links::Follow)?]
    {
        return Ok((Changes::Nothing, mark.clone()));
    }
    let (stamp, bytes) = bucket.read(KEY, limits::LISTING)?.unzip();
    let Journal { count, listings } = Journal::parse(bytes.as_deref());
    let new = since.and_then(|mark| count.checked_sub(mark.changes)).filter(|new| *new > 0);
    let changes = match new.and_then(|new| listings.len().checked_sub(usize::try_from(new).ok()?)) {
        Some(known) => Changes::Listings(listings.into_iter().skip(known).collect()),
        None => Changes::Unknown,
    };
    Ok((changes, Mark { stamps: vec![stamp], changes: count }))
}
