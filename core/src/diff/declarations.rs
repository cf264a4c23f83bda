//! Compares the old and the new declaration of one name.

use std::collections::HashSet;

use super::bump::Impact;
use super::model::Model;
use super::report::short_code_span;
use crate::symbols::{Answer, Element, Id, Reference, Role};

/// The ways in which two declarations differ.
#[derive(Default)]
pub(super) struct Differences {
    pub(super) details: Vec<String>,
    pub(super) impact: Impact,
    pub(super) is_uncertain: bool,
}

impl Differences {
    pub(super) fn one(impact: Impact, detail: impl Into<String>) -> Self {
        Self { details: vec![detail.into()], impact, is_uncertain: false }
    }

    /// A change that may be breaking. An unknown is never an error, so it counts as compatible.
    pub(super) fn uncertain(detail: impl Into<String>) -> Self {
        Self { is_uncertain: true, ..Self::one(Impact::Compatible, detail) }
    }

    pub(super) fn add(&mut self, other: Self) {
        self.details.extend(other.details);
        self.impact = self.impact.max(other.impact);
        self.is_uncertain |= other.is_uncertain;
    }

    /// Records that the text of `property` differs. An empty text means that there is no such text.
    fn add_property(&mut self, impact: Impact, property: &str, old: &str, new: &str) {
        let detail = match (old, new) {
            _ if old == new => return,
            ("", _) => format!("now has the {property} {}", short_code_span(new)),
            (_, "") => format!("no longer has the {property} {}", short_code_span(old)),
            _ => format!(
                "the {property} changed from {} to {}",
                short_code_span(old),
                short_code_span(new)
            ),
        };
        self.add(Self::one(impact, detail));
    }
}

/// Compares everything about two elements except their names and their members.
pub(super) fn compare_declarations(
    (old, old_id): (&mut Model<'_>, Id),
    (new, new_id): (&mut Model<'_>, Id),
) -> Differences {
    let (before, after) = (old.element(old_id), new.element(new_id));
    let mut differences = Differences::default();
    // `x : Real` can become `attribute x : Real`, because an attribute is also a feature.
    let is_narrowed = before.has_general_kind() && !after.is_definition;
    let impact = if is_narrowed { Impact::Unchanged } else { Impact::Breaking };
    differences.add_property(impact, "kind", &before.kind(), &after.kind());
    if before.visibility != after.visibility {
        let is_less = after.visibility < before.visibility;
        let impact = if is_less { Impact::Breaking } else { Impact::Compatible };
        differences.add(Differences::one(impact, format!("is now {}", after.visibility)));
    }
    differences.add(compare_supertypes((old, old_id), (new, new_id)));
    if before.is_conjugated != after.is_conjugated {
        let detail =
            if after.is_conjugated { "is now conjugated" } else { "is no longer conjugated" };
        differences.add(Differences::one(Impact::Breaking, detail));
    }
    if are_parameters_reordered(parameters(old, old_id), parameters(new, new_id)) {
        differences.add(Differences::one(Impact::Unchanged, "the order of the parameters changed"));
    }
    // Kerpin cannot judge these properties without evaluating them.
    for (property, old, new) in [
        ("modifiers", &before.modifiers, &after.modifiers),
        ("multiplicity", &before.multiplicity, &after.multiplicity),
        ("value", &before.value, &after.value),
    ] {
        let [old, new] = [old, new].map(|text| text.strip_prefix("= ").unwrap_or(text));
        differences.add_property(Impact::Unchanged, property, old, new);
    }
    if !before.documentation.split_whitespace().eq(after.documentation.split_whitespace()) {
        differences.add(Differences::one(Impact::Unchanged, "the documentation changed"));
    }
    differences
}

fn parameters<'a>(model: &Model<'a>, id: Id) -> Vec<&'a str> {
    let children = model.element(id).children.iter().map(|child| model.element(id.with(*child)));
    children.filter(|child| child.is_parameter()).filter_map(Element::effective_name).collect()
}

/// Whether the parameters that both lists have are in another order.
fn are_parameters_reordered(old: Vec<&str>, new: Vec<&str>) -> bool {
    let [in_old, in_new] = [&old, &new].map(|names| names.iter().collect::<HashSet<_>>());
    !old.iter().filter(|it| in_new.contains(it)).eq(new.iter().filter(|it| in_old.contains(it)))
}

/// A type or supertype of an element.
struct Supertype<'a> {
    reference: &'a Reference,
    answer: Answer,
}

