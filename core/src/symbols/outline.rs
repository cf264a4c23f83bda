//! Splits a model file into statements, and arranges their elements in a tree.
//!
//! The tree is a flat list, and the builder keeps its own stack. So deep nesting cannot overflow the
//! call stack.

use std::collections::HashSet;

use indexmap::IndexSet;
use logos::Logos;

use super::element::{Element, Reference, Role};
use super::head::{Head, Surroundings, read_head};
use super::keywords::{ENUM, FEATURE, Language};
use super::lexer::{LexError, Lexeme, Token};
use crate::fs::{Text, count_line_breaks, normalize_line_endings};
use crate::{Error, Result};

/// The position of the element that stands for the whole file.
pub(crate) const ROOT: usize = 0;

/// The declarations and references of one model file.
#[derive(Debug)]
pub(crate) struct Outline {
    /// The root, followed by the other elements. An element comes before its children.
    pub(crate) elements: Vec<Element>,
    /// The names that a separate statement gives a supertype, as in `subtype A specializes B;`.
    pub(super) specialized_names: HashSet<Box<str>>,
}

impl Outline {
    /// Reads one of the user's own files. Fails on unbalanced brackets, an unclosed comment or
    /// string, and any character that the grammar does not allow.
    pub(crate) fn parse(text: &Text, language: Language) -> Result<Self> {
        Builder::new(text, language, false).run()
    }

    /// Like [`Self::parse`], but accepts any character. This is for files that the user cannot fix.
    pub(crate) fn parse_leniently(text: &Text, language: Language) -> Result<Self> {
        Builder::new(text, language, true).run()
    }

    /// Creates an outline from `elements`, each of which must come after its owner.
    pub(super) fn new(mut elements: Vec<Element>) -> Self {
        for index in 0..elements.len() {
            register(&mut elements, index);
        }
        for element in &mut elements {
            element.members.sort();
            element.members.dedup();
        }
        elements.shrink_to_fit();
        Self { elements, specialized_names: HashSet::new() }
    }

    /// Returns the elements at the top level of the file.
    pub(crate) fn top_level(&self) -> impl Iterator<Item = &Element> {
        self.elements[ROOT].children.iter().map(|child| &self.elements[*child])
    }

    /// Returns the names and short names that the file declares at its top level, in order.
    pub(crate) fn top_level_names(&self) -> Vec<String> {
        let names: IndexSet<_> = self.top_level().flat_map(Element::declared_names).collect();
        names.into_iter().map(str::to_owned).collect()
    }

    /// Returns the line that declares the top-level `name`.
    pub(crate) fn line_of(&self, name: &str) -> Option<usize> {
        let mut members = self.elements[ROOT].members_named(name).map(|it| &self.elements[it]);
        members.find(|member| member.declared_names().any(|it| it == name)).map(|it| it.line)
    }

    /// Returns each reference, with the position of the element that makes it.
    pub(crate) fn references(&self) -> impl Iterator<Item = (usize, &Reference)> {
        let elements = self.elements.iter().enumerate();
        elements.flat_map(|(index, it)| it.references.iter().map(move |to| (index, to)))
    }
}

/// Adds an element to the children and members of its owner.
fn register(elements: &mut [Element], index: usize) {
    let element = &elements[index];
    let Some(owner) = element.owner else { return };
    let mut names: Vec<Box<str>> = element.declared_names().map(Box::from).collect();
    names.extend(element.naming_reference().and_then(|it| it.segments.last().cloned()));
    let has_wildcard = element.is_wildcard_import();
    let is_metadata = element.is_metadata();
    let is_unnamed_feature = names.is_empty() && element.position.is_some();
    let owner = &mut elements[owner];
    owner.children.push(index);
    owner.members.extend(names.into_iter().map(|name| (name, index)));
    if has_wildcard {
        owner.wildcard_imports.push(index);
    }
    if is_metadata {
        owner.metadata.push(index);
    }
    if is_unnamed_feature {
        owner.unnamed_features.push(index);
    }
}

/// A statement whose head is not complete yet.
#[derive(Default)]
struct Statement<'a> {
    /// The position that is reserved for the statement's element, once it has a token.
    element: Option<usize>,
    offset: usize,
    head: Vec<Lexeme<'a>>,
    /// Whether the next `/* … */` ends the statement, as after `doc`.
    is_comment: bool,
}

/// A bracket that is not closed yet.
struct Bracket<'a> {
    text: &'a str,
    offset: usize,
    /// For a `{`, the scope to return to and the statement that continues after the `}`.
    outer: Option<(Scope, Statement<'a>)>,
}

#[derive(Clone, Copy)]
struct Scope {
    element: usize,
    is_metadata: bool,
}

