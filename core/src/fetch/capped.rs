//! A file that is wanted only if it is small enough.

use reqwest::Method;

use super::client::Client;
use crate::cache::Freshness;
use crate::fs::read_bytes;
use crate::http::{BodyBuffer, Sink, fetch};
use crate::model::Location;
use crate::{Error, Result, limits};

pub(crate) enum Capped {
    Absent,
    /// With its size, or a guess at it.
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
    fn give_up(&mut self, size: u64) -> Error {
        *self.too_large = Some(size);
        Error::input("the file is larger than is wanted")
    }
}

impl Sink for CappedBody<'_> {
    fn restart(&mut self, length: Option<u64>) -> Result<()> {
        self.received = 0;
        match length {
            Some(length) if length > self.cap => Err(self.give_up(length)),
            _ => self.body.restart(length),
        }
    }

    fn accept(&mut self, chunk: &[u8]) -> Result<bool> {
        self.received += chunk.len() as u64;
        if self.received > self.cap {
            // Guessing high keeps the attempts that are given up few.
            return Err(self.give_up(self.received * 4));
        }
        self.body.accept(chunk)
    }
}

/// Cached like a listing. A download of over `cap` bytes is dropped as soon as that shows.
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
            let ask = |headers| async move {
                let answer = fetch(&client.http, Method::GET, url, headers, &mut sink).await?;
                Ok((answer, sink.body.into_bytes()))
            };
            client.revalidating(url, "GET", freshness, ask).await
        }
    };
    match too_large {
        Some(size) => Ok(Capped::TooLarge(size)),
        None => Ok(outcome?.map_or(Capped::Absent, Capped::Whole)),
    }
}
