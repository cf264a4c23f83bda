//! Resolves references, such as `Wheels::Wheel`, from the scope in which they are written.
//!
//! A name can come from an import or a supertype, and those are themselves references. This module
//! calls such a reference a *link*. Links can depend on each other in cycles, so
//! [`Resolver::settle`] repeats them until no answer changes.

use std::ptr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::element::{Element, Position, Reference, Role};
use super::import_index::{ImportIndex, MIN_INDEXED_IMPORTS};
use super::lexer::quoted;
use super::outline::ROOT;
use super::search::{Access, Answer, Link, Links, Place, Search};
use super::universe::{Id, Universe};
use crate::limits::{RESOLUTION_STEPS, STEPS_PER_NAME};

/// The deepest chain of links that is resolved by recursion. Deeper links wait for the next round.
const MAX_DEPTH: usize = 24;
/// The most rounds in which links are repeated. Only a cycle with no stable answer needs so many.
const MAX_ROUNDS: usize = 32;

/// The answer for a reference, and the segment at which resolving stopped.
pub(crate) struct Resolution {
    pub(crate) answer: Answer,
    /// The number of leading segments that were found.
    pub(crate) found_segments: usize,
    /// The elements that those segments refer to, if a later segment was not found.
    pub(crate) namespaces: Vec<Id>,
}

