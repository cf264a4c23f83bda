//! Holds one version of a model, with the dependencies that are available for it.

use indexmap::IndexMap;

use crate::outlines::Needed;
use crate::symbols::{
    Access, Answer, Element, Id, Import, Outline, ROOT, Resolver, Role, Visibility, quoted,
    resolver_for,
};

pub(crate) struct Model<'a> {
    pub(super) resolver: Resolver<'a>,
    /// The model's own files, which are the first files of the resolver.
    pub(super) files: Vec<(&'a str, &'a Outline)>,
    /// Whether a top-level name can have moved to a file or a dependency that was not read.
    may_have_unread_exports: bool,
}

/// The namespace whose members are meant.
#[derive(Debug, Clone)]
pub(super) enum Namespace {
    TopLevel,
    /// Usually one element. There are several if a name is declared more than once.
    Elements(Vec<Id>),
}

/// The members that a namespace declares and that are not private.
#[derive(Default)]
pub(super) struct Declared<'a> {
    /// The named members, including aliases and imports of one name, in the order of the files.
    pub(super) members: IndexMap<&'a str, Vec<Id>>,
    pub(super) wildcard_imports: Vec<Id>,
}

impl Declared<'_> {
    pub(super) fn get(&self, name: &str) -> Option<&[Id]> {
        self.members.get(name).map(Vec::as_slice)
    }
}

impl<'a> Model<'a> {
    pub(crate) fn new(
        files: impl IntoIterator<Item = &'a (String, Outline)>,
        dependencies: Needed<'a>,
        may_have_unread_exports: bool,
    ) -> Self {
        let files: Vec<_> = files.into_iter().map(|(path, it)| (path.as_str(), it)).collect();
        let outlines = files.iter().map(|(_, outline)| *outline).chain(dependencies.outlines);
        let resolver = resolver_for(outlines.collect(), dependencies.unread);
        Self { resolver, files, may_have_unread_exports }
    }

    /// Resolves the types and supertypes in the model's own files now, instead of on first use.
    pub(crate) fn with_supertypes(mut self) -> Self {
        for (file, (_, outline)) in self.files.iter().enumerate() {
            for (element, Element { references, .. }) in outline.elements.iter().enumerate() {
                for (index, reference) in references.iter().enumerate() {
                    if reference.role.is_inherited() {
                        self.resolver.resolve_link(Id { file, element }, index);
                    }
                }
            }
        }
        self
    }

    /// Whether an answer was unknown only because finding it took too long.
    pub(crate) fn has_hit_limit(&self) -> bool {
        self.resolver.has_hit_limit()
    }

    pub(super) fn element(&self, id: Id) -> &'a Element {
        self.resolver.element(id)
    }

    pub(super) fn is_own(&self, id: Id) -> bool {
        id.file < self.files.len()
    }

    pub(super) fn is_standard(&self, id: Id) -> bool {
        self.resolver.universe.is_standard(id)
    }

    /// Whether `id` is in the model's own files, but other models cannot use its qualified name.
    pub(super) fn is_hidden(&self, id: Id) -> bool {
        const MAX_DEPTH: usize = 64;
        let owners = std::iter::successors(Some(id), |id| self.resolver.universe.owner(*id));
        let is_private = |id| self.element(id).visibility == Visibility::Private;
        self.is_own(id) && owners.take(MAX_DEPTH).any(is_private)
    }

    fn elements_of(&self, namespace: &Namespace) -> Vec<Id> {
        match namespace {
            Namespace::TopLevel => {
                (0..self.files.len()).map(|file| Id { file, element: ROOT }).collect()
            }
            Namespace::Elements(elements) => elements.clone(),
        }
    }

    pub(super) fn declared_in(&self, namespace: &Namespace) -> Declared<'a> {
        let mut declared = Declared::default();
        for owner in self.elements_of(namespace).into_iter().filter(|id| self.is_own(*id)) {
            for id in self.element(owner).children.iter().map(|child| owner.with(*child)) {
                let element = self.element(id);
                if element.visibility == Visibility::Private {
                    continue;
                }
                if let Some(name) = element.effective_name() {
                    declared.members.entry(name).or_default().push(id);
                }
                if element.is_wildcard_import() {
                    declared.wildcard_imports.push(id);
                }
            }
        }
        // A declaration says more about a name than an import or a redefinition of that name.
        for ids in declared.members.values_mut() {
            ids.sort_by_key(|id| self.element(*id).declared_names().next().is_none());
        }
        declared
    }

    /// Returns a value that is equal for two wildcard imports of the same names.
    pub(super) fn import_key(&mut self, id: Id) -> (Option<Import>, String) {
        let target = match self.resolver.resolve_link(id, 0) {
            Answer::Found(found) => self.name_of(found[0]),
            _ => self.element(id).references[0].to_string(),
        };
        (self.element(id).import(), target)
    }

    /// Returns the hidden elements that `id` imports or specializes.
    pub(super) fn hidden_targets(&mut self, id: Id) -> Vec<Id> {
        let mut hidden = Vec::new();
        for (index, reference) in self.element(id).references.iter().enumerate() {
            if (reference.role.is_inherited() || matches!(reference.role, Role::Import(_)))
                && let Answer::Found(found) = self.resolver.resolve_link(id, index)
            {
                hidden.extend(found.into_iter().filter(|target| self.is_hidden(*target)));
            }
        }
        hidden
    }

    /// Returns the members that other models can reach only as members of `id`.
    pub(super) fn members_of_hidden_supertypes(&mut self, id: Id) -> Vec<Id> {
        let hidden = if self.is_own(id) { self.hidden_targets(id) } else { Vec::new() };
        if hidden.is_empty() {
            return hidden;
        }
        let Answer::Found(mut members) = self.resolver.members(&hidden, Access::Visible) else {
            return Vec::new();
        };
        members.retain(|member| self.is_hidden(*member));
        members
    }

    /// Looks up a member of `namespace`, as a model that depends on this model would.
    pub(super) fn find(&mut self, namespace: &Namespace, name: &str) -> Answer {
        let Namespace::Elements(elements) = namespace else {
            let answer = self.resolver.resolve_path(&[name]);
            // If the model is itself a standard library, the built-in table has its old names.
            let is_built_in = matches!(&answer, Answer::Found(found)
                if self.is_standard(found[0]));
            return match answer {
                Answer::Found(_) if !is_built_in => answer,
                Answer::Unknown if self.may_have_unread_exports => answer,
                _ => Answer::Missing,
            };
        };
        self.resolver.member(elements, name, Access::Visible)
    }

    /// Whether `namespace` declares `name` as a private member.
    pub(super) fn has_private(&self, namespace: &Namespace, name: &str) -> bool {
        let Namespace::Elements(elements) = namespace else { return false };
        let owner = elements[0];
        let mut members = self.element(owner).members_named(name);
        members.any(|member| self.element(owner.with(member)).visibility == Visibility::Private)
    }

    /// Returns the qualified name of `id`, or as much of that name as exists.
    pub(super) fn name_of(&mut self, id: Id) -> String {
        let own_name = self.element(id).effective_name().unwrap_or_default();
        self.resolver.qualified_name(id).unwrap_or_else(|| quoted(own_name).into_owned())
    }
}
