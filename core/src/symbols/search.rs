//! Looks for one name among the own, imported and inherited members of a namespace.
//!
//! A false error is worse than a missed error. So wherever the language has a rule that hides a
//! name, such as a filter on an import, a search still finds the name.

use rustc_hash::FxHashSet;

use super::element::{Element, Position, Role, Visibility};
use super::universe::{Id, Universe};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The name refers to one of these elements. No element is an alias.
    Found(Vec<Id>),
    /// The name certainly refers to nothing.
    Missing,
    /// The name may refer to an element that Kerpin cannot see.
    Unknown,
}

/// Which members of a namespace a search can see.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Access {
    /// Public and protected members.
    Visible,
    All,
}

/// A reference that a search has to follow: an element, and a position in its references.
pub(super) type Link = (Id, usize);

/// What a search needs from the resolver.
pub(super) trait Links<'a> {
    fn universe(&self) -> &Universe<'a>;

    /// Returns what `link` refers to. The list is empty while the link itself is being resolved.
    fn target(&mut self, link: Link) -> Answer;

    /// Returns the direct supertypes of `id`, and whether all of them are known.
    fn supertypes(&mut self, id: Id) -> (Vec<Id>, bool);

    /// Returns the wildcard imports of `id` that may provide `name`, if an index can tell.
    fn imports_with(&mut self, id: Id, name: &str) -> Option<Vec<Id>>;

    /// Counts work. Returns `false` if the limit does not allow that many more steps.
    fn take_steps(&mut self, steps: usize) -> bool;
}

/// A place in which a search looks for a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Place {
    /// The top level of all files.
    TopLevel,
    /// The element's own, imported and inherited members.
    Members(Id, Access),
    /// The members that the element inherits.
    Inherited(Id),
    /// The members that this wildcard import provides.
    Imported(Id),
    /// The own and imported members of the element and of its children, at every depth.
    Descendants(Id, Access),
    /// The members of the features that have this position in the element or in its supertypes.
    Redefined(Id, Position),
    /// The members that this metadata gives to the elements that it is applied to.
    Metadata(Id),
}

/// One search. It visits each place once, so cycles of imports or supertypes are harmless.
pub(super) struct Search<'s, 'a> {
    links: &'s mut dyn Links<'a>,
    /// The name to find, or `None` to list every member without following aliases.
    name: Option<&'s str>,
    /// An element that is not a result, because `part wheel :> wheel` does not refer to itself.
    excluded: Option<Id>,
    pending: Vec<Place>,
    found: Vec<Id>,
    /// The features without a name in the visited elements.
    unnamed_features: Vec<Id>,
    is_incomplete: bool,
    has_hit_limit: bool,
}

impl<'s, 'a> Search<'s, 'a> {
    pub(super) fn run(
        links: &'s mut dyn Links<'a>,
        places: Vec<Place>,
        name: Option<&'s str>,
        excluded: Option<Id>,
    ) -> Answer {
        let mut search = Self {
            links,
            name,
            excluded,
            pending: places,
            found: Vec::new(),
            unnamed_features: Vec::new(),
            is_incomplete: false,
            has_hit_limit: false,
        };
        let mut visited = FxHashSet::default();
        while let Some(place) = search.pending.pop() {
            if !search.take_steps(1) {
                break;
            }
            if visited.insert(place) {
                search.visit(place);
            }
        }
        search.answer()
    }

    fn answer(mut self) -> Answer {
        // A partial result could lack the element that has the next segment of the name.
        if self.has_hit_limit || (self.found.is_empty() && self.is_incomplete) {
            return Answer::Unknown;
        }
        // An inherited `result` also stands for each `return : T` that redefines it.
        let universe = self.links.universe();
        let position = |id: &Id| universe.element(*id).position;
        let positions: FxHashSet<_> = self.found.iter().map(position).collect();
        self.found
            .extend(self.unnamed_features.iter().filter(|id| positions.contains(&position(id))));
        self.found.sort_unstable();
        self.found.dedup();
        if self.found.is_empty() { Answer::Missing } else { Answer::Found(self.found) }
    }

