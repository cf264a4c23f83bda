//! Defines the destinations that a response body can be written to.

use url::Url;

use crate::Result;
use crate::limits::Limit;

/// Receives a response body in chunks.
pub(crate) trait Sink: Send {
    /// Discards any data received so far, and prepares for a body of `length` bytes, if known.
    fn restart(&mut self, length: Option<u64>) -> Result<()>;
    /// Receives a chunk, and returns whether the download should continue.
    fn accept(&mut self, chunk: &[u8]) -> Result<bool>;
    /// Whether a body that begins with `start` may be the requested file, and not a directory page.
    fn could_start_with(&self, start: &[u8]) -> bool {
        !is_html(start)
    }
    /// Returns the number of bytes received, or 0 if the download cannot be resumed.
    fn resume_at(&self) -> u64 {
        0
    }
}

/// Buffers a body in memory. The buffer grows in blocks and is never reallocated as a whole, so an
/// endless body uses no more memory than the size limit.
pub(crate) struct BodyBuffer<'a> {
    url: &'a Url,
    limit: Limit,
    blocks: Vec<Vec<u8>>,
    length: u64,
}

impl<'a> BodyBuffer<'a> {
    const BLOCK: usize = 1 << 20;

    pub(crate) fn new(url: &'a Url, limit: Limit) -> Self {
        Self { url, limit, blocks: Vec::new(), length: 0 }
    }

    pub(crate) fn into_bytes(self) -> Vec<u8> {
        match <[_; 1]>::try_from(self.blocks) {
            Ok([only]) => only,
            Err(blocks) => blocks.concat(),
        }
    }
}

impl Sink for BodyBuffer<'_> {
    fn restart(&mut self, length: Option<u64>) -> Result<()> {
        *self = Self::new(self.url, self.limit);
        self.limit.check(length.unwrap_or(0), self.url)
    }

    fn accept(&mut self, chunk: &[u8]) -> Result<bool> {
        // The bytes are counted after decompression, so the limit also stops a gzip bomb.
        self.length += chunk.len() as u64;
        self.limit.check(self.length, self.url)?;
        match self.blocks.last_mut() {
            Some(block) if block.len() + chunk.len() <= Self::BLOCK => {
                block.extend_from_slice(chunk);
            }
            Some(_) => {
                let mut block = Vec::with_capacity(Self::BLOCK);
                block.extend_from_slice(chunk);
                self.blocks.push(block);
            }
            None => self.blocks.push(chunk.to_vec()),
        }
        Ok(true)
    }
}

pub(crate) struct IgnoredBody;

impl Sink for IgnoredBody {
    fn restart(&mut self, _length: Option<u64>) -> Result<()> {
        Ok(())
    }

    fn accept(&mut self, _chunk: &[u8]) -> Result<bool> {
        Ok(false)
    }
}

/// Whether a body starts like an HTML page. No index file starts that way.
pub(crate) fn is_html(body: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&body[..body.len().min(512)]).to_ascii_lowercase();
    let start = start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    start.starts_with('<')
        && ["<!doctype html", "<html", "<head", "<body", "<form", "<script"]
            .iter()
            .any(|tag| start.contains(tag))
}

pub(crate) const HTML_DETAIL: &str = "the server returned an HTML page, such as a sign-in page, so \
                                      the URL is not an index or you do not have access";
