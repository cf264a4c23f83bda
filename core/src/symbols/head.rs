//! Reads the head of an element, which is the tokens before its body or its closing `;`.

use super::keywords::{Language, Role};
use super::lexer::Token;

/// A token, and its text.
pub(super) type Lexeme<'a> = (Token, &'a str);

/// Whether a `/* … */` after `head` is the element's body, which ends the element.
pub(super) fn is_comment(head: &[Lexeme<'_>]) -> bool {
    head.iter().any(|(_, word)| matches!(*word, "comment" | "doc" | "rep" | "language" | "locale"))
}

/// Returns the name that a lexeme spells, or `None` for a keyword or any other token.
pub(super) fn name_of<'a>((token, word): &Lexeme<'a>, language: Language) -> Option<&'a str> {
    match token {
        Token::QuotedName => word.get(1..word.len() - 1),
        Token::Word => language.role(word).is_none().then_some(*word),
        _ => None,
    }
}

/// Returns the short name and the name that an element's head declares.
///
/// For `#Meta part def <P> Pump :> Part {`, these are `P` and `Pump`.
pub(super) fn declared<'a>(mut head: &[Lexeme<'a>], language: Language) -> Vec<&'a str> {
    let name = |lexeme: &Lexeme<'a>| name_of(lexeme, language);
    let mut last_keyword = "";
    loop {
        head = match head {
            [(_, "#"), _, rest @ ..] | [(_, "::"), _, rest @ ..] => rest,
            [(Token::Word, word) | (_, word @ "@"), rest @ ..] if name(&head[0]).is_none() => {
                last_keyword = word;
                if language.role(word) == Some(Role::Refers) {
                    return Vec::new();
                }
                rest
            }
            _ => break,
        };
    }
    let (short, head) = match head {
        [(_, "<"), short, (_, ">"), rest @ ..] => (name(short), rest),
        _ => (None, head),
    };
    let next = head.get(1).map_or("", |(_, word)| word);
    let is_reference = match last_keyword {
        // `@Approved;` only applies metadata, whereas `@a : Approved;` also declares `a`.
        "metadata" | "@" => !matches!(next, ":" | "typed" | "defined"),
        "binding" if next == "=" => true,
        "featuring" => next == "by",
        _ => {
            language.role(last_keyword) == Some(Role::Leads)
                || matches!(next, "to" | "then" | "." | "::" | ",")
        }
    };
    let long = if is_reference { None } else { head.first().and_then(name) };
    short.into_iter().chain(long).filter(|name| !name.is_empty()).collect()
}