impl Supertype<'_> {
    fn last_name(&self) -> &str {
        self.reference.segments.last().map_or("", |name| name)
    }

    fn targets(&self) -> &[Id] {
        match &self.answer {
            Answer::Found(targets) => targets,
            _ => &[],
        }
    }

    /// Whether only the name can show which element is meant. The target of a redefinition changes
    /// whenever a supertype gains or loses a redefinition of the same feature.
    fn is_compared_by_name(&self) -> bool {
        self.targets().is_empty() || self.reference.role == Role::Redefinition
    }
}

fn supertypes_of<'a>(model: &mut Model<'a>, id: Id) -> Vec<Supertype<'a>> {
    let mut supertypes = Vec::new();
    for (index, reference) in model.element(id).references.iter().enumerate() {
        if reference.role.is_inherited() {
            supertypes
                .push(Supertype { reference, answer: model.resolver.resolve_link(id, index) });
        }
    }
    supertypes
}

/// Finds the element of `new` that has the qualified name of the element `id` of `old`.
pub(super) fn counterpart(old: &mut Model<'_>, id: Id, new: &mut Model<'_>) -> Answer {
    match old.resolver.path_of(id) {
        Some(path) => new.resolver.resolve_path(&path),
        None => Answer::Unknown,
    }
}

/// Losing a supertype is breaking, unless the element still inherits from it indirectly.
fn compare_supertypes(
    (old, old_id): (&mut Model<'_>, Id),
    (new, new_id): (&mut Model<'_>, Id),
) -> Differences {
    let (before, after) = (supertypes_of(old, old_id), supertypes_of(new, new_id));
    let new_targets: HashSet<_> = after.iter().flat_map(Supertype::targets).collect();
    let new_names: HashSet<_> = after.iter().map(Supertype::last_name).collect();
    let unresolved = after.iter().filter(|it| it.is_compared_by_name());
    let new_unresolved_names: HashSet<_> = unresolved.map(Supertype::last_name).collect();

    let (mut kept_targets, mut kept_names) = (HashSet::new(), HashSet::new());
    let (mut impact, mut is_uncertain) = (Impact::Unchanged, false);
    for supertype in &before {
        let (name, target) = (supertype.last_name(), supertype.targets().first().copied());
        let is_hidden = target.is_some_and(|target| old.is_hidden(target));
        let answer = target.map_or(supertype.answer.clone(), |it| counterpart(old, it, new));
        let counterparts = if let Answer::Found(found) = &answer { &found[..] } else { &[] };
        let is_named_only = supertype.is_compared_by_name() || counterparts.is_empty();
        if new_unresolved_names.contains(name) || (is_named_only && new_names.contains(name)) {
            kept_names.insert(name);
            continue;
        }
        if counterparts.iter().any(|it| new_targets.contains(it)) {
            kept_targets.extend(counterparts.iter().copied());
            continue;
        }
        let is_inherited = match answer {
            // Other models cannot name a private supertype. Its members are compared separately.
            _ if is_hidden => Some(true),
            Answer::Found(found) => new.resolver.specializes(&[new_id], &found),
            Answer::Missing => Some(false),
            // The old supertype is certainly lost if all the new supertypes are known.
            Answer::Unknown => new.resolver.specializes(&[new_id], &[]),
        };
        is_uncertain |= is_inherited.is_none();
        let is_lost = is_inherited == Some(false);
        impact = impact.max(if is_lost { Impact::Breaking } else { Impact::Compatible });
    }
    let is_kept = |it: &Supertype<'_>| {
        kept_names.contains(it.last_name())
            || it.targets().iter().any(|it| kept_targets.contains(it))
    };
    if !after.iter().all(is_kept) {
        impact = impact.max(Impact::Compatible);
    }
    if impact == Impact::Unchanged {
        return Differences::default();
    }
    let mut differences = describe_supertypes(old.element(old_id), new.element(new_id));
    if differences.details.is_empty() {
        let changed = after.iter().filter(|it| !is_kept(it)).filter_map(|it| it.targets().first());
        let names: Vec<_> = changed.take(3).map(|id| short_code_span(&new.name_of(*id))).collect();
        let target = if names.is_empty() { "another element".to_owned() } else { names.join(", ") };
        differences.details.push(format!("a type or supertype now refers to {target}"));
    }
    Differences { impact, is_uncertain, ..differences }
}

fn describe_supertypes(before: &Element, after: &Element) -> Differences {
    let mut differences = Differences::default();
    for (property, is_type) in [("type", true), ("supertype", false)] {
        let [old, new] = [before, after].map(|element| {
            let is_wanted =
                |it: &&Reference| it.role.is_inherited() && (it.role == Role::Type) == is_type;
            let names: Vec<_> =
                element.references.iter().filter(is_wanted).map(ToString::to_string).collect();
            names.join(", ")
        });
        differences.add_property(Impact::Unchanged, property, &old, &new);
    }
    differences
}
