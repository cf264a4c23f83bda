//! Classifies the parts of a model's text, for syntax highlighting.

use super::keywords::Language;
use super::lexer::{Token, tokens};

/// The kind of a part of a model's text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Highlight {
    /// Names, punctuation, white space and invalid text.
    Plain,
    /// A reserved word.
    Keyword,
    /// A comment or a note.
    Comment,
    /// A string or a number.
    Literal,
}

/// Splits `text` into parts that together are the whole text. The name `file` gives the language,
/// and the text is one plain part unless the file is a model file.
pub fn highlight<'a>(file: &str, text: &'a str) -> Vec<(Highlight, &'a str)> {
    let (mut parts, mut plain_start) = (Vec::new(), 0);
    if let Some(language) = Language::of(file) {
        for (token, span) in tokens(text) {
            let kind = match token {
                Token::Note | Token::Comment => Highlight::Comment,
                Token::String | Token::Number => Highlight::Literal,
                Token::Word if language.keyword(&text[span.clone()]).is_some() => {
                    Highlight::Keyword
                }
                _ => continue,
            };
            parts.push((Highlight::Plain, &text[plain_start..span.start]));
            plain_start = span.end;
            parts.push((kind, &text[span]));
        }
    }
    parts.push((Highlight::Plain, &text[plain_start..]));
    parts
}

/// Returns a statement on one line, without its comments.
pub(crate) fn on_one_line(statement: &str) -> String {
    let (mut line, mut end) = (String::new(), 0);
    for (token, span) in tokens(statement) {
        if matches!(token, Token::Note | Token::Comment) {
            continue;
        }
        if span.start > end {
            line.push(' ');
        }
        end = span.end;
        line += &statement[span];
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_are_the_whole_text_even_if_the_text_is_invalid() {
        let text = "part def 'é' { doc /* a */ x = \"s\" § 1; // b\r\n} /* part";
        let parts = highlight("a.sysml", text);
        assert_eq!(parts.iter().map(|(_, part)| *part).collect::<String>(), text);
        let marked = parts.iter().filter(|(kind, _)| *kind != Highlight::Plain);
        let marked: Vec<_> = marked.map(|(_, part)| *part).collect();
        assert_eq!(marked, ["part", "def", "doc", "/* a */", "\"s\"", "1", "// b"]);
        assert_eq!(highlight("a.txt", text), [(Highlight::Plain, text)]);
    }

    #[test]
    fn a_statement_loses_its_comments_and_line_breaks() {
        assert_eq!(
            on_one_line("part a // b\n\t: A[1] /* c */ = \"x  y\""),
            "part a : A[1] = \"x  y\""
        );
    }
}
