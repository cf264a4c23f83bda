//! Collects the changed names of a comparison, with their qualified names and their places.

use super::bump::Impact;
use super::declarations::Differences;
use super::model::{Model, Namespace};
use super::renames::{Candidate, likely_renames};
use super::report::{NameChange, NameChanges, short_code_span};
use crate::symbols::{Id, quoted};
use crate::{Result, limits};

/// The members of a removed or added element are listed down to this depth below that element.
const MAX_LISTED_DEPTH: usize = 32;

/// An index into a pair of values, one for each of the two models.
pub(super) type Side = usize;
pub(super) const OLD: Side = 0;
pub(super) const NEW: Side = 1;

/// A qualified name, as a position in [`Listing::paths`]. The top level is `None`.
pub(super) type Path = Option<usize>;

/// A name in a namespace, and what provides that name.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) path: Path,
    /// The declaration, alias or import of the name.
    pub(super) id: Id,
    pub(super) name: &'a str,
    /// The wildcard import or the subtype through which the namespace has the member.
    pub(super) through: Option<Id>,
}

#[derive(Default)]
pub(super) struct Listing<'a> {
    /// How an error refers to the comparison.
    subject: String,
    /// Each visited name, with its owner. Writing out every name would be quadratic in the depth.
    paths: Vec<(Path, &'a str)>,
    changes: NameChanges,
    candidates: [Vec<Candidate<'a>>; 2],
    /// For each side, the wildcard import that provided the last listed name.
    last_import: [Option<Id>; 2],
    listed_bytes: usize,
}

impl<'a> Listing<'a> {
    pub(super) fn new(subject: &str) -> Self {
        Self { subject: subject.to_owned(), ..Self::default() }
    }

    pub(super) fn finish(mut self) -> NameChanges {
        self.changes.changed.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
        self.changes.renames = likely_renames(&self.candidates[OLD], &self.candidates[NEW]);
        self.changes
    }

    /// Returns the member `name` of the namespace `owner`, which the element `id` declares.
    pub(super) fn member(&mut self, owner: Path, name: &'a str, id: Id) -> Member<'a> {
        self.paths.push((owner, name));
        Member { path: Some(self.paths.len() - 1), id, name, through: None }
    }

    pub(super) fn add_changed(
        &mut self,
        model: &Model<'_>,
        member: Member<'_>,
        differences: Differences,
    ) -> Result<()> {
        let change = self.describe(model, member, differences)?;
        self.changes.changed.push(change);
        Ok(())
    }

    /// Lists a name as removed from the old side or as added to the new side, with any `detail`.
    pub(super) fn add_name(
        &mut self,
        (side, model): (Side, &Model<'_>),
        member: Member<'_>,
        detail: Option<String>,
    ) -> Result<()> {
        let import = member.through.filter(|id| model.element(*id).import().is_some());
        let is_consequence = import.is_some() && self.last_import[side] == import;
        self.last_import[side] = import;
        let source = import.map(|id| model.element(id).references[0].to_string());
        let source = source.map(|it| format!("re-exported from {}", short_code_span(&it)));
        self.push((side, model), member, detail.into_iter().chain(source).collect(), is_consequence)
    }

    /// Like [`Self::add_name`], and also lists the members of the `declarations` of that name.
    pub(super) fn add_name_and_members(
        &mut self,
        (side, model): (Side, &Model<'a>),
        member: Member<'a>,
        declarations: &[Id],
        detail: Option<String>,
    ) -> Result<()> {
        let may_be_renamed = detail.is_none();
        self.add_name((side, model), member, detail)?;
        if member.through.is_some() {
            return Ok(());
        }
        if may_be_renamed {
            let owner = member.path.and_then(|position| self.paths[position].0);
            let (name, outline) = (self.qualified_name(member.path), model.files[member.id.file].1);
            self.candidates[side].push(Candidate::new(name, owner, outline, member.id.element));
        }
        self.add_members((side, model), member.path, declarations, (1, true))
    }

    /// Lists the members of `declarations`, whose own name is neither removed nor added.
    pub(super) fn add_only_members(
        &mut self,
        (side, model): (Side, &Model<'a>),
        owner: Path,
        declarations: &[Id],
    ) -> Result<()> {
        self.add_members((side, model), owner, declarations, (1, false))
    }

    fn add_members(
        &mut self,
        (side, model): (Side, &Model<'a>),
        owner: Path,
        declarations: &[Id],
        (depth, is_owner_listed): (usize, bool),
    ) -> Result<()> {
        if depth > MAX_LISTED_DEPTH {
            return Ok(());
        }
        for (name, ids) in model.declared_in(&Namespace::Elements(declarations.to_vec())).members {
            let member = self.member(owner, name, ids[0]);
            let is_listed = model.element(member.id).introduces_name();
            if is_listed {
                self.push((side, model), member, Vec::new(), is_owner_listed)?;
            }
            let inner = (depth + 1, is_owner_listed || is_listed);
            self.add_members((side, model), member.path, &ids, inner)?;
        }
        Ok(())
    }

    fn push(
        &mut self,
        (side, model): (Side, &Model<'_>),
        member: Member<'_>,
        details: Vec<String>,
        is_consequence: bool,
    ) -> Result<()> {
        let impact = if side == OLD { Impact::Breaking } else { Impact::Compatible };
        let differences = Differences { details, impact, is_uncertain: false };
        let change = NameChange { is_consequence, ..self.describe(model, member, differences)? };
        let list = if side == OLD { &mut self.changes.removed } else { &mut self.changes.added };
        list.push(change);
        Ok(())
    }

    fn describe(
        &mut self,
        model: &Model<'_>,
        member: Member<'_>,
        Differences { details, impact, is_uncertain }: Differences,
    ) -> Result<NameChange> {
        let (name, place) = (self.qualified_name(member.path), member.through.unwrap_or(member.id));
        let file = model.files.get(place.file).map_or("", |(file, _)| file).to_owned();
        self.listed_bytes += name.len() + file.len();
        limits::CHANGED_NAMES.check(self.listed_bytes as u64, &self.subject)?;
        Ok(NameChange {
            name,
            kind: model.element(member.id).kind().into_owned(),
            file,
            line: model.element(place).line,
            details,
            is_uncertain,
            is_consequence: false,
            impact,
        })
    }

    fn qualified_name(&self, mut path: Path) -> String {
        let mut names = Vec::new();
        while let Some((owner, name)) = path.map(|position| self.paths[position]) {
            names.push(quoted(name));
            path = owner;
        }
        names.reverse();
        names.join("::")
    }
}