struct Builder<'a> {
    text: &'a Text,
    language: Language,
    is_lenient: bool,
    elements: Vec<Element>,
    specialized_names: HashSet<Box<str>>,
    /// The members that are also in scope around their owner, because the owner has no name.
    leaked: Vec<(usize, usize)>,
    brackets: Vec<Bracket<'a>>,
    scope: Scope,
    statement: Statement<'a>,
    /// The offset at which the previous token ends.
    previous_end: usize,
}

impl<'a> Builder<'a> {
    fn new(text: &'a Text, language: Language, is_lenient: bool) -> Self {
        Self {
            text,
            language,
            is_lenient,
            elements: vec![Element::new(1)],
            specialized_names: HashSet::new(),
            leaked: Vec::new(),
            brackets: Vec::new(),
            scope: Scope { element: ROOT, is_metadata: false },
            statement: Statement::default(),
            previous_end: 0,
        }
    }

    fn run(mut self) -> Result<Outline> {
        let source = self.text.as_str();
        let (mut line, mut counted) = (1, 0);
        for (token, span) in Token::lexer(source).spanned() {
            let token = match token {
                Ok(Token::Note) => continue,
                Ok(token) => token,
                Err(LexError::Character) if self.is_lenient => continue,
                Err(cause) => return Err(self.lex_error(cause, span.start)),
            };
            let text = &source[span.clone()];
            if token == Token::Word
                && !self.is_lenient
                && let Some(index) = text.find(|c: char| !c.is_ascii())
            {
                return Err(self.lex_error(LexError::Character, span.start + index));
            }
            line += count_line_breaks(&source[counted..span.start]);
            counted = span.start;
            let keyword = if token == Token::Word { self.language.keyword(text) } else { None };
            self.read(Lexeme { token, text, keyword, line }, span.start)?;
            self.previous_end = span.end;
        }
        if let Some(Bracket { text, offset, .. }) = self.brackets.last() {
            let message = format!("this `{text}` is never closed");
            return Err(self.error(*offset, &message, "add its closing bracket"));
        }
        if self.statement.element.is_some() {
            let hint = "end it with `;`, or give it a body in braces";
            return Err(self.error(self.statement.offset, "this element has no end", hint));
        }
        for (scope, member) in self.leaked {
            let name = self.elements[member].name.clone();
            self.elements[scope].members.extend(name.map(|name| (name, member)));
        }
        Ok(Outline { specialized_names: self.specialized_names, ..Outline::new(self.elements) })
    }

    fn error(&self, offset: usize, cause: &str, hint: &str) -> Error {
        self.text.at_offset(offset, Error::input(cause).hint(hint))
    }

    fn lex_error(&self, cause: LexError, offset: usize) -> Error {
        let rest = self.text.as_str().get(offset..).unwrap_or_default();
        let (cause, hint) = cause.message_and_hint(rest);
        self.error(offset, &cause, hint)
    }

    fn read(&mut self, lexeme: Lexeme<'a>, offset: usize) -> Result<()> {
        let is_in_parentheses = self.brackets.last().is_some_and(|it| it.outer.is_none());
        match lexeme.token {
            Token::Comment if self.statement.is_comment && !is_in_parentheses => {
                self.end_comment(lexeme.text);
            }
            Token::Comment => {}
            Token::Semicolon if !is_in_parentheses => drop(self.end_statement(false)),
            Token::Open if lexeme.text == "{" => self.open_body(lexeme, offset, is_in_parentheses),
            Token::Open => {
                self.brackets.push(Bracket { text: lexeme.text, offset, outer: None });
                self.push(lexeme, offset);
            }
            Token::Close => self.close(lexeme, offset)?,
            _ => self.push(lexeme, offset),
        }
        Ok(())
    }

    fn push(&mut self, lexeme: Lexeme<'a>, offset: usize) {
        if self.statement.element.is_none() {
            self.statement.element = Some(self.add(Element::new(lexeme.line), self.scope.element));
            self.statement.offset = offset;
        }
        self.statement.is_comment |=
            matches!(lexeme.text, "comment" | "doc" | "rep" | "language" | "locale");
        self.statement.head.push(lexeme);
    }

    fn add(&mut self, mut element: Element, owner: usize) -> usize {
        element.owner = Some(owner);
        self.elements.push(element);
        self.elements.len() - 1
    }

    fn open_body(&mut self, brace: Lexeme<'a>, offset: usize, is_in_parentheses: bool) {
        let body = if is_in_parentheses || expects_expression(&self.statement.head) {
            // The body is part of an expression, so the statement continues after the body.
            self.push(Lexeme { token: Token::Symbol, text: "{…}", ..brace }, offset);
            None
        } else {
            self.end_statement(false)
        };
        let scope = body.unwrap_or_else(|| {
            let owner = self.statement.element.unwrap_or(self.scope.element);
            Scope { element: self.add(Element::new(brace.line), owner), is_metadata: false }
        });
        let outer =
            (std::mem::replace(&mut self.scope, scope), std::mem::take(&mut self.statement));
        self.brackets.push(Bracket { text: brace.text, offset, outer: Some(outer) });
    }

