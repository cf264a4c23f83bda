//! Reading text however it was saved, and saying where it is wrong.

use std::fmt::Display;
use std::path::Path;

use serde::Serialize;
use serde::de::{Deserialize, DeserializeOwned};

use super::bytes::read_bytes;
use crate::{Error, Result, limits};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

/// A decoded file that knows its name, for errors, and its encoding, for writing it back.
#[derive(Debug, Clone)]
pub struct Text {
    origin: String,
    content: String,
    encoding: Encoding,
    has_mark: bool,
}

impl Text {
    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark. A legacy code page is refused,
    /// because which one it is could only be guessed.
    pub fn decode(bytes: &[u8], origin: impl Display) -> Result<Self> {
        let (encoding, mark) = match bytes {
            [0xEF, 0xBB, 0xBF, ..] => (Encoding::Utf8, 3),
            [0xFF, 0xFE, ..] => (Encoding::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Encoding::Utf16Be, 2),
            // Every file read here starts with an ASCII character.
            [1..=0x7F, 0, ..] => (Encoding::Utf16Le, 0),
            [0, 1..=0x7F, ..] => (Encoding::Utf16Be, 0),
            _ => (Encoding::Utf8, 0),
        };
        let body = bytes.get(mark..).unwrap_or_default();
        let (content, is_whole) = match encoding {
            Encoding::Utf8 => match std::str::from_utf8(body) {
                Ok(text) => (text.to_owned(), true),
                Err(fault) => {
                    (String::from_utf8_lossy(&body[..fault.valid_up_to()]).into_owned(), false)
                }
            },
            Encoding::Utf16Le => utf16(body, u16::from_le_bytes),
            Encoding::Utf16Be => utf16(body, u16::from_be_bytes),
        };
        let text = Self { origin: origin.to_string(), content, encoding, has_mark: mark > 0 };
        if is_whole {
            return Ok(text);
        }
        let error =
            Error::input("the text is neither UTF-8 nor UTF-16").hint("save the file as UTF-8");
        Err(text.at_offset(text.content.len(), error))
    }

    /// Reads a file of the user's, if it exists.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        read_bytes(path, limits::LISTING)?
            .map(|bytes| Self::decode(&bytes, path.display()))
            .transpose()
    }

    /// The URL or path that it was read from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The decoded text.
    pub fn as_str(&self) -> &str {
        &self.content
    }

    /// Whether it was UTF-8 with no byte-order mark.
    pub(crate) fn is_plain_utf8(&self) -> bool {
        self.encoding == Encoding::Utf8 && !self.has_mark
    }

    /// The lines that are not blank, trimmed.
    pub fn entries(&self) -> impl Iterator<Item = &str> {
        let is_padding = |c: char| c.is_whitespace() || c == '\u{feff}';
        self.content
            .split(['\n', '\r'])
            .map(move |line| line.trim_matches(is_padding))
            .filter(|line| !line.is_empty())
    }

    /// The text without the stray spaces and line ends that parsers of PEM refuse.
    pub(crate) fn plain_pem(&self) -> String {
        self.entries().flat_map(|line| [line, "\n"]).collect()
    }

    /// `content` in this file's encoding and with its line ends.
    pub fn encode(&self, content: &str) -> Vec<u8> {
        self.encode_verbatim(self.with_line_ends(content))
    }

    /// `content` with this file's line ends.
    pub(crate) fn with_line_ends(&self, content: &str) -> String {
        if self.content.contains("\r\n") {
            return content.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        content.to_owned()
    }

    /// `content` in this file's encoding, with its own line ends.
    pub(crate) fn encode_verbatim(&self, mut content: String) -> Vec<u8> {
        if self.has_mark {
            content.insert(0, '\u{feff}');
        }
        match self.encoding {
            Encoding::Utf8 => content.into_bytes(),
            Encoding::Utf16Le => content.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Encoding::Utf16Be => content.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }

    /// Parses it as JSON; an error shows the place.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        serde_json::from_str(&self.content).map_err(|cause| {
            let full = cause.to_string();
            let message = full.rsplit_once(" at line ").map_or(&*full, |(message, _)| message);
            let above = self.content.split_inclusive('\n').take(cause.line().saturating_sub(1));
            let offset = above.map(str::len).sum::<usize>() + cause.column().saturating_sub(1);
            self.syntax_error(offset).caused_by_in_words(cause, message)
        })
    }

    /// Parses it as TOML; an error shows the place.
    pub fn toml<T: DeserializeOwned>(&self) -> Result<T> {
        // The parser's own rendering quotes the line, which may hold a password, so it is not kept
        // as the source either.
        toml::from_str(&self.content).map_err(|cause| {
            self.syntax_error(cause.span().map_or(0, |span| span.start)).detail(cause.message())
        })
    }

    fn syntax_error(&self, offset: usize) -> Error {
        let hint = if self.content.trim().is_empty() {
            "the file is empty; restore it"
        } else if self.content.lines().any(|line| line.starts_with("<<<<<<<")) {
            "the file has git conflict markers; finish the merge"
        } else {
            "correct the file there, or ask whoever publishes it to"
        };
        let (line, message) = self.invalid_at(offset);
        Error::input(message).at_line(line).hint(hint)
    }

    /// Places `error` at a byte offset.
    pub fn at_offset(&self, offset: usize, error: Error) -> Error {
        let (line, message) = self.invalid_at(offset);
        error.context(message).at_line(line)
    }

    /// The line that has the byte `offset`, and a message that names the place.
    fn invalid_at(&self, offset: usize) -> (usize, String) {
        let before = &self.content[..self.content.floor_char_boundary(offset)];
        let line = before.matches('\n').count() + 1;
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        (line, format!("`{}` is invalid at line {line}, column {column}", self.origin))
    }

    /// Places `error` where the string `value` first stands.
    pub fn at_value(&self, value: &str, error: Error) -> Error {
        let quoted = serde_json::Value::from(value).to_string();
        match self.content.find(&quoted).or_else(|| self.content.find(value)) {
            Some(offset) => self.at_offset(offset, error),
            None => error.context(format!("`{}` is invalid", self.origin)),
        }
    }
}

/// The text up to the first fault, and whether there was none.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, bool) {
    let (pairs, rest) = bytes.as_chunks();
    let content: String =
        char::decode_utf16(pairs.iter().copied().map(unit)).map_while(Result::ok).collect();
    let is_whole = rest.is_empty() && content.encode_utf16().count() == pairs.len();
    (content, is_whole)
}

/// JSON as sysand lays it out.
pub fn pretty_json(value: &impl Serialize) -> Result<String> {
    let text = serde_json::to_string_pretty(value)
        .map_err(|cause| Error::input("could not write JSON").caused_by(cause))?;
    Ok(text + "\n")
}
