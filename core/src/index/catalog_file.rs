//! Reads and writes the catalog, a compressed file with one line of JSON for each project.
//!
//! A small file can unpack to a huge text. So the file is read as a stream, and the memory for its
//! lines is limited.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read, Write};

use flate2::Compression;
use flate2::bufread::{DeflateDecoder, GzDecoder};
use flate2::write::{DeflateEncoder, GzEncoder};

use super::catalog::{CatalogProject, MAX_LINE_LENGTH};
use crate::model::Iri;
use crate::{Error, Result, limits};

const HEADER: &str = r#"{"catalog":1}"#;
/// The prefix of every project's line. A reader uses it to find a project without parsing JSON.
const LINE_START: &str = r#"{"iri":""#;
/// Once the lines take this much memory, further lines are compressed.
const MAX_PLAIN_BYTES: usize = 32 << 20;
/// The approximate memory that a line takes in addition to its text.
const LINE_OVERHEAD: usize = 128;

/// A catalog in memory. Each line is parsed only when its project is looked up.
pub struct CatalogFile {
    lines: HashMap<Box<str>, Line>,
}

enum Line {
    Plain(Box<str>),
    Compressed(Box<[u8]>),
    /// The line is longer than [`MAX_LINE_LENGTH`], and was skipped.
    TooLong,
}

impl Line {
    fn text(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Plain(text) => Some(Cow::Borrowed(text)),
            Self::Compressed(bytes) => {
                io::read_to_string(DeflateDecoder::new(&**bytes)).ok().map(Cow::Owned)
            }
            Self::TooLong => None,
        }
    }

    fn size(&self) -> usize {
        match self {
            Self::Plain(text) => text.len(),
            Self::Compressed(bytes) => bytes.len(),
            Self::TooLong => 0,
        }
    }
}

impl CatalogFile {
    /// Compresses `lines`, which must be sorted by IRI, into a catalog file.
    pub fn pack(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        // Writing to memory cannot fail.
        let _ = writeln!(encoder, "{HEADER}");
        for line in lines {
            let _ = writeln!(encoder, "{}", line.as_ref());
        }
        encoder.finish().unwrap_or_default()
    }

    /// Decompresses a catalog file. `origin` names the file in error messages.
    pub fn unpack(bytes: &[u8], origin: &dyn Display) -> Result<Self> {
        // The bytes are already decompressed if the server sent `Content-Encoding: gzip`.
        let stream: Box<dyn Read> =
            if bytes.starts_with(b"{") { Box::new(bytes) } else { Box::new(GzDecoder::new(bytes)) };
        let mut reader = BufReader::with_capacity(64 << 10, stream.take(limits::CATALOG.max + 1));
        let outcome = Self::read(&mut reader, origin);
        // Reaching the limit cuts off a line, which must not be reported as corruption.
        limits::CATALOG.check(limits::CATALOG.max + 1 - reader.get_ref().limit(), origin)?;
        outcome
    }

    fn read(reader: &mut impl BufRead, origin: &dyn Display) -> Result<Self> {
        let corrupt = || Error::input(format!("`{origin}` is corrupt"));
        let unreadable = |cause: io::Error| corrupt().caused_by(cause);
        let mut buffer = Vec::new();
        read_line(reader, &mut buffer).map_err(unreadable)?;
        if buffer != HEADER.as_bytes() {
            return Err(Error::input(format!(
                "`{origin}` is not in a format that this version of Kerpin can read"
            )));
        }
        let (mut lines, mut memory) = (HashMap::new(), 0);
        let mut encoder = None;
        while read_line(reader, &mut buffer).map_err(unreadable)? {
            let iri = iri_of(&buffer).ok_or_else(corrupt)?;
            let line = if buffer.len() > MAX_LINE_LENGTH {
                Line::TooLong
            } else {
                let text = str::from_utf8(&buffer).map_err(|cause| corrupt().caused_by(cause))?;
                if memory < MAX_PLAIN_BYTES {
                    Line::Plain(text.into())
                } else {
                    let encoder = encoder.get_or_insert_with(|| {
                        DeflateEncoder::new(Vec::new(), Compression::fast())
                    });
                    encoder.write_all(&buffer).map_err(unreadable)?;
                    Line::Compressed(
                        encoder.reset(Vec::new()).map_err(unreadable)?.as_slice().into(),
                    )
                }
            };
            memory += iri.len() + line.size() + LINE_OVERHEAD;
            limits::CATALOG_MEMORY.check(memory as u64, origin)?;
            lines.insert(iri.into(), line);
        }
        Ok(Self { lines })
    }

