//! Defines the elements of an outline, and the references that they make to other elements.

use std::borrow::Cow;
use std::ops::Range;

use super::keywords::{ALIAS, FEATURE, Kind, METADATA, UNKNOWN};
use super::lexer::quoted;

/// One statement of a model file, such as a package, a definition, a usage or an import.
#[derive(Debug)]
pub(crate) struct Element {
    /// The position of the enclosing element in the outline. Only the file's root has no owner.
    pub(crate) owner: Option<usize>,
    pub(crate) children: Vec<usize>,
    pub(crate) line: usize,
    /// The byte range of the statement in its file, without the body. It is empty for an element
    /// that is only a part of a statement.
    pub(crate) head: Range<usize>,
    pub(super) kind: &'static Kind,
    /// Whether the element has the keyword `def`.
    pub(crate) is_definition: bool,
    /// Whether the element's type is conjugated, as in `port p : ~P`.
    pub(crate) is_conjugated: bool,
    /// The name without its quotes. Escapes are kept as written, because sysand lists them that way.
    pub(crate) name: Option<Box<str>>,
    pub(crate) short_name: Option<Box<str>>,
    pub(crate) visibility: Visibility,
    /// The text of the element's `doc` comments, without their margins.
    pub(crate) documentation: String,
    /// Keywords such as `in` and `abstract`, separated by spaces.
    pub(crate) modifiers: String,
    /// The tokens of the multiplicity, such as `[0..4]`.
    pub(crate) multiplicity: String,
    /// The tokens of the value, starting with `=`, `:=` or `default`.
    pub(crate) value: String,
    pub(crate) references: Vec<Reference>,
    /// The kinds whose implied supertypes apply. `action a accept x` has two such kinds.
    pub(super) implied_by: Vec<&'static Kind>,
    pub(super) position: Option<Position>,
    /// Whether the element inherits from its owner, as a variant or a time slice does.
    pub(super) specializes_owner: bool,
    /// Whether the element may have members that the outline does not show.
    pub(super) is_open: bool,
    /// The names of the element's members and the positions of those members, sorted by name.
    pub(super) members: Vec<(Box<str>, usize)>,
    /// The positions of the children that are wildcard imports.
    pub(super) wildcard_imports: Vec<usize>,
    /// The positions of the children that apply metadata to the element.
    pub(super) metadata: Vec<usize>,
    /// The positions of the children that have a [`Position`] and no name, such as `return : Real`.
    /// Such a child takes the name of the feature that it redefines.
    pub(super) unnamed_features: Vec<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Visibility {
    Private,
    Protected,
    Public,
}

/// The role of a feature that redefines an inherited feature by its position, without naming it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Position {
    /// A parameter, which includes a subject, an actor and a result.
    Parameter,
    End,
    Objective,
}

/// A name that refers to an element, such as `Wheels::Wheel` or `car.engine`.
#[derive(Debug, Clone)]
pub(crate) struct Reference {
    pub(crate) role: Role,
    pub(crate) line: usize,
    /// Whether the reference starts with `$::`, which means the top level.
    pub(crate) is_global: bool,
    pub(crate) segments: Vec<Box<str>>,
    /// The number of segments that are joined by `::`. The remaining segments follow a dot.
    pub(crate) qualified_length: usize,
    /// The target's position in the same outline. Only the table of the standard libraries has this.
    pub(super) target: Option<usize>,
}

/// The relation between an element and the target of its reference.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Import(Import),
    Alias,
    Type,
    /// The element specializes, subsets, references or conjugates the target.
    Supertype,
    Redefinition,
    /// The element refers to the target and takes its name, as in `perform a.b`.
    Performed,
    /// Like [`Self::Performed`], but the language does not pass on the name, as in `satisfy r`.
    /// Kerpin still finds the element by that name.
    Asserted,
    /// The target is metadata on the element, as in `#Safety part p`.
    Metadata,
    /// The reference is in an expression, or at the end of a connection.
    Mention,
    /// The reference is a named argument. For `f(x = 1)`, it is `f.x`.
    Argument,
    /// The reference is in syntax that is not in the grammar, so it may not be a reference at all.
    Unrecognized,
}

/// What an `import` or an `expose` brings into scope.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Import {
    /// Whether the import has `::*`, and so imports the members of its target.
    pub(crate) is_wildcard: bool,
    /// Whether the import has `::**`, and so imports the members of its target at every depth.
    pub(crate) is_recursive: bool,
    /// Whether private members are imported too, as with `import all`.
    pub(crate) includes_private: bool,
}

impl Element {
    pub(super) fn new(line: usize) -> Self {
        Self {
            owner: None,
            children: Vec::new(),
            line,
            head: 0..0,
            kind: &UNKNOWN,
            is_definition: false,
            is_conjugated: false,
            name: None,
            short_name: None,
            visibility: Visibility::Public,
            documentation: String::new(),
            modifiers: String::new(),
            multiplicity: String::new(),
            value: String::new(),
            references: Vec::new(),
            implied_by: Vec::new(),
            position: None,
            specializes_owner: false,
            is_open: false,
            members: Vec::new(),
            wildcard_imports: Vec::new(),
            metadata: Vec::new(),
            unnamed_features: Vec::new(),
        }
    }

