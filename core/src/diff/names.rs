//! Walks the public names of two versions of a model, and decides what happened to each name.

use std::collections::HashSet;

use super::bump::Impact;
use super::declarations::{Differences, compare_declarations, counterpart};
use super::listing::{Listing, Member, NEW, OLD, Path, Side};
use super::model::{Declared, Model, Namespace};
use super::report::{NameChanges, short_code_span};
use crate::Result;
use crate::symbols::{Answer, Element, Id, Role, quoted};

/// Compares the public names of two models. `subject` names the comparison in an error.
pub(crate) fn compare_names<'a>(
    old: &mut Model<'a>,
    new: &mut Model<'a>,
    subject: &str,
) -> Result<NameChanges> {
    let namespaces = [Namespace::TopLevel, Namespace::TopLevel];
    let mut walk = Walk {
        models: [old, new],
        listing: Listing::new(subject),
        pending: vec![Pair { path: None, namespaces, lists_additions: true }],
        visited: HashSet::new(),
    };
    while let Some(pair) = walk.pending.pop() {
        let start = walk.pending.len();
        walk.compare_members(&pair)?;
        // The next pair is the last one, so this keeps the results in the order of the files.
        walk.pending[start..].reverse();
    }
    Ok(walk.listing.finish())
}

/// The namespaces that one qualified name refers to in the two models.
struct Pair {
    path: Path,
    namespaces: [Namespace; 2],
    /// Whether to list new members. They are not listed here if the new namespace is declared under
    /// another name, because they are listed under that name.
    lists_additions: bool,
}

struct Walk<'w, 'a> {
    models: [&'w mut Model<'a>; 2],
    listing: Listing<'a>,
    pending: Vec<Pair>,
    /// The elements that were reached through an alias, an import or a supertype.
    visited: HashSet<[Id; 2]>,
}

