//! Narrows down which of a namespace's many wildcard imports can provide a name.
//!
//! Without this index, each lookup in a package with a thousand wildcard imports would visit a
//! thousand packages.

use std::collections::HashMap;

use super::element::Visibility;
use super::search::Answer;
use super::universe::{Id, Universe};

/// A namespace with fewer wildcard imports is searched without an index.
pub(super) const MIN_INDEXED_IMPORTS: usize = 32;

#[derive(Default)]
pub(super) struct ImportIndex<'a> {
    /// The imports of packages that declare all of their members, by the name of each member.
    by_name: HashMap<&'a str, Vec<Id>>,
    /// The other imports, which any lookup has to follow.
    others: Vec<Id>,
}

impl<'a> ImportIndex<'a> {
    /// Adds `import`, whose target is `answer`. Returns the number of steps that this took.
    pub(super) fn add(&mut self, universe: &Universe<'a>, import: Id, answer: &Answer) -> usize {
        let target = match answer {
            Answer::Missing => return 1,
            Answer::Found(targets) if targets.len() == 1 => targets[0],
            _ => {
                self.others.push(import);
                return 1;
            }
        };
        let (form, package) = (universe.element(import).import(), universe.element(target));
        let children = package.children.iter().map(|child| universe.element(target.with(*child)));
        let mut visible = children.filter(|child| child.visibility != Visibility::Private);
        let is_plain = form.is_some_and(|form| !form.is_recursive && !form.includes_private)
            && !package.can_inherit()
            && !universe.is_open(target)
            && visible.all(|child| child.import().is_none() && child.naming_reference().is_none());
        if is_plain {
            for (name, _) in &package.members {
                self.by_name.entry(name).or_default().push(import);
            }
        } else {
            self.others.push(import);
        }
        1 + package.children.len()
    }

    /// Returns the imports that may provide `name`, in two lists.
    pub(super) fn candidates(&self, name: &str) -> [&[Id]; 2] {
        [self.by_name.get(name).map_or(&[], Vec::as_slice), &self.others]
    }
}
