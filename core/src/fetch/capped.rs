//! Downloads a file only if its size is within a limit.

use reqwest::Method;

use super::client::Client;
use crate::cache::Freshness;
use crate::fs::read_bytes;
use crate::http::{BodyBuffer, Sink, fetch};
use crate::model::Location;
use crate::{Error, Result, limits};

pub(crate) enum Capped {
    Absent,
    /// The file exceeds the limit. The value is the file's size, or an estimate of the size.
    TooLarge(u64),
    Whole(Vec<u8>),
}

struct CappedBody<'a> {
    body: BodyBuffer<'a>,
    cap: u64,
    received: u64,
    too_large: &'a mut Option<u64>,
}

impl CappedBody<'_> {
    fn abort(&mut self, size: u64) -> Error {
        *self.too_large = Some(size);
        Error::input("the file exceeds the size limit")
    }
}

impl Sink for CappedBody<'_> {
    fn restart(&mut self, length: Option<u64>) -> Result<()> {
        self.received = 0;
        match length {
            Some(length) if length > self.cap => Err(self.abort(length)),
            _ => self.body.restart(length),
        }
    }

    fn accept(&mut self, chunk: &[u8]) -> Result<bool> {
        self.received += chunk.len() as u64;
        if self.received > self.cap {
            // A high estimate reduces the number of later downloads that have to be aborted.
            return Err(self.abort(self.received * 4));
        }
        self.body.accept(chunk)
    }
}

/// Fetches a file, and caches it like other index data. The download is aborted as soon as the file
/// is known to be larger than `cap` bytes.
pub(crate) async fn capped_file(
    client: &Client,
    location: &Location,
    freshness: Freshness,
    cap: u64,
) -> Result<Capped> {
    let mut too_large = None;
    let outcome = match location {
        Location::Path(path) => read_bytes(path, limits::LISTING),
        Location::Url(url) => {
            let body = BodyBuffer::new(url, limits::LISTING);
            let mut sink = CappedBody { body, cap, received: 0, too_large: &mut too_large };
            let request = |headers| async move {
                let outcome = fetch(&client.http, Method::GET, url, headers, &mut sink).await?;
                Ok((outcome, sink.body.into_bytes()))
            };
            client.get_or_revalidate(url, "GET", freshness, request).await
        }
    };
    match too_large {
        Some(size) => Ok(Capped::TooLarge(size)),
        None => Ok(outcome?.map_or(Capped::Absent, Capped::Whole)),
    }
}