pub(crate) struct Resolver<'a> {
    pub(crate) universe: Universe<'a>,
    /// The answer for each link that has been needed. It is `None` until the first attempt ends.
    links: FxHashMap<Link, Option<Answer>>,
    /// The links whose answers may still change.
    unsettled: Vec<Link>,
    /// Whether an unsettled link was attempted while another link that it needs had no answer.
    needs_rounds: bool,
    /// The links that are being attempted, with the innermost link last.
    active: Vec<Link>,
    /// The supertypes for each list in [`Kind::implied`](super::keywords::Kind::implied).
    implied: FxHashMap<&'static str, Vec<Id>>,
    import_indexes: FxHashMap<Id, ImportIndex<'a>>,
    /// The remaining work. Each query adds a fixed amount, which keeps the total time linear.
    steps_left: usize,
    has_hit_limit: bool,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(universe: Universe<'a>) -> Self {
        Self {
            universe,
            links: FxHashMap::default(),
            unsettled: Vec::new(),
            needs_rounds: false,
            active: Vec::new(),
            implied: FxHashMap::default(),
            import_indexes: FxHashMap::default(),
            steps_left: RESOLUTION_STEPS,
            has_hit_limit: false,
        }
    }

    pub(crate) fn element(&self, id: Id) -> &'a Element {
        self.universe.element(id)
    }

    /// Whether an answer was [`Answer::Unknown`] only because finding it took too long.
    pub(crate) fn has_hit_limit(&self) -> bool {
        self.has_hit_limit
    }

    /// Returns the names from the top level down to `id`, or `None` if an element has no name.
    pub(crate) fn path_of(&mut self, mut id: Id) -> Option<Vec<&'a str>> {
        self.steps_left += STEPS_PER_NAME;
        let mut path = Vec::new();
        while let Some(owner) = self.universe.owner(id) {
            if !self.take_steps(1) {
                return None;
            }
            path.push(self.element(id).effective_name()?);
            id = owner;
        }
        path.reverse();
        Some(path)
    }

    /// Returns the name of `id` with the names of its owners, as in `Units::'newton metre'`.
    pub(crate) fn qualified_name(&mut self, id: Id) -> Option<String> {
        Some(self.path_of(id)?.into_iter().map(quoted).collect::<Vec<_>>().join("::"))
    }

    /// Resolves the first `length` segments of a reference that the element `from` makes.
    pub(crate) fn resolve(&mut self, from: Id, reference: &Reference, length: usize) -> Resolution {
        self.steps_left += STEPS_PER_NAME * length;
        let is_first =
            self.element(from).references.first().is_some_and(|it| ptr::eq(it, reference));
        if !is_first || !matches!(reference.role, Role::Import(_) | Role::Alias) {
            return self.attempt(from, reference, length);
        }
        let own_link = (from, 0);
        if let answer @ Answer::Found(_) = self.target(own_link) {
            return Resolution { answer, found_segments: length, namespaces: Vec::new() };
        }
        // Only the answer of a link is stored, so repeat the attempt to see where it stops.
        self.active.push(own_link);
        let mut resolution = self.attempt(from, reference, length);
        self.active.pop();
        self.settle();
        if resolution.answer != self.target(own_link) {
            resolution.answer = Answer::Unknown;
        }
        resolution
    }

    /// Resolves all segments of the reference at `index` in the element `from`, and keeps the answer.
    pub(crate) fn resolve_link(&mut self, from: Id, index: usize) -> Answer {
        self.steps_left += STEPS_PER_NAME;
        self.target((from, index))
    }

    /// Resolves a name from the top level, as a project that depends on these outlines would.
    pub(crate) fn resolve_path(&mut self, path: &[&str]) -> Answer {
        let Some((first, rest)) = path.split_first() else { return Answer::Missing };
        let mut answer = self.query(vec![Place::TopLevel], Some(first));
        for name in rest {
            let Answer::Found(namespaces) = answer else { break };
            answer = self.member(&namespaces, name, Access::Visible);
        }
        answer
    }

    /// Looks for `name` among the own, imported and inherited members of `namespaces`.
    pub(crate) fn member(&mut self, namespaces: &[Id], name: &str, access: Access) -> Answer {
        self.query(namespaces.iter().map(|id| Place::Members(*id, access)).collect(), Some(name))
    }

    /// Lists the known members of `namespaces`. Unlike other answers, the list can have aliases.
    pub(crate) fn members(&mut self, namespaces: &[Id], access: Access) -> Answer {
        self.query(namespaces.iter().map(|id| Place::Members(*id, access)).collect(), None)
    }

    /// Like [`Self::members`], for the members that a wildcard import provides.
    pub(crate) fn imported_by(&mut self, import: Id) -> Answer {
        self.query(vec![Place::Imported(import)], None)
    }

    fn query(&mut self, places: Vec<Place>, name: Option<&str>) -> Answer {
        self.steps_left += STEPS_PER_NAME;
        Search::run(self, places, name, None)
    }

    /// Whether one of `ids` is one of `ancestors`, or specializes one of them. Returns `None` if
    /// that is not known.
    pub(crate) fn specializes(&mut self, ids: &[Id], ancestors: &[Id]) -> Option<bool> {
        self.steps_left += STEPS_PER_NAME;
        let (mut pending, mut visited) = (ids.to_vec(), FxHashSet::default());
        let mut is_complete = true;
        while let Some(id) = pending.pop() {
            if !self.take_steps(1 + ancestors.len()) {
                return None;
            }
            if ancestors.contains(&id) {
                return Some(true);
            }
            if visited.insert(id) {
                let (supertypes, are_known) = self.supertypes(id);
                pending.extend(supertypes);
                is_complete &= are_known && !self.universe.is_open(id);
            }
        }
        is_complete.then_some(false)
    }

    /// Attempts `link` with the current answers of the other links. Returns whether it changed.
    fn update(&mut self, link: Link) -> bool {
        let reference = &self.element(link.0).references[link.1];
        self.active.push(link);
        let answer = Some(self.attempt(link.0, reference, reference.segments.len()).answer);
        self.active.pop();
        self.links.insert(link, answer.clone()) != Some(answer)
    }

    /// Repeats the unsettled links until their answers are stable.
    fn settle(&mut self) {
        if !self.needs_rounds {
            return self.unsettled.clear();
        }
        for round in 0..MAX_ROUNDS {
            // Both directions are used, so that a long chain of links needs few rounds.
            let mut links = self.unsettled.clone();
            if round % 2 == 0 {
                links.reverse();
            }
            let mut is_changed = false;
            for link in &links {
                is_changed |= self.update(*link);
            }
            // An update can need further links. Attempting those now also keeps the rounds few.
            let mut next = links.len();
            while let Some(link) = self.unsettled.get(next).copied() {
                self.update(link);
                (next, is_changed) = (next + 1, true);
            }
            if !is_changed {
                self.needs_rounds = false;
                return self.unsettled.clear();
            }
        }
        (self.has_hit_limit, self.needs_rounds) = (true, false);
        for link in std::mem::take(&mut self.unsettled) {
            self.links.insert(link, Some(Answer::Unknown));
        }
    }

    /// Tries each scope around `from`, from the inside out, until the whole reference is found.
    fn attempt(&mut self, from: Id, reference: &Reference, length: usize) -> Resolution {
        let mut best =
            Resolution { answer: Answer::Missing, found_segments: 0, namespaces: Vec::new() };
        let Some((first, rest)) = reference.segments[..length].split_first() else { return best };
        let element = self.element(from);
        // An element can refer to itself only as the start of a longer name, or in an expression.
        let has_that_name = element.declared_names().any(|name| name == &**first);
        let can_mean_itself =
            has_that_name && (!rest.is_empty() || reference.role == Role::Mention);
        let excluded = (!can_mean_itself).then_some(from);
        // `part p :> p` usually means another `p`, but it is valid without one.
        let mut is_unknown = has_that_name && rest.is_empty() && reference.role == Role::Supertype;
        // The end of a connector can mean a member of the connector, or of the connector's owner.
        let needs_all_scopes =
            element.position == Some(Position::End) && reference.role == Role::Supertype;

        let sees_private = matches!(reference.role, Role::Import(it) if it.includes_private);

        let mut found = Vec::new();
        let mut next_place = Some(self.innermost_place(from, reference));
        while let Some(place) = next_place {
            let start = Search::run(self, vec![place], Some(first), excluded);
            let resolution = self.follow(start, rest, from, sees_private);
            match resolution.answer {
                Answer::Found(_) if !needs_all_scopes => return resolution,
                Answer::Found(ref more) => found.extend(more),
                Answer::Missing => {}
                Answer::Unknown => is_unknown = true,
            }
            if resolution.found_segments > best.found_segments {
                best = resolution;
            }
            next_place = self.place_around(place, from).filter(|_| self.steps_left > 0);
            is_unknown |= self.steps_left == 0;
        }
        best.answer = match (found.is_empty(), is_unknown) {
            (false, _) => Answer::Found(found),
            (true, true) => Answer::Unknown,
            (true, false) => Answer::Missing,
        };
        best
    }

    /// Returns the first place in which to look for the first segment of `reference`.
    fn innermost_place(&self, from: Id, reference: &Reference) -> Place {
        // The second test keeps a scope with thousands of wildcard imports from being quadratic.
        if reference.is_global || self.universe.is_only_at_top_level(&reference.segments[0]) {
            return Place::TopLevel;
        }
        let owner = self.universe.owner(from).unwrap_or(from);
        match reference.role {
            Role::Mention if self.element(from).members.is_empty() => Place::Inherited(from),
            Role::Mention => Place::Members(from, Access::All),
            Role::Redefinition if self.element(owner).can_inherit() => Place::Inherited(owner),
            _ => Place::Members(owner, Access::All),
        }
    }

    /// Returns the place to try after `place`, for a reference that `from` makes.
    fn place_around(&self, place: Place, from: Id) -> Option<Place> {
        let scope = match place {
            Place::Inherited(owner) if owner != from => Some(owner),
            Place::Inherited(id) | Place::Members(id, _) => self.universe.owner(id),
            _ => return None,
        };
        Some(scope.map_or(Place::TopLevel, |scope| Place::Members(scope, Access::All)))
    }

    /// Resolves the segments that follow the first segment, whose answer is `answer`.
    fn follow(
        &mut self,
        mut answer: Answer,
        rest: &[Box<str>],
        from: Id,
        sees_private: bool,
    ) -> Resolution {
        let (mut found_segments, mut namespaces) = (0, Vec::new());
        for name in rest {
            let Answer::Found(found) = answer else { break };
            (found_segments, namespaces) = (found_segments + 1, found);
            let mut places = Vec::new();
            for id in &namespaces {
                let sees_all = sees_private || self.is_inside(from, *id);
                let access = if sees_all { Access::All } else { Access::Visible };
                places.push(Place::Members(*id, access));
            }
            answer = Search::run(self, places, Some(name), None);
        }
        found_segments += usize::from(matches!(answer, Answer::Found(_)));
        Resolution { answer, found_segments, namespaces }
    }

    /// Indexes the wildcard imports of `id`. Returns `None` if their answers may still change.
    fn index_imports(&mut self, id: Id) -> Option<ImportIndex<'a>> {
        let is_importing = |link: &Link| self.universe.element(link.0).import().is_some();
        if self.needs_rounds || self.active.iter().any(is_importing) {
            return None;
        }
        let mut index = ImportIndex::default();
        for import in self.element(id).wildcard_imports.iter().map(|import| id.with(*import)) {
            let answer = self.target((import, 0));
            let steps = index.add(&self.universe, import, &answer);
            if self.needs_rounds || !self.take_steps(steps) {
                return None;
            }
        }
        Some(index)
    }

    fn is_inside(&mut self, mut inner: Id, outer: Id) -> bool {
        while inner.file == outer.file && inner.element > outer.element && self.take_steps(1) {
            inner = self.universe.owner(inner).unwrap_or(inner.with(ROOT));
        }
        inner == outer
    }
}

