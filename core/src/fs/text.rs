//! Decodes text in the encodings that editors use, and reports the line and column of errors.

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

/// A decoded file. It stores its name for error messages, and its encoding for saving edits.
#[derive(Debug, Clone)]
pub struct Text {
    origin: String,
    content: String,
    encoding: Encoding,
    has_bom: bool,
}

impl Text {
    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
    ///
    /// Legacy code pages are rejected, because there is no reliable way to identify them.
    pub fn decode(bytes: &[u8], origin: impl Display) -> Result<Self> {
        let (encoding, bom_length) = match bytes {
            [0xEF, 0xBB, 0xBF, ..] => (Encoding::Utf8, 3),
            [0xFF, 0xFE, ..] => (Encoding::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Encoding::Utf16Be, 2),
            // Every supported file starts with an ASCII character, so a zero byte implies UTF-16.
            [1..=0x7F, 0, ..] => (Encoding::Utf16Le, 0),
            [0, 1..=0x7F, ..] => (Encoding::Utf16Be, 0),
            _ => (Encoding::Utf8, 0),
        };
        let body = bytes.get(bom_length..).unwrap_or_default();
        let (content, is_valid) = match encoding {
            Encoding::Utf8 => match std::str::from_utf8(body) {
                Ok(text) => (text.to_owned(), true),
                Err(error) => {
                    (String::from_utf8_lossy(&body[..error.valid_up_to()]).into_owned(), false)
                }
            },
            Encoding::Utf16Le => decode_utf16(body, u16::from_le_bytes),
            Encoding::Utf16Be => decode_utf16(body, u16::from_be_bytes),
        };
        let text = Self { origin: origin.to_string(), content, encoding, has_bom: bom_length > 0 };
        if is_valid {
            return Ok(text);
        }
        let error =
            Error::input("the text is neither UTF-8 nor UTF-16").hint("save the file as UTF-8");
        Err(text.at_offset(text.content.len(), error))
    }