    fn element(&self, id: Id) -> &'a Element {
        self.links.universe().element(id)
    }

    fn is_accessible(&self, id: Id, access: Access) -> bool {
        access == Access::All || self.element(id).visibility != Visibility::Private
    }

    fn take_steps(&mut self, steps: usize) -> bool {
        self.has_hit_limit |= !self.links.take_steps(steps);
        !self.has_hit_limit
    }

    /// Returns `elements` in the file of `id`, and counts a step for each element.
    fn counted(&mut self, id: Id, elements: &[usize]) -> Vec<Id> {
        if !self.take_steps(elements.len()) {
            return Vec::new();
        }
        elements.iter().map(|element| id.with(*element)).collect()
    }

    /// Returns the targets of `link`. A missing target provides nothing.
    fn targets(&mut self, link: Link) -> Vec<Id> {
        match self.links.target(link) {
            Answer::Found(targets) => return targets,
            Answer::Missing => {}
            Answer::Unknown => self.is_incomplete = true,
        }
        Vec::new()
    }

    /// Adds a place for each supertype of `id`.
    fn add_supertypes(&mut self, id: Id, place: impl Fn(Id) -> Place) {
        let (supertypes, is_complete) = self.links.supertypes(id);
        self.is_incomplete |= !is_complete;
        self.pending.extend(supertypes.into_iter().map(place));
    }

    fn visit(&mut self, place: Place) {
        match place {
            Place::TopLevel => self.visit_top_level(),
            Place::Members(id, access) => self.visit_members(id, access),
            Place::Inherited(id) => self.visit_inherited(id),
            Place::Imported(id) => {
                let import = self.element(id).import().unwrap_or_default();
                let access = if import.includes_private { Access::All } else { Access::Visible };
                for target in self.targets((id, 0)) {
                    self.pending.push(Place::Members(target, access));
                    if import.is_recursive {
                        self.pending.push(Place::Descendants(target, access));
                    }
                }
            }
            Place::Descendants(id, access) => {
                self.find_own_members(id, access);
                self.add_imports(id, access);
                for child in self.counted(id, &self.element(id).children) {
                    if !self.element(child).children.is_empty() && self.is_accessible(child, access)
                    {
                        self.pending.push(Place::Descendants(child, access));
                    }
                }
            }
            Place::Redefined(id, position) => {
                for child in self.counted(id, &self.element(id).children) {
                    if self.element(child).position == Some(position) {
                        self.pending.push(Place::Members(child, Access::Visible));
                    }
                }
                self.add_supertypes(id, |supertype| Place::Redefined(supertype, position));
            }
            Place::Metadata(id) => {
                // Semantic metadata adds a supertype, which only evaluating an expression can find.
                self.is_incomplete |= self.element(id).name.as_deref() == Some("SemanticMetadata");
                self.add_supertypes(id, Place::Metadata);
            }
        }
    }

    fn visit_top_level(&mut self) {
        let name = self.name.unwrap_or_default();
        let universe = self.links.universe();
        let (declared, roots) = (universe.top_level(name).len(), universe.importing_roots.len());
        if universe.unread.names.contains(name) {
            self.is_incomplete = true;
        } else if declared > 0 && self.take_steps(declared) {
            for id in self.links.universe().top_level(name).to_vec() {
                self.add_member(id);
            }
        } else if self.take_steps(roots) {
            let universe = self.links.universe();
            self.is_incomplete |= universe.unread.has_more;
            let roots = universe.importing_roots.iter();
            self.pending.extend(roots.map(|root| Place::Members(*root, Access::Visible)));
        }
    }

    fn visit_members(&mut self, id: Id, access: Access) {
        let count = self.found.len();
        self.find_own_members(id, access);
        // An own member hides the imported and inherited members that have its name.
        if self.found.len() > count && self.name.is_some() {
            return;
        }
        self.is_incomplete |= self.links.universe().is_open(id);
        let unnamed_features = self.counted(id, &self.element(id).unnamed_features);
        self.unnamed_features.extend(unnamed_features);
        self.add_imports(id, access);
        if self.element(id).can_inherit() {
            self.pending.push(Place::Inherited(id));
        }
    }

    fn visit_inherited(&mut self, id: Id) {
        self.add_supertypes(id, |supertype| Place::Members(supertype, Access::Visible));
        let element = self.element(id);
        if let Some((position, owner)) = element.position.zip(self.links.universe().owner(id)) {
            self.add_supertypes(owner, |supertype| Place::Redefined(supertype, position));
        }
        let mut metadata: Vec<_> = element.links(Role::Metadata).map(|it| (id, it)).collect();
        for child in self.counted(id, &element.metadata) {
            metadata.extend(self.element(child).links(Role::Type).map(|it| (child, it)));
        }
        for link in metadata {
            let targets = self.targets(link);
            self.pending.extend(targets.into_iter().map(Place::Metadata));
        }
    }

    fn add_imports(&mut self, id: Id, access: Access) {
        let indexed = self.name.and_then(|name| self.links.imports_with(id, name));
        let all = &self.element(id).wildcard_imports;
        for import in indexed.unwrap_or_else(|| self.counted(id, all)) {
            if self.is_accessible(import, access) {
                self.pending.push(Place::Imported(import));
            }
        }
    }

    /// Searches the members that `id` declares or imports by name.
    fn find_own_members(&mut self, id: Id, access: Access) {
        let element = self.element(id);
        let Some(name) = self.name else {
            for child in self.counted(id, &element.children) {
                let is_named = self.element(child).effective_name().is_some();
                if is_named && self.is_accessible(child, access) {
                    self.found.push(child);
                }
            }
            return;
        };
        // Each port definition `P` has the member `'~P'`, which has the same members as `P`.
        if name.strip_prefix('~').is_some_and(|port| element.name.as_deref() == Some(port)) {
            self.found.push(id);
        }
        let count = self.found.len();
        self.add_members_named(id, name, access, |_| true);
        if self.found.len() > count || element.members.is_empty() {
            return;
        }
        // A member that takes its name from a target also takes the target's other name. For
        // example, `import SI::kilogram` provides the short name `kg`.
        let others = self.links.universe().other_names(name).map_or(0, |names| names.len());
        if others > 0 && self.take_steps(others) {
            for other in self.links.universe().other_names(name).cloned().unwrap_or_default() {
                self.add_members_named(id, other, access, |it| it.naming_reference().is_some());
            }
        }
    }

    fn add_members_named(
        &mut self,
        id: Id,
        name: &str,
        access: Access,
        keep: fn(&Element) -> bool,
    ) {
        for member in self.element(id).members_named(name).map(|member| id.with(member)) {
            if !self.take_steps(1) {
                return;
            }
            let is_wanted = self.excluded != Some(member) && keep(self.element(member));
            if is_wanted && self.is_accessible(member, access) {
                self.add_member(member);
            }
        }
    }

    /// Adds `member` to the results. For an alias or an import, adds its targets instead.
    fn add_member(&mut self, member: Id) {
        let element = self.element(member);
        if element.is_alias() && element.links(Role::Alias).next() != Some(0) {
            self.is_incomplete = true;
        } else if element.is_indirect() {
            let targets = self.targets((member, 0));
            self.found.extend(targets);
        } else {
            self.found.push(member);
        }
    }
}
