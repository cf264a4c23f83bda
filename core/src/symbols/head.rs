//! Reads the head of a statement, which is the tokens before its body or its closing `;`.
//!
//! A head has keywords, then an optional name, and then a tail with types, values and other
//! references. This reader accepts any sequence of tokens, and reads each token once.

use super::element::{Element, Import, Position, Reference, Role, Visibility};
use super::keywords::{FEATURE, Keyword, Kind, Language, METADATA, UNKNOWN};
use super::lexer::{Lexeme, Token};

/// The elements that one head declares.
pub(super) struct Head {
    pub(super) element: Element,
    /// The members of `element` that the head itself declares, such as `s` in `accept s : Signal`.
    pub(super) nested: Vec<Element>,
    /// Whether the body belongs to the last nested element, as in `if ready action run { … }`.
    pub(super) has_nested_body: bool,
}

/// What surrounds a head.
#[derive(Clone, Copy)]
pub(super) struct Surroundings {
    pub(super) language: Language,
    /// Whether a `}` ends the head. Only the result of a calculation needs no `;`.
    pub(super) may_be_result: bool,
    /// Whether the head is in the body of metadata, where `a = 1` redefines `a`.
    pub(super) is_in_metadata: bool,
}

pub(super) fn read_head(lexemes: &[Lexeme<'_>], surroundings: Surroundings) -> Head {
    let line = lexemes.first().map_or(1, |lexeme| lexeme.line);
    let mut reader = Reader {
        rest: lexemes,
        markers: MARKERS.map(|marker| lexemes.iter().any(|lexeme| lexeme.text == marker)),
        surroundings,
        is_recognized: true,
        head: Head { element: Element::new(line), nested: Vec::new(), has_nested_body: false },
    };
    let role = reader.declaration();
    reader.tail(role);
    reader.head
}

struct Reader<'a> {
    rest: &'a [Lexeme<'a>],
    /// Whether the head has each of the [`MARKERS`], at any position.
    markers: [bool; MARKERS.len()],
    surroundings: Surroundings,
    /// Whether the head has followed the grammar so far.
    is_recognized: bool,
    head: Head,
}

/// The tokens that show whether an earlier name is declared. For example, `flow f from a to b`
/// declares `f`, but `flow a to b` declares nothing.
const MARKERS: [&str; 9] = ["=", "bind", "connect", "end", "first", "from", "of", "then", "to"];

/// The tokens that can follow the name of a payload or a loop variable that is being declared.
const AFTER_DECLARED_NAME: [&str; 12] = [
    ":",
    ":>",
    ":>>",
    "=",
    "defined",
    "typed",
    "subsets",
    "redefines",
    "at",
    "after",
    "when",
    "in",
];

/// The keywords that [`Element::modifiers`] records.
const RECORDED_MODIFIERS: &str =
    "abstract const constant derived end in inout nonunique ordered out return variation";