impl<'a> Links<'a> for Resolver<'a> {
    fn universe(&self) -> &Universe<'a> {
        &self.universe
    }

    /// Outside any attempt, the answer is final.
    fn target(&mut self, link: Link) -> Answer {
        if let Some(element) = self.element(link.0).references[link.1].target {
            return Answer::Found(vec![link.0.with(element)]);
        }
        if !self.links.contains_key(&link) {
            self.steps_left += STEPS_PER_NAME;
            self.links.insert(link, None);
            self.unsettled.push(link);
            if self.active.len() < MAX_DEPTH {
                self.update(link);
            }
            if self.active.is_empty() {
                self.settle();
            }
        }
        // An import cannot provide its own first name.
        let is_own_link = self.active.last() == Some(&link);
        match self.links.get(&link) {
            Some(Some(Answer::Found(found))) if !is_own_link && found.len() > self.steps_left => {
                Answer::Unknown
            }
            Some(Some(answer)) if !is_own_link => {
                if let Answer::Found(found) = answer {
                    self.steps_left -= found.len();
                }
                answer.clone()
            }
            _ => {
                self.needs_rounds |= !is_own_link;
                Answer::Found(Vec::new())
            }
        }
    }

    /// Includes the supertypes that the element's kind implies.
    fn supertypes(&mut self, id: Id) -> (Vec<Id>, bool) {
        let element = self.element(id);
        let (mut supertypes, mut is_complete) = (Vec::new(), true);
        if !self.take_steps(element.references.len()) {
            return (supertypes, false);
        }
        for (index, reference) in element.references.iter().enumerate() {
            if reference.role.is_inherited() {
                match self.target((id, index)) {
                    Answer::Found(found) => supertypes.extend(found),
                    _ => is_complete = false,
                }
            }
        }
        if element.specializes_owner {
            supertypes.extend(self.universe.owner(id));
        }
        for kind in &element.implied_by {
            let find = |name| self.universe.library_element(name);
            let find_all = || kind.implied.split(' ').filter_map(find).collect();
            supertypes.extend(&*self.implied.entry(kind.implied).or_insert_with(find_all));
        }
        (supertypes, is_complete)
    }

    fn imports_with(&mut self, id: Id, name: &str) -> Option<Vec<Id>> {
        if self.element(id).wildcard_imports.len() < MIN_INDEXED_IMPORTS {
            return None;
        }
        if !self.import_indexes.contains_key(&id) {
            let index = self.index_imports(id)?;
            self.import_indexes.insert(id, index);
        }
        let count = self.import_indexes.get(&id)?.candidates(name).iter().map(|it| it.len()).sum();
        self.take_steps(count).then(|| self.import_indexes[&id].candidates(name).concat())
    }

    fn take_steps(&mut self, steps: usize) -> bool {
        let is_allowed = steps <= self.steps_left;
        self.has_hit_limit |= !is_allowed;
        self.steps_left = self.steps_left.saturating_sub(steps);
        is_allowed
    }
}
