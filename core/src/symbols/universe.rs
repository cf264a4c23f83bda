//! Indexes all the outlines that a model can refer to.

use std::collections::{HashMap, HashSet};

use super::element::{Element, Visibility};
use super::outline::{Outline, ROOT};

/// Identifies an element in a [`Universe`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id {
    /// The position of the element's outline in the list that the universe was given.
    pub(crate) file: usize,
    pub(crate) element: usize,
}

impl Id {
    /// Returns another element of the same file.
    pub(crate) fn with(self, element: usize) -> Self {
        Self { element, ..self }
    }
}

/// The top-level names of the files that could not be read.
#[derive(Debug, Default)]
pub(crate) struct Unread {
    pub(crate) names: HashSet<String>,
    /// Whether there may be further names, for example in a dependency that is not locked.
    pub(crate) has_more: bool,
}

/// The outlines of a model, of its dependencies and of the standard libraries.
pub(crate) struct Universe<'a> {
    /// The caller's outlines, followed by the table of the standard libraries.
    outlines: Vec<&'a Outline>,
    /// The top-level elements that are not private, by name.
    top_level: HashMap<&'a str, Vec<Id>>,
    /// The roots of the files that have a public import at their top level.
    pub(super) importing_roots: Vec<Id>,
    /// The names that are declared below the top level, or are private.
    inner_names: HashSet<&'a str>,
    /// For each name, the short names that are declared with that name, and the reverse.
    other_names: HashMap<&'a str, HashSet<&'a str>>,
    pub(super) unread: Unread,
}

impl<'a> Universe<'a> {
    /// A top-level name in `outlines` or `unread` hides the same name in `standard`.
    pub(super) fn new(
        mut outlines: Vec<&'a Outline>,
        standard: &'a Outline,
        unread: Unread,
    ) -> Self {
        outlines.push(standard);
        let mut universe = Self {
            outlines,
            top_level: HashMap::new(),
            importing_roots: Vec::new(),
            inner_names: HashSet::new(),
            other_names: HashMap::new(),
            unread,
        };
        for file in 0..universe.outlines.len() {
            universe.index(Id { file, element: ROOT });
        }
        universe
    }

    fn index(&mut self, root: Id) {
        for (index, element) in self.outlines[root.file].elements.iter().enumerate() {
            if let (Some(name), Some(short)) = (&element.name, &element.short_name) {
                self.other_names.entry(name).or_default().insert(short);
                self.other_names.entry(short).or_default().insert(name);
            }
            if element.owner != Some(ROOT) || element.visibility == Visibility::Private {
                self.inner_names.extend(element.declared_names());
                continue;
            }
            for name in element.declared_names() {
                if !self.is_standard(root) || !self.top_level.contains_key(name) {
                    self.top_level.entry(name).or_default().push(root.with(index));
                }
            }
            if element.import().is_some() && self.importing_roots.last() != Some(&root) {
                self.importing_roots.push(root);
            }
        }
    }

    pub(crate) fn element(&self, id: Id) -> &'a Element {
        &self.outlines[id.file].elements[id.element]
    }

    pub(crate) fn owner(&self, id: Id) -> Option<Id> {
        self.element(id).owner.map(|owner| id.with(owner))
    }

    /// Whether `id` is in the built-in table of the standard libraries.
    pub(crate) fn is_standard(&self, id: Id) -> bool {
        id.file + 1 == self.outlines.len()
    }

    pub(super) fn top_level(&self, name: &str) -> &[Id] {
        self.top_level.get(name).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn top_level_names(&self) -> impl Iterator<Item = &'a str> {
        self.top_level.keys().copied()
    }

    /// Whether `name` is declared at the top level, and nowhere else.
    pub(super) fn is_only_at_top_level(&self, name: &str) -> bool {
        let is_declared = self.top_level.contains_key(name) || self.unread.names.contains(name);
        is_declared && !self.inner_names.contains(name)
    }

    pub(super) fn other_names(&self, name: &str) -> Option<&HashSet<&'a str>> {
        self.other_names.get(name)
    }

    /// Whether `id` may inherit members in a way that the resolver cannot follow.
    pub(super) fn is_open(&self, id: Id) -> bool {
        let element = self.element(id);
        let specialized_names = &self.outlines[id.file].specialized_names;
        element.is_open || element.declared_names().any(|name| specialized_names.contains(name))
    }

    /// Finds an element of the standard libraries by a name such as `Parts::parts`.
    pub(super) fn library_element(&self, qualified_name: &str) -> Option<Id> {
        let (package, name) = qualified_name.split_once("::")?;
        let member =
            |id: Id, name| self.element(id).members_named(name).next().map(|it| id.with(it));
        // The table is the fallback, because a project may have its own package of that name.
        let table = Id { file: self.outlines.len() - 1, element: ROOT };
        let own = self.top_level(package).first().and_then(|package| member(*package, name));
        own.or_else(|| member(member(table, package)?, name))
    }
}