    fn close(&mut self, lexeme: Lexeme<'a>, offset: usize) -> Result<()> {
        let closer = lexeme.text;
        let Some(Bracket { text: opener, outer, .. }) = self.brackets.pop() else {
            let message = format!("`{closer}` has no opening bracket");
            return Err(self.error(offset, &message, "remove it, or add its opening bracket"));
        };
        if !matches!((opener, closer), ("{", "}") | ("(", ")") | ("[", "]")) {
            let message = format!("`{closer}` does not match the `{opener}` before it");
            return Err(self.error(offset, &message, "change one of the two brackets"));
        }
        match outer {
            Some(outer) => {
                self.end_statement(true);
                (self.scope, self.statement) = outer;
            }
            None => self.push(lexeme, offset),
        }
        Ok(())
    }

    fn end_comment(&mut self, comment: &str) {
        if self.statement.head.iter().any(|lexeme| lexeme.text == "doc") {
            append_documentation(&mut self.elements[self.scope.element].documentation, comment);
        }
        self.end_statement(false);
    }

    /// Stores the elements of the current statement, if there is one. Returns the scope of its body.
    fn end_statement(&mut self, may_be_result: bool) -> Option<Scope> {
        let Statement { element: index, head: lexemes, offset, .. } =
            std::mem::take(&mut self.statement);
        let (index, owner) = (index?, self.scope.element);
        let is_in_metadata = self.scope.is_metadata;
        let surroundings = Surroundings { language: self.language, may_be_result, is_in_metadata };
        let Head { mut element, nested, has_nested_body } = read_head(&lexemes, surroundings);
        self.apply_to_surroundings(&mut element, &lexemes);
        let is_metadata = element.is_metadata() || (is_in_metadata && element.has_general_kind());
        let is_anonymous = element.declared_names().next().is_none();
        element.owner = Some(owner);
        element.head = offset..self.previous_end;
        // Most elements have one reference, and would otherwise keep room for four.
        element.references.shrink_to_fit();
        self.elements[index] = element;
        let mut body = index;
        for member in nested {
            let member = self.add(member, index);
            if is_anonymous {
                self.leaked.push((owner, member));
            }
            if has_nested_body {
                body = member;
            }
        }
        Some(Scope { element: body, is_metadata })
    }

    /// Records the effects that `element` has on other elements, and that they have on `element`.
    fn apply_to_surroundings(&mut self, element: &mut Element, head: &[Lexeme<'_>]) {
        let owner = &mut self.elements[self.scope.element];
        // A value of an enumeration has the enumeration as its type.
        if owner.is_definition && *owner.kind == ENUM && [&FEATURE, &ENUM].contains(&element.kind) {
            (element.kind, element.specializes_owner) = (&ENUM, true);
        }
        // A statement that is not in the grammar, but has a wildcard, may be a new kind of import.
        owner.is_open |= element.is_open
            && element.references.iter().all(|it| it.role == Role::Unrecognized)
            && head.last().is_some_and(|last| matches!(last.text, "*" | "**"));
        // A feature that has a value and specializes nothing inherits from the result of that value.
        element.is_open |= !element.value.is_empty()
            && !element.modifiers.split(' ').any(|word| matches!(word, "in" | "out" | "inout"))
            && !element.references.iter().any(|it| it.role.is_inherited());
        if element.kind.name == "relationship" {
            let subject = element.references.first().and_then(|it| it.segments.last());
            self.specialized_names.extend(subject.cloned());
        }
    }
}

/// Whether a `{` after `head` starts an expression, as in `items->select { … }`.
fn expects_expression(mut head: &[Lexeme<'_>]) -> bool {
    if head.last().is_some_and(|last| {
        matches!(last.text, "." | ".?" | "=" | ":=" | "default" | "," | "?" | "==" | "!=")
    }) {
        return true;
    }
    while let [before @ .., separator, _] = head {
        match separator.text {
            "->" => return true,
            "::" => head = before,
            _ => break,
        }
    }
    false
}

/// Appends the text of a `/* … */` comment, without the indentation and asterisks of each line.
fn append_documentation(documentation: &mut String, comment: &str) {
    let body = comment.get(2..comment.len() - 2).unwrap_or_default();
    let body = normalize_line_endings(body);
    let lines: Vec<_> = body.lines().map(|it| it.trim().trim_start_matches('*').trim()).collect();
    if !documentation.is_empty() {
        documentation.push_str("\n\n");
    }
    documentation.push_str(lines.join("\n").trim());
}