    /// Reads and decodes a file, if it exists.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        read_bytes(path, limits::LISTING)?
            .map(|bytes| Self::decode(&bytes, path.display()))
            .transpose()
    }

    /// Returns the URL or path that the text was read from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// Returns the decoded text.
    pub fn as_str(&self) -> &str {
        &self.content
    }

    /// Whether the file is UTF-8 without a byte-order mark.
    pub(crate) fn is_plain_utf8(&self) -> bool {
        self.encoding == Encoding::Utf8 && !self.has_bom
    }

    /// Returns the lines that are not blank, without surrounding whitespace.
    pub fn entries(&self) -> impl Iterator<Item = &str> {
        let is_padding = |c: char| c.is_whitespace() || c == '\u{feff}';
        self.content
            .split(['\n', '\r'])
            .map(move |line| line.trim_matches(is_padding))
            .filter(|line| !line.is_empty())
    }

    /// Returns the text without the extra spaces and line endings that PEM parsers reject.
    pub(crate) fn normalized_pem(&self) -> String {
        self.entries().flat_map(|line| [line, "\n"]).collect()
    }

    /// Converts `content` to this file's encoding and line endings.
    pub fn encode(&self, content: &str) -> Vec<u8> {
        self.encode_verbatim(self.with_line_endings(content))
    }

    /// Converts `content` to this file's line endings.
    pub(crate) fn with_line_endings(&self, content: &str) -> String {
        if self.content.contains("\r\n") {
            return content.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        content.to_owned()
    }

    /// Converts `content` to this file's encoding, without changing the line endings.
    pub(crate) fn encode_verbatim(&self, mut content: String) -> Vec<u8> {
        if self.has_bom {
            content.insert(0, '\u{feff}');
        }
        match self.encoding {
            Encoding::Utf8 => content.into_bytes(),
            Encoding::Utf16Le => content.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Encoding::Utf16Be => content.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }

    /// Parses the text as JSON. An error includes the line and column.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        serde_json::from_str(&self.content).map_err(|cause| {
            let full = cause.to_string();
            let message = full.rsplit_once(" at line ").map_or(&*full, |(message, _)| message);
            let above = self.content.split_inclusive('\n').take(cause.line().saturating_sub(1));
            let offset = above.map(str::len).sum::<usize>() + cause.column().saturating_sub(1);
            self.syntax_error(offset, None).caused_by_with_detail(cause, message)
        })
    }

    /// Parses the text as TOML. An error includes the line and column.
    pub fn toml<T: DeserializeOwned>(&self) -> Result<T> {
        self.parse_toml(None)
    }

    /// Like [`Self::toml`], for a generated file. `hint` says how to generate the file again.
    pub(crate) fn generated_toml<T: DeserializeOwned>(&self, hint: &str) -> Result<T> {
        self.parse_toml(Some(hint))
    }

    fn parse_toml<T: DeserializeOwned>(&self, hint: Option<&str>) -> Result<T> {
        // The parser's error quotes the line, which may contain a password. That error is
        // therefore neither displayed nor kept as the source.
        toml::from_str(&self.content).map_err(|cause| {
            self.syntax_error(cause.span().map_or(0, |span| span.start), hint)
                .detail(cause.message())
        })
    }

    fn syntax_error(&self, offset: usize, regenerate_hint: Option<&str>) -> Error {
        let hint = if self.content.trim().is_empty() {
            Some("the file is empty, so restore it from version control or a backup")
        } else if self.content.lines().any(|line| line.starts_with("<<<<<<<")) {
            Some("resolve the git conflict markers in the file")
        } else {
            regenerate_hint.is_none().then_some("fix the file, or contact its maintainer")
        };
        let (line, message) = self.invalid_at(offset);
        let error = Error::input(message).at_line(line);
        hint.into_iter().chain(regenerate_hint).fold(error, Error::hint)
    }

    /// Adds the file name, and the line and column of a byte offset, to `error`.
    pub fn at_offset(&self, offset: usize, error: Error) -> Error {
        let (line, message) = self.invalid_at(offset);
        error.context(message).at_line(line)
    }

    /// Returns the line number of the byte `offset`, and a message with the file, line and column.
    fn invalid_at(&self, offset: usize) -> (usize, String) {
        let before = &self.content[..self.content.floor_char_boundary(offset)];
        let line = count_line_breaks(before) + 1;
        let column = before.rsplit(['\n', '\r']).next().unwrap_or_default().chars().count() + 1;
        (line, format!("`{}` is invalid at line {line}, column {column}", self.origin))
    }

    /// Adds the file name, and the position of the first occurrence of `value`, to `error`.
    pub fn at_value(&self, value: &str, error: Error) -> Error {
        let quoted = serde_json::Value::from(value).to_string();
        match self.content.find(&quoted).or_else(|| self.content.find(value)) {
            Some(offset) => self.at_offset(offset, error),
            None => error.context(format!("`{}` is invalid", self.origin)),
        }
    }
}

/// Returns the text of a file with `\n` as the line ending, or `None` for a binary file.
pub fn text_to_show(bytes: &[u8]) -> Option<String> {
    let text = Text::decode(bytes, "").ok()?.content;
    (!text.contains('\0')).then(|| normalize_line_endings(&text))
}

/// Replaces each `\r\n` and each `\r` with `\n`.
pub(crate) fn normalize_line_endings(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Counts the line breaks in `text`. A line can end with `\n`, `\r\n` or `\r`.
pub(crate) fn count_line_breaks(text: &str) -> usize {
    let bytes = text.as_bytes();
    let ends_line = |index: &usize| match bytes[*index] {
        b'\r' => bytes.get(index + 1) != Some(&b'\n'),
        byte => byte == b'\n',
    };
    (0..bytes.len()).filter(ends_line).count()
}

/// Decodes UTF-16 up to the first error. Also returns whether the whole input was valid.
fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, bool) {
    let (pairs, rest) = bytes.as_chunks();
    let content: String =
        char::decode_utf16(pairs.iter().copied().map(unit)).map_while(Result::ok).collect();
    let is_valid = rest.is_empty() && content.encode_utf16().count() == pairs.len();
    (content, is_valid)
}

/// Formats JSON in the same layout as sysand.
pub fn pretty_json(value: &impl Serialize) -> Result<String> {
    let text = serde_json::to_string_pretty(value)
        .map_err(|cause| Error::input("could not write JSON").caused_by(cause))?;
    Ok(text + "\n")
}
