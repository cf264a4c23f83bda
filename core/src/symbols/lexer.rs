//! Splits SysML v2 and KerML text into tokens, with just enough detail to find names.

use std::borrow::Cow;
use std::ops::Range;

use logos::{Lexer, Logos};
use unicode_normalization::char::is_combining_mark;

use super::keywords::Keyword;
use crate::Result;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum LexError {
    #[default]
    Character,
    UnclosedComment,
    UnclosedString,
    UnclosedName,
    Escape,
}

impl LexError {
    /// Returns the message and the hint for an error at the start of `rest`.
    pub(super) fn message_and_hint(self, rest: &str) -> (String, &'static str) {
        let (cause, fix) = match self {
            Self::Character => {
                return describe_unexpected_character(rest.chars().next().unwrap_or_default());
            }
            Self::UnclosedComment => ("this comment is never closed", "end it with `*/`"),
            Self::UnclosedString => ("this string is never closed", "end it with `\"`"),
            Self::UnclosedName => ("this quoted name is not closed on its line", "end it with `'`"),
            Self::Escape => (
                "this quoted name has an unknown escape",
                "use only `\\'`, `\\\"`, `\\\\`, `\\b`, `\\f`, `\\n`, `\\r` and `\\t`",
            ),
        };
        (cause.to_owned(), fix)
    }
}

fn describe_unexpected_character(character: char) -> (String, &'static str) {
    const NOT_ALLOWED: &str = "is not allowed outside a quoted name, string or comment";
    let code = format!("U+{:04X}", u32::from(character));
    // `escape_debug` gives a `\u` escape for the characters that are not printable.
    if character.is_whitespace()
        || character.escape_debug().to_string().starts_with("\\u")
        || character.is_control()
    {
        return (
            format!("the invisible character {code} {NOT_ALLOWED}"),
            "delete the character, or replace it with a plain space",
        );
    }
    (
        format!("the character `{character}` ({code}) {NOT_ALLOWED}"),
        "if the character is part of a name, put the name in single quotes",
    )
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Logos)]
#[logos(error = LexError, skip r"[ \t\r\n\f\u{feff}]+")]
pub(super) enum Token {
    /// `// …` or `//* … */`, which is not part of the model.
    #[token("//", line_note)]
    #[token("//*", block)]
    Note,
    /// `/* … */`, which is the body of a comment element.
    #[token("/*", block)]
    Comment,
    #[token("\"", string)]
    String,
    #[token("'", quoted_name)]
    QuotedName,
    /// A name or a keyword. The grammar allows only ASCII here, but sysand also accepts other letters.
    #[regex(r"[A-Za-z_[^\x00-\x7f\u{feff}]]", word)]
    Word,
    #[regex("[0-9]+([eE][+-]?[0-9]+)?")]
    Number,
    #[regex(r"[{(\[]")]
    Open,
    #[regex(r"[})\]]")]
    Close,
    #[token(";")]
    Semicolon,
    #[regex(r"::>?|:>>?|:=|=>|->|\.\.|\.\?|\*\*|[=!]==?|[<>:,.#@=+\-*/%^&|!~?$]")]
    Symbol,
}

/// A token, with its text and its line number.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lexeme<'a> {
    pub(super) token: Token,
    pub(super) text: &'a str,
    /// The meaning of the text, if it is a reserved word.
    pub(super) keyword: Option<Keyword>,
    pub(super) line: usize,
}

/// Returns the valid tokens of `text`, up to any comment, string or name that is not closed.
///
/// Continuing after such an error could search the rest of the text again for each later token.
pub(super) fn tokens(text: &str) -> impl Iterator<Item = (Token, Range<usize>)> {
    let spanned = Token::lexer(text).spanned();
    let valid = spanned.filter(|(token, _)| *token != Err(LexError::Character));
    valid.map_while(|(token, span)| Some((token.ok()?, span)))
}

/// Counts the tokens in `text`. The memory that an outline needs is proportional to this number.
pub(crate) fn count_tokens(text: &str) -> usize {
    tokens(text).count()
}

/// Returns `name` as a model would write it, with quotes if it needs them.
pub fn quoted(name: &str) -> Cow<'_, str> {
    let mut lexer = Token::lexer(name);
    if name.is_ascii() && lexer.next() == Some(Ok(Token::Word)) && lexer.slice() == name {
        return name.into();
    }
    format!("'{name}'").into()
}

fn line_note(lexer: &mut Lexer<'_, Token>) {
    lexer.bump(lexer.remainder().find(['\n', '\r']).unwrap_or(lexer.remainder().len()));
}

fn word(lexer: &mut Lexer<'_, Token>) -> Result<(), LexError> {
    let is_part = |c: char| c.is_alphanumeric() || c == '_' || is_combining_mark(c);
    if !lexer.slice().starts_with(is_part) {
        return Err(LexError::Character);
    }
    lexer.bump(lexer.remainder().find(|c| !is_part(c)).unwrap_or(lexer.remainder().len()));
    Ok(())
}

fn block(lexer: &mut Lexer<'_, Token>) -> Result<(), LexError> {
    lexer.bump(lexer.remainder().find("*/").ok_or(LexError::UnclosedComment)? + 2);
    Ok(())
}

fn string(lexer: &mut Lexer<'_, Token>) -> Result<(), LexError> {
    let mut bytes = lexer.remainder().bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => {
                lexer.bump(offset + 1);
                return Ok(());
            }
            _ => {}
        }
    }
    Err(LexError::UnclosedString)
}

fn quoted_name(lexer: &mut Lexer<'_, Token>) -> Result<(), LexError> {
    let mut bytes = lexer.remainder().bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'\\' if !bytes.next().is_some_and(|(_, escaped)| b"'\"\\bfnrt".contains(&escaped)) => {
                return Err(LexError::Escape);
            }
            b'\n' | b'\r' => break,
            b'\'' => {
                lexer.bump(offset + 1);
                return Ok(());
            }
            _ => {}
        }
    }
    Err(LexError::UnclosedName)
}
