//! Splits SysML v2 and KerML text into tokens, with just enough detail to find names.

use logos::{Lexer, Logos};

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
    /// A name or a keyword.
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex("[0-9]+")]
    Number,
    #[regex(r"[{(\[]")]
    Open,
    #[regex(r"[})\]]")]
    Close,
    #[token(";")]
    Semicolon,
    #[regex(r"::>?|[<>:,.#@=+\-*/%^&|!~?$]")]
    Symbol,
}

fn line_note(lexer: &mut Lexer<'_, Token>) {
    lexer.bump(lexer.remainder().find(['\n', '\r']).unwrap_or(lexer.remainder().len()));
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