    /// Returns the kind as a model writes it, such as `part def`.
    pub(crate) fn kind(&self) -> Cow<'static, str> {
        if self.is_definition {
            return format!("{} def", self.kind.name).into();
        }
        self.kind.name.into()
    }

    /// Whether the element has no keyword that says which kind of feature it is.
    pub(crate) fn has_general_kind(&self) -> bool {
        [FEATURE.name, UNKNOWN.name].contains(&self.kind.name) && !self.is_definition
    }

    /// Returns the short name and the name, if the element declares them.
    pub(crate) fn declared_names(&self) -> impl Iterator<Item = &str> {
        self.short_name.iter().chain(&self.name).map(|name| &**name)
    }

    /// Returns the reference from which an element without a name takes its name, as in `:>> mass`
    /// or `import ISQ::mass`.
    pub(crate) fn naming_reference(&self) -> Option<&Reference> {
        if self.declared_names().next().is_some() {
            return None;
        }
        self.references.iter().find(|reference| match reference.role {
            Role::Import(import) => !import.is_wildcard,
            role => matches!(role, Role::Redefinition | Role::Performed | Role::Asserted),
        })
    }

    /// Returns the name to display, which may come from a reference.
    pub(crate) fn effective_name(&self) -> Option<&str> {
        let declared = self.name.as_deref().or(self.short_name.as_deref());
        declared.or_else(|| self.naming_reference()?.segments.last().map(|name| &**name))
    }

    /// Whether the element gives its owner a name, as opposed to taking the name of a feature that
    /// it redefines or uses.
    pub(crate) fn introduces_name(&self) -> bool {
        self.declared_names().next().is_some() || self.import().is_some()
    }

    pub(crate) fn is_alias(&self) -> bool {
        *self.kind == ALIAS
    }

    pub(crate) fn is_parameter(&self) -> bool {
        self.position == Some(Position::Parameter)
    }

    pub(crate) fn is_redefinition(&self) -> bool {
        self.links(Role::Redefinition).next().is_some()
    }

    /// Whether the element applies metadata, as `@Safety;` does.
    pub(super) fn is_metadata(&self) -> bool {
        *self.kind == METADATA && !self.is_definition
    }

    /// Whether the element can have supertypes, which a package cannot.
    pub(super) fn can_inherit(&self) -> bool {
        self.implied_by.iter().any(|kind| !kind.implied.is_empty())
            || self.references.iter().any(|reference| reference.role.is_inherited())
    }

    /// Returns the positions of the references that have `role`.
    pub(super) fn links(&self, role: Role) -> impl Iterator<Item = usize> {
        let references = self.references.iter().enumerate();
        references.filter(move |(_, reference)| reference.role == role).map(|(index, _)| index)
    }

    /// Returns what the element imports, if it is an import.
    pub(crate) fn import(&self) -> Option<Import> {
        match self.references.first()?.role {
            Role::Import(import) => Some(import),
            _ => None,
        }
    }

    /// Whether the element imports the members of its target, with `::*` or `::**`.
    pub(crate) fn is_wildcard_import(&self) -> bool {
        self.import().is_some_and(|import| import.is_wildcard || import.is_recursive)
    }

    /// Whether the element only stands for another element, as an alias or an import does.
    pub(crate) fn is_indirect(&self) -> bool {
        self.is_alias() || self.import().is_some()
    }

    /// Returns the positions of the children that have `name`, including imports of that name.
    pub(crate) fn members_named(&self, name: &str) -> impl Iterator<Item = usize> {
        let start = self.members.partition_point(|(other, _)| **other < *name);
        let named = self.members[start..].iter().take_while(move |(other, _)| **other == *name);
        named.map(|(_, member)| *member)
    }
}

impl Role {
    /// Whether an element inherits the members of the target.
    pub(crate) fn is_inherited(self) -> bool {
        matches!(
            self,
            Self::Type | Self::Supertype | Self::Redefinition | Self::Performed | Self::Asserted
        )
    }
}

impl Reference {
    /// Returns the first `length` segments as a model would write them.
    pub(crate) fn prefix(&self, length: usize) -> String {
        let mut text = String::new();
        for (index, segment) in self.segments.iter().take(length).enumerate() {
            if index > 0 {
                text += if index < self.qualified_length { "::" } else { "." };
            }
            text += &quoted(segment);
        }
        text
    }
}

impl std::fmt::Display for Reference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.prefix(self.segments.len()))
    }
}

impl std::fmt::Display for Visibility {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Private => "private",
            Self::Protected => "protected",
            Self::Public => "public",
        })
    }
}