    /// Returns the IRI of each line, in no particular order. The lines that are too long count too.
    pub fn iris(&self) -> impl Iterator<Item = &str> {
        self.lines.keys().map(|iri| &**iri)
    }

    /// Returns the line of the project `iri`, unless the line is too long.
    pub fn line(&self, iri: &str) -> Option<Cow<'_, str>> {
        self.lines.get(iri)?.text()
    }

    /// Whether the project `iri` has a line that is too long to be read.
    pub fn is_too_long(&self, iri: &str) -> bool {
        matches!(self.lines.get(iri), Some(Line::TooLong))
    }

    /// Returns the line of the project `iri`, with every text in its short form.
    pub fn short_line(&self, iri: &Iri) -> Option<String> {
        self.project(iri).ok()??.to_line()
    }

    pub(super) fn project(&self, iri: &Iri) -> Result<Option<CatalogProject>> {
        self.line(iri.as_str()).map(|line| CatalogProject::parse(iri, &line)).transpose()
    }
}

/// Reads the next line into `buffer`, without its line ending. Returns `false` at the end.
///
/// Of a line that is too long, only enough is kept to show that it is too long.
fn read_line(reader: &mut impl BufRead, buffer: &mut Vec<u8>) -> io::Result<bool> {
    buffer.clear();
    let length = reader.take(MAX_LINE_LENGTH as u64 + 2).read_until(b'\n', buffer)?;
    if buffer.ends_with(b"\n") {
        buffer.truncate(buffer.trim_ascii_end().len());
    } else {
        reader.skip_until(b'\n')?;
    }
    Ok(length > 0)
}

fn iri_of(line: &[u8]) -> Option<&str> {
    let rest = line.strip_prefix(LINE_START.as_bytes())?;
    str::from_utf8(&rest[..rest.iter().position(|byte| *byte == b'"')?]).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(name: &str, length: usize) -> String {
        let start = format!("{LINE_START}{name}\"");
        start.clone() + &"x".repeat(length - start.len())
    }

    #[test]
    fn long_lines_are_skipped_and_later_lines_are_compressed() {
        let mut lines = vec![HEADER.to_owned(), line("long", MAX_LINE_LENGTH + 1)];
        lines.push(line("longer", 3 * MAX_LINE_LENGTH));
        lines.extend((0..34).map(|nth| line(&nth.to_string(), MAX_LINE_LENGTH)));
        let file = CatalogFile::unpack(lines.join("\r\n").as_bytes(), &"catalog").unwrap();
        assert!(
            ["long", "longer"].iter().all(|iri| file.is_too_long(iri) && file.line(iri).is_none())
        );
        for (nth, expected) in lines[3..].iter().enumerate() {
            assert!(file.line(&nth.to_string()).is_some_and(|line| line == *expected), "{nth}");
        }
        assert!(file.lines.values().map(Line::size).sum::<usize>() < MAX_PLAIN_BYTES + (1 << 20));
    }

    #[test]
    fn a_catalog_that_needs_too_much_memory_is_rejected() {
        let tiny_lines = format!("{LINE_START}\"\n").repeat(1 << 20);
        let outcome =
            CatalogFile::unpack(format!("{HEADER}\n{tiny_lines}{tiny_lines}").as_bytes(), &"x");
        assert!(outcome.is_err_and(|error| error.message().contains("the memory for a catalog")));
    }
}