impl<'a> Reader<'a> {
    fn text_at(&self, index: usize) -> &'a str {
        self.rest.get(index).map_or("", |lexeme| lexeme.text)
    }

    fn name_of(&self, lexeme: &Lexeme<'a>) -> Option<&'a str> {
        match lexeme.token {
            Token::QuotedName => lexeme.text.get(1..lexeme.text.len() - 1),
            Token::Word if lexeme.keyword.is_none() => Some(lexeme.text),
            _ => None,
        }
    }

    fn name_at(&self, index: usize) -> Option<&'a str> {
        self.name_of(self.rest.get(index)?)
    }

    fn keyword_at(&self, index: usize) -> Option<Keyword> {
        self.rest.get(index)?.keyword
    }

    fn has_marker(&self, word: &str) -> bool {
        MARKERS.iter().zip(self.markers).any(|(marker, is_present)| is_present && *marker == word)
    }

    fn advance(&mut self, count: usize) {
        self.rest = self.rest.get(count..).unwrap_or_default();
    }

    fn accept(&mut self, text: &str) -> bool {
        let is_next = self.text_at(0) == text;
        self.advance(usize::from(is_next));
        is_next
    }

    /// Returns the element that the next tokens describe.
    fn current(&mut self) -> &mut Element {
        match self.head.nested.last_mut() {
            Some(nested) if self.head.has_nested_body => nested,
            _ => &mut self.head.element,
        }
    }

    fn set_kind(&mut self, kind: &'static Kind) {
        let element = self.current();
        element.kind = kind;
        imply(element, kind);
    }

    /// Reads the keywords and the name of an element. Returns the role of a name that comes next.
    fn declaration(&mut self) -> Role {
        let (mut role, mut previous, mut may_declare) = (Role::Mention, "", true);
        let mut has_kind = false;
        loop {
            let word = self.text_at(0);
            match self.keyword_at(0) {
                Some(Keyword::Modifier) => {
                    self.modifier(word);
                    has_kind |= word == "def";
                    if word == "variant" {
                        (role, may_declare) = (Role::Performed, false);
                    } else if !has_kind {
                        // `then x` refers to `x`, but `then snapshot x` declares `x`.
                        (role, may_declare) = (Role::Mention, true);
                    }
                }
                Some(Keyword::Declares(kind)) => {
                    self.set_kind(kind.after(previous));
                    self.modifier(word);
                    (role, may_declare, has_kind) = (Role::Mention, true, true);
                }
                Some(Keyword::Leads(kind)) => {
                    self.set_kind(kind);
                    let is_named = !matches!(word, "assert" | "event" | "satisfy");
                    role = if is_named { Role::Performed } else { Role::Asserted };
                    (may_declare, has_kind) = (false, true);
                }
                _ if word == "then" => may_declare = false,
                _ if word == "@" => {
                    self.set_kind(&METADATA);
                    has_kind = true;
                }
                _ if word == "#" => {
                    self.advance(1);
                    self.reference(Role::Metadata);
                    (role, may_declare) = (Role::Mention, true);
                    continue;
                }
                _ if word == "[" && previous == "end" => {
                    self.multiplicity();
                    continue;
                }
                None if !has_kind && self.is_unknown_keyword() => self.is_recognized = false,
                _ => break,
            }
            previous = word;
            self.advance(1);
        }
        if !self.is_recognized {
            self.current().is_open = true;
        } else if *self.current().kind == UNKNOWN {
            self.set_kind(&FEATURE);
        }
        if self.surroundings.is_in_metadata && *self.current().kind == FEATURE {
            return Role::Redefinition;
        }
        if self.text_at(0) == "<" && self.text_at(2) == ">" {
            self.current().short_name = self.name_at(1).filter(|it| !it.is_empty()).map(Box::from);
            self.advance(3);
        }
        let is_metadata = self.current().is_metadata();
        if let Some(name) = self.name_at(0)
            && may_declare
            && self.is_name_declared(previous, is_metadata)
        {
            self.current().name = Some(name.into()).filter(|_| !name.is_empty());
            self.advance(1);
        }
        if is_metadata { Role::Type } else { role }
    }

    /// Applies a keyword to the current element.
    fn modifier(&mut self, word: &str) {
        if let Some(kind) = Kind::of_modifier(word) {
            self.set_kind(kind);
        }
        let element = self.current();
        match word {
            "private" => element.visibility = Visibility::Private,
            "protected" => element.visibility = Visibility::Protected,
            "def" => element.is_definition = true,
            "end" => element.position = Some(Position::End),
            "objective" => element.position = Some(Position::Objective),
            "in" | "out" | "inout" | "return" | "subject" | "actor" | "stakeholder" => {
                element.position = Some(Position::Parameter);
            }
            "variant" | "snapshot" | "timeslice" => element.specializes_owner = true,
            _ => {}
        }
        if RECORDED_MODIFIERS.split(' ').any(|modifier| modifier == word) {
            append(&mut element.modifiers, word);
        }
    }

    /// Whether the next word is a keyword that the grammar does not have, as in `widget def Knob`.
    fn is_unknown_keyword(&self) -> bool {
        let is_word = self.rest.first().is_some_and(|lexeme| lexeme.token == Token::Word);
        let is_followed_by_keyword =
            matches!(self.keyword_at(1), Some(Keyword::Declares(_))) && !self.has_marker("end");
        is_word
            && !self.surroundings.may_be_result
            && (self.name_at(1).is_some() || self.text_at(1) == "def" || is_followed_by_keyword)
    }

    /// Whether the next name is the element's own name, and not a reference. `keyword` comes before
    /// the name.
    fn is_name_declared(&self, keyword: &str, is_metadata: bool) -> bool {
        let has = |word: &str| self.has_marker(word);
        let next = self.text_at(1);
        if matches!(next, "::" | ".") {
            return false;
        }
        // `@Approved;` only applies metadata, whereas `@a : Approved;` also declares `a`.
        if is_metadata {
            return matches!(next, ":" | "typed" | "defined");
        }
        match keyword {
            "" | "not" if self.surroundings.may_be_result => next == ":",
            "dependency" => has("from"),
            "transition" => has("first") || !has("then"),
            "featuring" => has("of"),
            "succession" => has("first") || !has("then"),
            "binding" => has("of") || has("bind") || !has("="),
            _ => !has("to") || has("from") || !self.is_connector() || has("connect"),
        }
    }

    fn is_connector(&self) -> bool {
        matches!(self.head.element.kind.name, "connector" | "flow" | "message" | "interface")
    }

    /// Reads the rest of the head. `role` applies to a name that comes first.
    fn tail(&mut self, mut role: Role) {
        // A specialization can follow the name, but in an expression the same symbols are operators.
        let (mut is_in_declaration, mut is_in_value) = (true, false);
        let mut previous = "";
        // For each open parenthesis, the position of the reference that is being called, if any.
        let (mut calls, mut last_reference) = (Vec::new(), None);
        while let Some(lexeme) = self.rest.first() {
            let (word, start) = (lexeme.text, self.rest);
            let keyword = self.keyword_at(0);
            let is_named_argument =
                !is_in_declaration && matches!(previous, "(" | ",") && self.text_at(1) == "=";
            previous = word;
            let before_parenthesis = last_reference.take();
            match word {
                "(" => calls.push(before_parenthesis),
                ")" => drop(calls.pop()),
                _ => {}
            }
            if is_named_argument {
                self.named_argument(calls.last().copied().flatten());
            } else if word == "new" && self.name_at(1).is_some() {
                self.advance(1);
            } else if word == "$" || self.name_at(0).is_some() {
                if role == Role::Mention && matches!(self.text_at(1), "::>" | "references") {
                    self.nested_feature(Some(Position::End));
                } else {
                    last_reference = Some(self.current().references.len());
                    self.reference(role);
                }
            } else if let Some(next) = self.specialization().filter(|_| is_in_declaration) {
                role = next;
                self.advance(1 + usize::from(self.text_at(1) == "by"));
            } else if word == "[" && is_in_declaration {
                self.multiplicity();
            } else if matches!(word, "," | "~") {
                self.current().is_conjugated |= word == "~" && role == Role::Type;
                self.advance(1);
            } else if self.starts_declaration() {
                self.start_nested_declaration();
                role = self.declaration();
                (is_in_declaration, is_in_value) = (true, false);
            } else if keyword == Some(Keyword::Modifier) && is_in_declaration && word != "in" {
                self.modifier(word);
                self.advance(1);
            } else {
                let starts_value = matches!(word, "=" | ":=" | "default") && is_in_declaration;
                is_in_value = (is_in_value || starts_value) && !ends_value(word);
                is_in_declaration = false;
                role = self.other_token(keyword);
            }
            if is_in_value {
                let read = &start[..start.len() - self.rest.len()];
                append_tokens(&mut self.current().value, read);
            }
        }
    }

    /// Returns the role of the names after the next token, if that token starts a specialization.
    fn specialization(&self) -> Option<Role> {
        // In `specialization subtype A :> B`, the supertype is not the statement's own.
        if self.head.element.kind.name == "relationship" || self.rest.first()?.token == Token::Open
        {
            return None;
        }
        match self.text_at(0) {
            ":" | "typed" | "defined" => Some(Role::Type),
            ":>>" | "redefines" => Some(Role::Redefinition),
            ":>" | "::>" | "=>" | "specializes" | "subsets" | "references" | "crosses" => {
                Some(Role::Supertype)
            }
            "conjugates" | "chains" | "unions" | "intersects" | "differences" => {
                Some(Role::Supertype)
            }
            "~" if self.surroundings.language == Language::KerMl => Some(Role::Supertype),
            _ => None,
        }
    }

    /// Whether a second element starts here, as in `do action log` or `end cart [1] item c`.
    fn starts_declaration(&self) -> bool {
        let is_declaring = matches!(self.keyword_at(0), Some(Keyword::Declares(_)));
        // `x.metadata` is an expression.
        (is_declaring && self.text_at(0) != "metadata")
            || (matches!(self.text_at(0), "ref" | "#") && self.has_cross_feature())
    }

    /// Whether everything so far was the cross feature of an end, and the end itself follows.
    fn has_cross_feature(&self) -> bool {
        let element = &self.head.element;
        element.position == Some(Position::End)
            && element.value.is_empty()
            && *element.kind == FEATURE
            && self.head.nested.is_empty()
    }

    fn start_nested_declaration(&mut self) {
        let mut next = Element::new(self.rest.first().map_or(1, |lexeme| lexeme.line));
        if self.has_cross_feature() {
            let cross_feature = &mut self.head.element;
            next.position = cross_feature.position.take();
            next.modifiers = std::mem::take(&mut cross_feature.modifiers);
            next.visibility = cross_feature.visibility;
            std::mem::swap(&mut next, cross_feature);
        } else {
            self.head.has_nested_body = true;
        }
        self.head.nested.push(next);
    }

    /// Reads a token that is neither a name nor part of a specialization. Returns the role of a
    /// name that comes next.
    fn other_token(&mut self, keyword: Option<Keyword>) -> Role {
        let word = self.text_at(0);
        self.advance(1);
        if word == "for" && self.head.element.is_alias() {
            return Role::Alias;
        }
        if let Some(Keyword::Starts(kind)) = keyword {
            let element = self.current();
            if *element.kind == FEATURE && element.name.is_none() && element.value.is_empty() {
                element.kind = kind;
            }
            imply(element, kind);
        }
        let is_flow = matches!(self.head.element.kind.name, "flow" | "message");
        match word {
            "import" | "expose" => self.import(word == "expose"),
            // The name after the dot in `f(x).y` is a member of a value whose type is not known.
            "." => {
                while self.name_at(0).is_some() {
                    self.advance(1);
                    if !self.accept(".") && !self.accept("::") {
                        break;
                    }
                }
            }
            "accept" | "for" => self.payload(),
            "of" if is_flow => self.payload(),
            _ => {}
        }
        Role::Mention
    }

    /// Reads the `x` in `f(x = 1)`. `callee` is the position of the reference to `f`.
    fn named_argument(&mut self, callee: Option<usize>) {
        /// Each argument copies the callee's name, so that name must be short.
        const MAX_CALLEE_LENGTH: usize = 500;
        let argument = self.name_at(0).zip(self.rest.first().map(|lexeme| lexeme.line));
        self.advance(1);
        let references = &mut self.current().references;
        let Some(((name, line), callee)) = argument.zip(callee.and_then(|it| references.get(it)))
        else {
            return;
        };
        let lengths = callee.segments.iter().take(MAX_CALLEE_LENGTH).map(|it| it.len() + 1);
        if callee.role == Role::Mention && lengths.sum::<usize>() < MAX_CALLEE_LENGTH {
            let mut reference = Reference { role: Role::Argument, line, ..callee.clone() };
            reference.segments.push(name.into());
            references.push(reference);
        }
    }

    /// Reads the declaration in `accept s : Signal`, `flow of f : Fuel` or `for i in items`.
    fn payload(&mut self) {
        if self.name_at(0).is_some() && AFTER_DECLARED_NAME.contains(&self.text_at(1)) {
            self.nested_feature(Some(Position::Parameter));
        }
    }

    /// Reads a name and its specializations as a member of the statement's element.
    fn nested_feature(&mut self, position: Option<Position>) {
        let mut feature = Element::new(self.rest.first().map_or(1, |lexeme| lexeme.line));
        (feature.kind, feature.position) = (&FEATURE, position);
        feature.name = self.name_at(0).map(Box::from);
        imply(&mut feature, &FEATURE);
        self.advance(1);
        while let Some(role) = self.specialization() {
            self.advance(1 + usize::from(self.text_at(1) == "by"));
            feature.references.extend(self.path(role));
        }
        // Without a type, the feature takes its members from a value.
        feature.is_open = feature.references.is_empty();
        // The last nested element must stay last if the body belongs to that element.
        let index = self.head.nested.len() - usize::from(self.head.has_nested_body);
        self.head.nested.insert(index, feature);
    }

    fn multiplicity(&mut self) {
        let start = self.rest;
        while !self.rest.is_empty() && !self.accept("]") {
            if self.name_at(0).is_some() {
                self.reference(Role::Mention);
            } else {
                self.advance(1);
            }
        }
        let read = &start[..start.len() - self.rest.len()];
        self.current().multiplicity.extend(read.iter().map(|lexeme| lexeme.text));
    }

    fn import(&mut self, is_expose: bool) {
        let mut import =
            Import { includes_private: self.accept("all") || is_expose, ..Import::default() };
        let Some(mut reference) = self.path(Role::Mention) else { return };
        while self.accept("::") {
            import.is_wildcard |= self.accept("*");
            import.is_recursive |= self.accept("**");
        }
        reference.role = Role::Import(import);
        let element = &mut self.head.element;
        if is_expose {
            // The names that a view exposes are in scope only inside that view.
            element.visibility = Visibility::Private;
        }
        element.references.insert(0, reference);
    }

    fn reference(&mut self, role: Role) {
        let role = if self.is_recognized { role } else { Role::Unrecognized };
        let reference = self.path(role);
        self.current().references.extend(reference);
    }

    /// Reads a reference such as `$::A::'b c'.d`.
    fn path(&mut self, role: Role) -> Option<Reference> {
        let line = self.rest.first()?.line;
        let is_global = self.accept("$") && self.accept("::");
        let mut segments = vec![Box::from(self.name_at(0)?)];
        self.advance(1);
        self.more_segments("::", &mut segments);
        let qualified_length = segments.len();
        self.more_segments(".", &mut segments);
        // In `a.B::c`, `B` need not be a member of `a`. Such a chain is rare, so it is not resolved.
        let mut role = role;
        while self.name_at(1).is_some() && matches!(self.text_at(0), "::" | ".") {
            self.advance(2);
            self.current().is_open |= role.is_inherited();
            role = Role::Unrecognized;
        }
        Some(Reference { role, line, is_global, segments, qualified_length, target: None })
    }

    fn more_segments(&mut self, separator: &str, segments: &mut Vec<Box<str>>) {
        while self.text_at(0) == separator
            && let Some(name) = self.name_at(1)
        {
            segments.push(name.into());
            self.advance(2);
        }
    }
}

fn ends_value(word: &str) -> bool {
    matches!(word, "connect" | "from" | "of" | "by" | "about")
}

fn imply(element: &mut Element, kind: &'static Kind) {
    if !element.implied_by.contains(&kind) {
        element.implied_by.push(kind);
    }
}

fn append(text: &mut String, word: &str) {
    if !text.is_empty() {
        text.push(' ');
    }
    text.push_str(word);
}

/// Appends tokens with standard spacing, so that the layout of the source has no effect.
fn append_tokens(text: &mut String, lexemes: &[Lexeme<'_>]) {
    for lexeme in lexemes {
        let is_attached = matches!(lexeme.text, "::" | "." | "," | ")" | "]")
            || (lexeme.text == "(" && text.ends_with(|c: char| c.is_alphanumeric() || c == '\''))
            || text.ends_with([':', '.', '(', '['])
            || (lexeme.text == "=" && text.ends_with(['<', '>']));
        if is_attached { text.push_str(lexeme.text) } else { append(text, lexeme.text) }
    }
}
