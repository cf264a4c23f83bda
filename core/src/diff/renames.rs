//! Guesses which removed names were renamed or moved. The guesses never affect the version bump.

use std::collections::{HashMap, HashSet};

use super::report::Rename;
use crate::symbols::{Element, Outline};

/// The lowest Jaro-Winkler similarity at which two names count as related.
const SIMILAR_NAMES: f64 = 0.75;
/// Comparing two names is quadratic in their length.
const MAX_COMPARED_LENGTH: usize = 200;

/// An element that was removed or added, although its owner was not.
pub(super) struct Candidate<'a> {
    qualified_name: String,
    /// A value that is equal for the members of one namespace in both models.
    owner: Option<usize>,
    element: &'a Element,
    member_names: Vec<&'a str>,
}

impl<'a> Candidate<'a> {
    pub(super) fn new(
        qualified_name: String,
        owner: Option<usize>,
        outline: &'a Outline,
        element: usize,
    ) -> Self {
        let element = &outline.elements[element];
        let members = element.children.iter().map(|child| &outline.elements[*child]);
        let mut member_names: Vec<_> = members.filter_map(Element::effective_name).collect();
        member_names.sort_unstable();
        Self { qualified_name, owner, element, member_names }
    }

    fn name(&self) -> &str {
        self.element.effective_name().unwrap_or_default()
    }

    /// Returns everything about the element except its name and its position.
    fn contents(&self) -> String {
        let Element { references, documentation, value, multiplicity, .. } = self.element;
        let references: Vec<_> = references.iter().map(ToString::to_string).collect();
        format!("{references:?} {documentation:?} {value} {multiplicity} {:?}", self.member_names)
    }

    fn resembles(&self, other: &Self) -> bool {
        let own: HashSet<_> = self.member_names.iter().collect();
        let shared = other.member_names.iter().filter(|name| own.contains(name)).count();
        let (name, other_name) = (self.name(), other.name());
        2 * shared > own.len().max(other.member_names.len())
            || (name.len().max(other_name.len()) <= MAX_COMPARED_LENGTH
                && strsim::jaro_winkler(name, other_name) >= SIMILAR_NAMES)
    }
}

/// A rule pairs two candidates of one kind if no other candidate has the same key.
struct Rule {
    key: fn(&Candidate<'_>) -> String,
    accepts: fn(&Candidate<'_>, &Candidate<'_>) -> bool,
}

/// The rules, with the strongest evidence first.
const RULES: [Rule; 3] = [
    // Only the name changed.
    Rule { key: |it| format!("{:?} {}", it.owner, it.contents()), accepts: |_, _| true },
    // The element moved to another namespace.
    Rule { key: |it| it.name().to_owned(), accepts: |old, new| old.contents() == new.contents() },
    // The element was renamed and edited.
    Rule { key: |it| format!("{:?}", it.owner), accepts: |old, new| old.resembles(new) },
];

pub(super) fn likely_renames(removed: &[Candidate<'_>], added: &[Candidate<'_>]) -> Vec<Rename> {
    let (mut partners, mut is_taken) = (vec![None; removed.len()], vec![false; added.len()]);
    for rule in &RULES {
        let mut groups = HashMap::<_, [Vec<usize>; 2]>::new();
        for (side, candidates) in [removed, added].into_iter().enumerate() {
            for (index, candidate) in candidates.iter().enumerate() {
                let is_paired = if side == 0 { partners[index].is_some() } else { is_taken[index] };
                if !is_paired {
                    let key = (candidate.element.kind(), (rule.key)(candidate));
                    groups.entry(key).or_default()[side].push(index);
                }
            }
        }
        for [old, new] in groups.values() {
            if let (&[old], &[new]) = (&old[..], &new[..])
                && (rule.accepts)(&removed[old], &added[new])
            {
                (partners[old], is_taken[new]) = (Some(new), true);
            }
        }
    }
    let mut renames = Vec::new();
    for (old, partner) in removed.iter().zip(partners) {
        let to = partner.map(|new| added[new].qualified_name.clone());
        renames.extend(to.map(|to| Rename { from: old.qualified_name.clone(), to }));
    }
    renames
}
