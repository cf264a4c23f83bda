//! Where the body of an answer goes.

use url::Url;

use crate::Result;
use crate::limits::Limit;

/// Takes a body as it arrives.
pub(crate) trait Sink: Send {
    /// Starts over, for a body of `length` bytes if that is known.
    fn restart(&mut self, length: Option<u64>) -> Result<()>;
    /// Takes a chunk, and says whether it wants more.
    fn accept(&mut self, chunk: &[u8]) -> Result<bool>;
    /// Whether a body that starts so may be the file, and not the listing of a directory of that name.
    fn could_start_with(&self, start: &[u8]) -> bool {
        !is_html(start)
    }
    /// How many bytes it holds, if it can go on from there.
    fn resume_at(&self) -> u64 {
        0
    }
}

/// Keeps a body in blocks, so that one that never ends costs its limit and no copies besides.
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
        // Counted after decompression, so a gzip bomb stops here too.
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

/// Whether a body starts like a web page, which no file of an index does.
pub(crate) fn is_html(body: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&body[..body.len().min(512)]).to_ascii_lowercase();
    let start = start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    start.starts_with('<')
        && ["<!doctype html", "<html", "<head", "<body", "<form", "<script"]
            .iter()
            .any(|tag| start.contains(tag))
}

pub(crate) const HTML_DETAIL: &str = "the server answered with an HTML page, such as a sign-in \
                                      page, so this is not an index or not open to you";
