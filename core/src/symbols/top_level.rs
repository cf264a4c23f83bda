//! Finds the names that a model file declares at its top level.

use indexmap::IndexSet;
use logos::Logos;

use super::head::{Lexeme, declared, is_comment};
use super::keywords::Language;
use super::lexer::Token;
use crate::fs::Text;
use crate::{Error, Result};

/// Returns the top-level names and short names, in order. A quoted name keeps its escapes as
/// written, because sysand lists it that way.
pub(crate) fn top_level_names(text: &Text, language: Language) -> Result<Vec<String>> {
    let syntax_error =
        |offset, cause: &str, fix: &str| text.at_offset(offset, Error::input(cause).hint(fix));
    let mut names = IndexSet::new();
    // `open` is the stack of unclosed brackets. `head` is the tokens of the current top-level
    // element, without the tokens inside brackets.
    let (mut open, mut head, mut head_start) =
        (Vec::<(&str, usize)>::new(), Vec::<Lexeme<'_>>::new(), 0);
    for (token, span) in Token::lexer(text.as_str()).spanned() {
        let token = token.map_err(|cause| {
            let (cause, fix) =
                cause.message_and_hint(text.as_str().get(span.start..).unwrap_or_default());
            syntax_error(span.start, &cause, fix)
        })?;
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
                    return Err(syntax_error(
                        span.start,
                        &message,
                        "change one of the two brackets",
                    ));
                }
                None => {
                    let message = format!("`{word}` has no opening bracket");
                    return Err(syntax_error(
                        span.start,
                        &message,
                        "remove it, or add its opening bracket",
                    ));
                }
            },
            Token::Semicolon => open.is_empty(),
            Token::Comment => open.is_empty() && is_comment(&head),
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
            Err(syntax_error(offset, &message, "add its closing bracket"))
        }
        (None, false) => {
            let hint = "end it with `;`, or give it a body in braces";
            Err(syntax_error(head_start, "this element has no end", hint))
        }
        (None, true) => Ok(names.into_iter().map(str::to_owned).collect()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(source: &str, language: Language) -> Result<String> {
        Ok(top_level_names(&Text::decode(source.as_bytes(), "m")?, language)?.join(" "))
    }

    #[test]
    fn declared_names_are_found_and_references_are_not() {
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
        let kerml = "class all C; assoc struct S; package part; package constant; connector c from a to b; \
                     connector a to b; inv true i {x} subtype A specializes B;";
        assert_eq!(names(kerml, Language::KerMl).unwrap(), "C S part constant c i");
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
            ("package A; }", "line 1, column 12", "has no opening bracket"),
            ("package A;\npackage B", "line 2, column 1", "has no end"),
            ("package Größe;", "line 1, column 11", "`ö` (U+00F6) is not allowed"),
            ("package\u{a0}A;", "line 1, column 8", "invisible character U+00A0"),
            ("package A\u{200b};", "line 1, column 10", "invisible character U+200B"),
        ] {
            let error = names(source, Language::SysMl).unwrap_err().one_line();
            assert!(error.contains(place) && error.contains(cause), "{source}: {error}");
        }
    }
}