impl<'a> Walk<'_, 'a> {
    fn element(&self, side: Side, id: Id) -> &'a Element {
        self.models[side].element(id)
    }

    fn find(&mut self, side: Side, pair: &Pair, name: &str) -> Answer {
        self.models[side].find(&pair.namespaces[side], name)
    }

    fn add_changed(&mut self, side: Side, member: Member<'_>, changes: Differences) -> Result<()> {
        self.listing.add_changed(self.models[side], member, changes)
    }

    fn compare_members(&mut self, pair: &Pair) -> Result<()> {
        let declared = [OLD, NEW].map(|side| self.models[side].declared_in(&pair.namespaces[side]));
        for (name, ids) in &declared[OLD].members {
            let member = self.listing.member(pair.path, name, ids[0]);
            self.compare_member(pair, member, ids, declared[NEW].get(name))?;
        }
        for member in self.indirect_members(OLD, pair, &declared)? {
            self.compare_member(pair, member, &[member.id], declared[NEW].get(member.name))?;
        }
        if !pair.lists_additions {
            return Ok(());
        }
        for (name, ids) in &declared[NEW].members {
            self.list_if_added(pair, name, ids, declared[OLD].get(name))?;
        }
        for member in self.indirect_members(NEW, pair, &declared)? {
            if self.find(OLD, pair, member.name) == Answer::Missing {
                self.listing.add_name((NEW, self.models[NEW]), member, None)?;
            }
        }
        Ok(())
    }

    /// Returns the members of a namespace that are not compared under any other name. They come from
    /// an import that only one side has, or from a namespace or supertype that is private.
    fn indirect_members(
        &mut self,
        side: Side,
        pair: &Pair,
        declared: &[Declared<'a>; 2],
    ) -> Result<Vec<Member<'a>>> {
        let other_imports = declared[1 - side].wildcard_imports.iter();
        let kept: HashSet<_> =
            other_imports.map(|id| self.models[1 - side].import_key(*id)).collect();
        let mut sources = Vec::new();
        for import in declared[side].wildcard_imports.iter().copied() {
            let model = &mut *self.models[side];
            let is_kept = kept.contains(&model.import_key(import));
            if is_kept && model.hidden_targets(import).is_empty() {
                continue;
            }
            match model.resolver.imported_by(import) {
                Answer::Found(ids) => sources.push((import, ids)),
                Answer::Unknown if !is_kept => self.list_unknown_import(side, pair, import)?,
                _ => {}
            }
        }
        if let Namespace::Elements(elements) = &pair.namespaces[side] {
            sources
                .push((elements[0], self.models[side].members_of_hidden_supertypes(elements[0])));
        }

        let (mut members, mut seen) = (Vec::new(), HashSet::new());
        for (through, ids) in sources {
            for id in ids {
                let name = self.element(side, id).effective_name().unwrap_or_default();
                if declared[side].get(name).is_none() && seen.insert(name) {
                    let member = self.listing.member(pair.path, name, id);
                    members.push(Member { through: Some(through), ..member });
                }
            }
        }
        Ok(members)
    }

    /// Reports a wildcard import that only one side has, and whose names are not known.
    fn list_unknown_import(&mut self, side: Side, pair: &Pair, import: Id) -> Result<()> {
        let target = short_code_span(&self.element(side, import).references[0].to_string());
        let differences = if side == NEW {
            Differences::one(Impact::Compatible, format!("now re-exports the names in {target}"))
        } else {
            Differences::uncertain(format!("no longer re-exports the names in {target}"))
        };
        let member = match &pair.namespaces[side] {
            Namespace::Elements(elements) => {
                Member { path: pair.path, id: elements[0], name: "", through: Some(import) }
            }
            Namespace::TopLevel => {
                let name = self.element(side, import).references[0].segments.last();
                self.listing.member(None, name.map_or("", |name| name), import)
            }
        };
        self.add_changed(side, member, differences)
    }

    /// Finds out what happened to an old member. `old_ids` and `new_ids` are its declarations.
    fn compare_member(
        &mut self,
        pair: &Pair,
        member: Member<'a>,
        old_ids: &[Id],
        new_ids: Option<&[Id]>,
    ) -> Result<()> {
        let is_declared = member.through.is_none() && !self.element(OLD, member.id).is_indirect();
        if let Some(new_ids) = new_ids
            && is_declared
            && !self.element(NEW, new_ids[0]).is_indirect()
        {
            self.compare_short_names(pair, member, new_ids[0])?;
            return self.compare_elements(pair, member, [old_ids, new_ids], Route::Direct);
        }
        let old_answer = if is_declared {
            Answer::Found(old_ids.to_vec())
        } else {
            self.find(OLD, pair, member.name)
        };
        match (old_answer, self.find(NEW, pair, member.name)) {
            // An alias that already referred to nothing was never a usable name.
            (Answer::Missing, _) | (Answer::Unknown, Answer::Found(_)) => Ok(()),
            (_, Answer::Missing) => self.list_removed(pair, member, old_ids),
            (_, Answer::Unknown) => self.list_if_uncertain(member, new_ids),
            (Answer::Found(old_targets), Answer::Found(new_targets)) => {
                self.compare_short_names(pair, member, new_targets[0])?;
                let targets = [&old_targets[..], &new_targets[..]];
                match self.describe_route(is_declared, targets, new_ids.map(|ids| ids[0])) {
                    Some(route) => {
                        self.compare_elements(pair, member, targets, Route::Indirect(route))
                    }
                    None => Ok(()),
                }
            }
        }
    }

    /// Describes how a name now reaches its element. Returns `None` if the name stands for the same
    /// element as before, and that element is compared under its own name.
    fn describe_route(
        &mut self,
        was_declared: bool,
        targets: [&[Id]; 2],
        new_member: Option<Id>,
    ) -> Option<Differences> {
        let ([old, new], before, after) = (&mut self.models, targets[OLD][0], targets[NEW][0]);
        if old.is_hidden(before) {
            return Some(Differences::default());
        }
        let (is_same, is_substitute) = match counterpart(old, before, new) {
            Answer::Found(found) => (
                found.contains(&after),
                new.resolver.specializes(targets[NEW], &found) != Some(false),
            ),
            _ => (old.name_of(before) == new.name_of(after), true),
        };
        let target = short_code_span(&new.name_of(after));
        let detail = match (was_declared, new_member.is_some()) {
            (false, _) if is_same => return None,
            (false, true) if new_member == Some(after) => {
                format!(
                    "is now declared here, and no longer refers to {}",
                    short_code_span(&old.name_of(before))
                )
            }
            (false, _) => format!("now refers to {target}"),
            (true, true) => format!("is now an alias of {target}"),
            (true, false) => format!("is no longer declared here, but still refers to {target}"),
        };
        Some(Differences::one(
            if is_substitute { Impact::Unchanged } else { Impact::Breaking },
            detail,
        ))
    }

    /// Compares the elements that `member` refers to, and later compares their members.
    fn compare_elements(
        &mut self,
        pair: &Pair,
        member: Member<'a>,
        ids: [&[Id]; 2],
        route: Route,
    ) -> Result<()> {
        let ([old, new], old_id, new_id) = (&mut self.models, ids[OLD][0], ids[NEW][0]);
        let (is_direct, mut differences) = match route {
            Route::Direct => (true, Differences::default()),
            Route::Indirect(differences) => (false, differences),
        };
        // Without its redefinition, a feature is what it already was in the supertype.
        let is_inherited_again = !is_direct && old.element(old_id).is_redefinition();
        if old.is_standard(old_id) || new.is_standard(new_id) {
            // The table of the standard libraries has only names, so there is nothing to compare.
            if !is_inherited_again {
                differences.add(Differences::uncertain(
                    "Kerpin knows only the names in the standard libraries, and not their types",
                ));
            }
        } else if !is_inherited_again {
            differences.add(compare_declarations((old, old_id), (new, new_id)));
        }
        let lists_additions = pair.lists_additions && (is_direct || new.is_hidden(new_id));
        if !differences.details.is_empty() {
            if new.is_own(new_id) && !is_inherited_again {
                self.add_changed(NEW, Member { id: new_id, through: None, ..member }, differences)?;
            } else {
                self.add_changed(OLD, member, differences)?;
            }
        }
        // Aliases can form a cycle, and any number of aliases can lead to the same elements.
        if is_direct || self.visited.insert([old_id, new_id]) {
            let namespaces = ids.map(|ids| Namespace::Elements(ids.to_vec()));
            self.pending.push(Pair { path: member.path, namespaces, lists_additions });
        }
        Ok(())
    }

    /// Lists a short name that was removed, added or moved, although the element's name still resolves.
    fn compare_short_names(&mut self, pair: &Pair, member: Member<'a>, new_id: Id) -> Result<()> {
        let ids = [member.id, new_id];
        let names = [OLD, NEW].map(|side| self.element(side, ids[side]).short_name.as_deref());
        if names[OLD] == names[NEW]
            && self.element(NEW, new_id).effective_name() == Some(member.name)
        {
            return Ok(());
        }
        if let Some(name) = names[OLD]
            && let Answer::Found(found) = self.find(NEW, pair, name)
            && !found.contains(&new_id)
            && self.find(OLD, pair, name) != Answer::Missing
        {
            let target = short_code_span(&self.models[NEW].name_of(found[0]));
            let short = self.listing.member(pair.path, name, member.id);
            let detail = format!("this short name now refers to {target}");
            self.add_changed(
                OLD,
                Member { through: member.through, ..short },
                Differences::one(Impact::Breaking, detail),
            )?;
        }
        for side in [OLD, NEW] {
            let Some(name) = names[side] else { continue };
            let is_listed =
                self.models[side].is_own(ids[side]) && (side == OLD || pair.lists_additions);
            if is_listed
                && self.find(1 - side, pair, name) == Answer::Missing
                && self.find(side, pair, name) != Answer::Missing
            {
                let detail = format!("the short name of {}", short_code_span(&quoted(member.name)));
                let short = self.listing.member(pair.path, name, ids[side]);
                self.listing.add_name((side, self.models[side]), short, Some(detail))?;
            }
        }
        Ok(())
    }

    /// Reports an old member for which the new model has an unknown answer.
    fn list_if_uncertain(&mut self, member: Member<'a>, new_ids: Option<&[Id]>) -> Result<()> {
        let written = |element: &Element| element.references.first().map(ToString::to_string);
        let before = self.element(OLD, member.id);
        let differences = match new_ids.and_then(|ids| written(self.element(NEW, ids[0]))) {
            Some(target) if before.is_indirect() && written(before).as_ref() == Some(&target) => {
                return Ok(());
            }
            Some(target) => {
                let target = short_code_span(&target);
                Differences::uncertain(format!("now refers to {target}, which Kerpin cannot see"))
            }
            None if !before.introduces_name() => {
                Differences::one(Impact::Unchanged, "is no longer redefined here")
            }
            None => Differences::uncertain(
                "was not found, but may still resolve in a way that Kerpin cannot see",
            ),
        };
        self.add_changed(OLD, member, differences)
    }

    fn list_removed(&mut self, pair: &Pair, member: Member<'a>, ids: &[Id]) -> Result<()> {
        let element = self.element(OLD, member.id);
        if let Some(reference) = element.naming_reference().filter(|it| it.role == Role::Asserted) {
            let detail = format!(
                "this reference to {} was deleted",
                short_code_span(&reference.to_string())
            );
            return self.add_changed(OLD, member, Differences::one(Impact::Unchanged, detail));
        }
        let is_private = self.models[NEW].has_private(&pair.namespaces[NEW], member.name);
        let detail = is_private.then(|| "is now private".to_owned());
        self.listing.add_name_and_members((OLD, self.models[OLD]), member, ids, detail)
    }

    /// Reports a member that the new namespace declares, if the old namespace does not.
    fn list_if_added(
        &mut self,
        pair: &Pair,
        name: &'a str,
        ids: &[Id],
        old_ids: Option<&[Id]>,
    ) -> Result<()> {
        let element = self.element(NEW, ids[0]);
        let was_introduced = old_ids.map(|ids| self.element(OLD, ids[0]).introduces_name());
        if was_introduced.is_some_and(|was| was || !element.introduces_name()) {
            return Ok(());
        }
        let (member, model) = (self.listing.member(pair.path, name, ids[0]), &*self.models[NEW]);
        if was_introduced.is_some() {
            // The old model redefined this name without declaring it, so the members are compared.
            return self.listing.add_name((NEW, model), member, None);
        }
        if element.introduces_name() {
            return self.listing.add_name_and_members((NEW, model), member, ids, None);
        }
        let Some(reference) = element.naming_reference() else { return Ok(()) };
        let detail = format!("is a new reference to {}", short_code_span(&reference.to_string()));
        let differences = match reference.role {
            Role::Redefinition => Differences::one(Impact::Unchanged, "is now redefined here"),
            Role::Asserted => Differences::one(Impact::Unchanged, detail),
            _ => Differences::one(Impact::Compatible, detail),
        };
        self.listing.add_changed(model, member, differences)?;
        self.listing.add_only_members((NEW, model), member.path, ids)
    }
}

/// How a name reaches its elements in the two models.
enum Route {
    /// Both namespaces declare the name themselves.
    Direct,
    /// At least one namespace has the name through an alias, an import or a supertype.
    Indirect(Differences),
}
