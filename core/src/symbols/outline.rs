//! Collects the imports of a model file, and the names in the file that they could refer to.

use std::collections::{HashMap, HashSet};

use logos::Logos;

use super::head::{Lexeme, declared, is_comment, name_of};
use super::keywords::{Language, Role};
use super::lexer::Token;
use crate::fs::Text;

#[derive(Debug, Default)]
pub(crate) struct Outline {
    /// The names that are declared at any depth, each with its first line. An ambiguous name counts
    /// as declared.
    pub(crate) declared: HashMap<String, usize>,
    /// The declared names that are packages. A package inherits no members.
    pub(crate) packages: HashSet<String>,
    /// Every name outside comments and strings.
    pub(crate) mentioned: HashSet<String>,
    pub(crate) imports: Vec<Import>,
    /// The file's top level, and each body in braces. A scope comes before the scopes inside it.
    pub(crate) scopes: Vec<Scope>,
}

#[derive(Debug)]
pub(crate) struct Scope {
    pub(crate) parent: Option<usize>,
    /// Whether the scope's element has a type or a supertype, from which it inherits members.
    pub(crate) inherits: bool,
    /// Whether the scope is the body of an element other than a package.
    pub(crate) is_type: bool,
}

#[derive(Debug)]
pub(crate) struct Import {
    pub(crate) first: String,
    /// The last name of the imported path, or `None` if the path has only one name.
    pub(crate) last: Option<String>,
    /// Whether the import ends in `*` or `**`.
    pub(crate) is_wildcard: bool,
    pub(crate) is_private: bool,
    pub(crate) line: usize,
    pub(crate) scope: usize,
}

impl Outline {
    /// Builds the outline of `text`. This ignores syntax errors, because
    /// [`top_level_names`](super::top_level_names) has already reported them.
    pub(crate) fn of(text: &Text, language: Language) -> Self {
        let text = text.as_str();
        let mut outline = Self {
            scopes: vec![Scope { parent: None, inherits: false, is_type: false }],
            ..Self::default()
        };
        let (mut head, mut scope) = (Vec::new(), 0);
        let (mut line, mut counted) = (1, 0);
        for (token, span) in Token::lexer(text).spanned() {
            let (Ok(token), Some(word)) = (token, text.get(span.clone())) else { continue };
            let ends_head = match token {
                Token::Note => continue,
                Token::Comment if !is_comment(&head) => continue,
                Token::Comment | Token::Semicolon => true,
                _ => matches!(word, "{" | "}"),
            };
            if !ends_head {
                if head.is_empty() {
                    line += text[counted..span.start].matches('\n').count();
                    counted = span.start;
                }
                head.push((token, word));
                continue;
            }
            outline.add(&head, line, scope, language);
            if word == "{" {
                outline.scopes.push(Scope {
                    parent: Some(scope),
                    inherits: inherits(&head),
                    is_type: position(&head, "package").is_none(),
                });
                scope = outline.scopes.len() - 1;
            } else if word == "}" {
                scope = outline.scopes[scope].parent.unwrap_or(0);
            }
            head.clear();
        }
        outline
    }

    fn add(&mut self, head: &[Lexeme<'_>], line: usize, scope: usize, language: Language) {
        for name in head.iter().filter_map(|lexeme| name_of(lexeme, language)) {
            if !self.mentioned.contains(name) {
                self.mentioned.insert(name.to_owned());
            }
        }
        if let Some(index) = position(head, "import") {
            let is_private = position(&head[..index], "private").is_some();
            let path = path_of(&head[index + 1..], language);
            if let Some((first, rest)) = path.names.split_first() {
                let (first, last) =
                    ((*first).to_owned(), rest.last().map(|last| (*last).to_owned()));
                self.imports.push(Import {
                    first,
                    last,
                    is_wildcard: path.is_wildcard,
                    is_private,
                    line,
                    scope,
                });
            }
            return;
        }
        // One head can contain several declarations, as in `first a then action b`.
        let declares = |index: usize| language.role(head[index].1) == Some(Role::Declares);
        let is_package = position(head, "package").is_some();
        for start in (0..head.len())
            .filter(|index| *index == 0 || (declares(*index) && !declares(index - 1)))
        {
            for name in declared(&head[start..], language) {
                self.declared.entry(name.to_owned()).or_insert(line);
                self.packages.extend(is_package.then(|| name.to_owned()));
            }
        }
    }
}

fn position(head: &[Lexeme<'_>], keyword: &str) -> Option<usize> {
    head.iter().position(|(_, word)| *word == keyword)
}

fn inherits(head: &[Lexeme<'_>]) -> bool {
    head.iter().any(|(_, word)| {
        matches!(
            *word,
            ":" | "::>"
                | "specializes"
                | "subsets"
                | "redefines"
                | "references"
                | "defined"
                | "typed"
        )
    })
}

#[derive(Default)]
struct ImportPath<'a> {
    names: Vec<&'a str>,
    is_wildcard: bool,
}

/// Parses an import path such as `all $::A::'b c'::*`, and stops at any filter.
fn path_of<'a>(lexemes: &[Lexeme<'a>], language: Language) -> ImportPath<'a> {
    let mut path = ImportPath::default();
    for lexeme in lexemes {
        match (lexeme.1, name_of(lexeme, language)) {
            (_, Some(name)) => path.names.push(name),
            ("all" | "$" | "::", _) => {}
            ("*", _) => path.is_wildcard = true,
            _ => break,
        }
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn imports_and_inner_names_are_found_among_comments_and_strings() {
        let source = "package P { // import No;\n doc /* import No; */ private import all $::A::'b c'::**[@M];\n\
                      part p : T { import B; attribute s = \"import No;\"; first start then action act; }\n\
                      enum def E { red; } import C::d; }";
        let outline = Outline::of(&Text::decode(source.as_bytes(), "m").unwrap(), Language::SysMl);
        let shown = |import: &Import| {
            let inherits = outline.scopes[import.scope].inherits;
            format!(
                "{} {} {:?} {} {} {inherits}",
                import.line, import.first, import.last, import.is_wildcard, import.is_private
            )
        };
        assert_eq!(
            outline.imports.iter().map(shown).collect::<Vec<_>>(),
            [
                "2 A Some(\"b c\") true true false",
                "3 B None false false true",
                "4 C Some(\"d\") false false false"
            ]
        );
        let mut declared: Vec<_> = outline.declared.keys().collect();
        declared.sort();
        assert_eq!(declared, ["E", "P", "act", "p", "red", "s"]);
        assert!(outline.mentioned.contains("M") && !outline.mentioned.contains("No"));
    }
}
