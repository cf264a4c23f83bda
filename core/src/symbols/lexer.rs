//! The tokens of SysML v2 and KerML, as far as finding names needs them.

use logos::{Lexer, Logos};

use crate::Result;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Fault {
    #[default]
    Character,
    OpenComment,
    OpenString,
    OpenName,
    Escape,
}

impl Fault {
    /// The cause and the fix, for a fault at the start of `rest`.
    pub(super) fn words(self, rest: &str) -> (String, &'static str) {
        let (cause, fix) = match self {
            Self::Character => return stray(rest.chars().next().unwrap_or_default()),
            Self::OpenComment => ("this comment is never closed", "end it with `*/`"),
            Self::OpenString => ("this string is never closed", "end it with `\"`"),
            Self::OpenName => ("this quoted name is not closed on its line", "end it with `'`"),
            Self::Escape => (
                "this quoted name has an unknown escape",
                "use only `\\'`, `\\\"`, `\\\\`, `\\b`, `\\f`, `\\n`, `\\r` and `\\t`",
            ),
        };
        (cause.to_owned(), fix)
    }
}

fn stray(character: char) -> (String, &'static str) {
    const PLACE: &str = "cannot stand outside a name, string or comment";
    let code = format!("U+{:04X}", u32::from(character));
    // Rust writes out the characters that have no shape of their own.
    if character.is_whitespace()
        || character.escape_debug().to_string().starts_with("\\u")
        || character.is_control()
    {
        return (
            format!("the invisible character {code} {PLACE}"),
            "delete it, or put a plain space there",
        );
    }
    (
        format!("the character `{character}` ({code}) {PLACE}"),
        "put a name that holds it in single quotes",
    )
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Logos)]
#[logos(error = Fault, skip r"[ \t\r\n\f\u{feff}]+")]
pub(super) enum Token {
    /// `// …` or `//* … */`, which is no part of the model.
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

fn block(lexer: &mut Lexer<'_, Token>) -> Result<(), Fault> {
    lexer.bump(lexer.remainder().find("*/").ok_or(Fault::OpenComment)? + 2);
    Ok(())
}

fn string(lexer: &mut Lexer<'_, Token>) -> Result<(), Fault> {
    let mut bytes = lexer.remainder().bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => {
                lexer.bump(at + 1);
                return Ok(());
            }
            _ => {}
        }
    }
    Err(Fault::OpenString)
}

fn quoted_name(lexer: &mut Lexer<'_, Token>) -> Result<(), Fault> {
    let mut bytes = lexer.remainder().bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' if !bytes.next().is_some_and(|(_, escaped)| b"'\"\\bfnrt".contains(&escaped)) => {
                return Err(Fault::Escape);
            }
            b'\n' | b'\r' => break,
            b'\'' => {
                lexer.bump(at + 1);
                return Ok(());
            }
            _ => {}
        }
    }
    Err(Fault::OpenName)
}
