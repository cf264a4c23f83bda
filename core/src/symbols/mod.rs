//! Finding the names that a model file declares at its top level.

mod keywords;
mod lexer;

use indexmap::IndexSet;
use logos::Logos;

use self::keywords::Role;
use self::lexer::Token;
use crate::fs::Text;
use crate::{Error, Result};

pub(crate) use keywords::Language;

/// A token, and its text.
type Lexeme<'a> = (Token, &'a str);

/// The top-level names and short names, in order. A quoted name keeps its escapes as written,
/// which is how sysand lists it.
pub(crate) fn top_level_names(text: &Text, language: Language) -> Result<Vec<String>> {
    let fault =
        |offset, cause: &str, fix: &str| text.at_offset(offset, Error::input(cause).hint(fix));
    let mut names = IndexSet::new();
    // The unclosed brackets, and the top-level element so far without what is inside brackets.
    let (mut open, mut head, mut head_start) =
        (Vec::<(&str, usize)>::new(), Vec::<Lexeme<'_>>::new(), 0);
    for (token, span) in Token::lexer(text.as_str()).spanned() {
        let token = token.map_err(|cause| fault(span.start, cause.words().0, cause.words().1))?;
        let word = &text.as_str()[span.clone()];
        let ends_element = match token {
            Token::Note => false,
            Token::Close => match open.pop() {
                Some((opener, _))
                    if matches!((opener, word), ("{", "}") | ("(", ")") | ("[", "]")) =>
                {
                    open.is_empty() && word == "}"
                }
                Some((opener, _)) => {
                    let message = format!("`{word}` does not match the `{opener}` before it");
                    return Err(fault(span.start, &message, "correct one of the two"));
                }
                None => {
                    let message = format!("`{word}` closes nothing");
                    return Err(fault(
                        span.start,
                        &message,
                        "remove it, or add its opening bracket",
                    ));
                }
            },
            Token::Semicolon => open.is_empty(),
            Token::Comment => {
                open.is_empty()
                    && head.iter().any(|(_, word)| {
                        matches!(*word, "comment" | "doc" | "rep" | "language" | "locale")
                    })
            }
            _ => {
                if open.is_empty() {
                    head_start = if head.is_empty() { span.start } else { head_start };
                    head.push((token, word));
                }
                open.extend((token == Token::Open).then_some((word, span.start)));
                false
            }
        };
        if ends_element {
            names.extend(declared(&head, language));
            head.clear();
        }
    }
    match (open.pop(), head.is_empty()) {
        (Some((opener, offset)), _) => {
            let message = format!("this `{opener}` is never closed");
            Err(fault(offset, &message, "add its closing bracket"))
        }
        (None, false) => {
            let hint = "end it with `;`, or give it a body in braces";
            Err(fault(head_start, "this element has no end", hint))
        }
        (None, true) => Ok(names.into_iter().map(str::to_owned).collect()),
    }
}

/// The short name and name in the head of one element: `#Meta part def <P> Pump :> Part {`.
fn declared<'a>(mut head: &[Lexeme<'a>], language: Language) -> Vec<&'a str> {
    let name = |(token, word): &Lexeme<'a>| match token {
        Token::QuotedName => word.get(1..word.len() - 1),
        Token::Word => language.role(word).is_none().then_some(*word),
        _ => None,
    };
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

#[cfg(test)]
mod tests {
    use super::*;

    fn names(source: &str, language: Language) -> Result<String> {
        Ok(top_level_names(&Text::decode(source.as_bytes(), "m")?, language)?.join(" "))
    }

    #[test]
    fn finds_what_is_declared_and_nothing_that_is_only_mentioned() {
        for (source, expected) in [
            (
                "\u{feff}// package No;\r\n//* package\r\nNo; */ /* { */ standard library package \
                 <S> 'It\\'s {' { part def Inner; }",
                "S It\\'s {",
            ),
            ("private import A::*; import B; alias Al for P; filter @Safe; expose X;", "Al"),
            (
                "#Meta::Data #Two part def <'p 1'> P :> Q; part p[1] : P = new P(\"};\"); <only>; \
                 plain : T;",
                "p 1 P p only plain",
            ),
            (
                "doc /* d */ doc D /* d */ comment /* c */ comment C about P /* c */ rep R \
                 language \"x\" /* y */ package /* c */ Z;",
                "D C R Z",
            ),
            (
                "part :>> r; connect a to b; flow a.x to b.y; dependency a, b to c; dependency \
                 Dep from a to b; perform x; perform action act;",
                "Dep act",
            ),
            (
                "@Approved { by = \"}\"; } metadata m : Approved; metadata def Approved; satisfy \
                 r by p; assert not constraint c {x}",
                "m Approved c",
            ),
            ("package class; use case def U; package class;", "class U"),
            ("", ""),
        ] {
            assert_eq!(names(source, Language::SysMl).unwrap(), expected, "{source}");
        }
        let kerml = "class all C; assoc struct S; package part; connector c from a to b; \
                     connector a to b; inv true i {x} subtype A specializes B;";
        assert_eq!(names(kerml, Language::KerMl).unwrap(), "C S part c i");
    }

    #[test]
    fn a_syntax_error_has_a_line_and_column() {
        for (source, place, cause) in [
            ("package A {\r\n  part 'é' /* open", "line 2, column 12", "comment is never closed"),
            ("package 'A\n';", "line 1, column 9", "not closed on its line"),
            ("package 'A\\q';", "line 1, column 9", "unknown escape"),
            ("part a = \"x\\\";", "line 1, column 10", "string is never closed"),
            ("package A {\n x[1) }", "line 2, column 5", "does not match"),
            ("package A { part b {}", "line 1, column 11", "never closed"),
            ("package A; }", "line 1, column 12", "closes nothing"),
            ("package A;\npackage B", "line 2, column 1", "has no end"),
            ("package Größe;", "line 1, column 11", "cannot stand"),
        ] {
            let error = names(source, Language::SysMl).unwrap_err().one_line();
            assert!(error.contains(place) && error.contains(cause), "{source}: {error}");
        }
    }
}
