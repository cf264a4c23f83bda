//! The head of one element: its tokens up to its body or its end.

use super::keywords::{Language, Role};
use super::lexer::Token;

/// A token, and its text.
pub(super) type Lexeme<'a> = (Token, &'a str);

/// Whether a `/* … */` after `head` is its body, and so ends it.
pub(super) fn is_comment(head: &[Lexeme<'_>]) -> bool {
    head.iter().any(|(_, word)| matches!(*word, "comment" | "doc" | "rep" | "language" | "locale"))
}

/// The name that `lexeme` is, if it is one.
pub(super) fn name_of<'a>((token, word): &Lexeme<'a>, language: Language) -> Option<&'a str> {
    match token {
        Token::QuotedName => word.get(1..word.len() - 1),
        Token::Word => language.role(word).is_none().then_some(*word),
        _ => None,
    }
}

/// The short name and name in the head of one element: `#Meta part def <P> Pump :> Part {`.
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
        // `@Approved;` applies metadata; only `@a : Approved;` names it.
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
