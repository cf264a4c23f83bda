//! Telling why there is no solution, in names, real versions and constraints as they were written.
//!
//! PubGrub's proof is a tree of deductions. Its leaves are all that a reader needs, and unlike the
//! deductions they can be merged and cut short, so only they are told.

mod facts;
mod wording;

use std::collections::{BTreeMap, BTreeSet};

use pubgrub::VersionSet;
use semver::Version;

use self::facts::{Fact, ProofFacts};
use self::wording::{caret, join, nearest, subject, usage, versions};
use super::node::Node;
use super::package_table::{Id, PackageTable};
use super::proof::Proof;
use super::provider::{Variation, attempt};
use super::version_set::RankSet;
use crate::model::{Constraint, Exclusion, Iri, Release, Status};
use crate::{Error, ErrorKind, Unsolvable};

const SENTENCES: usize = 8;
const CLAUSES: usize = 4;
/// Each costs another solve.
const SUGGESTIONS: usize = 4;

#[derive(Debug, Clone)]
pub(crate) struct NoSolution {
    pub error: Error,
    /// The projects that the proof needs and that exist nowhere.
    pub missing: Vec<Iri>,
    /// The projects that exist, but have no version that suits their users.
    pub unmet: Vec<Iri>,
}

pub(super) fn explain(table: &PackageTable, proof: Proof) -> NoSolution {
    let ProofFacts { usages, unusable } = ProofFacts::gather(table, proof);
    let (dead_ends, live): (Vec<_>, Vec<_>) =
        usages.iter().partition(|fact| fact.dead_end.is_some());
    let mut by_target = BTreeMap::<Id, Vec<&Fact>>::new();
    for fact in &live {
        by_target.entry(fact.target).or_default().push(fact);
    }
    let is_contested = by_target.values().any(|facts| facts.len() > 1);
    by_target.retain(|_, facts| clash(facts));

    let mut causes: Vec<_> = by_target.values().map(|facts| conflict(table, facts)).collect();
    causes.extend(dead_ends.iter().map(|fact| vec![dead_end(table, fact)]));
    causes.extend(unusable.iter().map(|((id, why), ranks)| {
        vec![format!("{} cannot be used: {why}.", subject(table, *id, ranks))]
    }));
    let mut lines = shortened(causes, "causes");
    let links =
        links(table, live.iter().copied().filter(|fact| !by_target.contains_key(&fact.target)));
    lines.extend(shortened(links.into_iter().map(|link| vec![link]).collect(), "usages"));
    if is_contested && by_target.is_empty() {
        lines.push("No choice of versions meets all of these.".to_owned());
    }

    let reason = match dead_ends.iter().find_map(|fact| fact.dead_end) {
        _ if !by_target.is_empty() => Unsolvable::Conflict,
        Some(reason) => reason,
        None if unusable.is_empty() => Unsolvable::Conflict,
        None => Unsolvable::Unusable,
    };
    let names: Vec<_> = table.roots.iter().map(|root| format!("`{}`", root.name)).collect();
    let error = Error::new(
        ErrorKind::Unsolvable(reason),
        format!("no set of versions satisfies {}", join(names, "and", CLAUSES)),
    );
    let mut error = lines.iter().fold(error, Error::detail);

    let lacking: BTreeSet<_> = dead_ends
        .iter()
        .filter(|fact| fact.dead_end == Some(Unsolvable::NotFound))
        .map(|fact| fact.target)
        .collect();
    let contested: BTreeSet<_> = by_target.keys().copied().collect();
    let direct = usages.iter().filter(|fact| {
        table.root(fact.user).is_some()
            && table.root(fact.target).is_none()
            && fact.is_constrained()
    });
    let hints = direct.take(SUGGESTIONS).filter_map(|fact| suggestion(table, fact, &contested));
    error = hints.take(2).fold(error, Error::hint);
    if error.hints().is_empty() {
        let advice = by_target.values().find_map(|facts| pre_release_advice(table, facts));
        error = advice.into_iter().fold(error, Error::hint);
    }
    let mut unmet = contested;
    unmet.extend(dead_ends.iter().map(|fact| fact.target).filter(|id| !lacking.contains(id)));
    let iris = |ids: &BTreeSet<Id>| -> Vec<Iri> {
        ids.iter().map(|id| table.node(*id).iri.clone()).collect()
    };
    let error = error.about(iris(&match reason {
        Unsolvable::NotFound => lacking.clone(),
        Unsolvable::Unusable if unmet.is_empty() => unusable.keys().map(|(id, _)| *id).collect(),
        _ if unmet.is_empty() => live.iter().map(|fact| fact.target).collect(),
        _ => unmet.clone(),
    }));
    NoSolution { error, missing: iris(&lacking), unmet: iris(&unmet) }
}

/// Whether no version of the target suits all of its users.
fn clash(facts: &[&Fact]) -> bool {
    let common = facts.iter().fold(RankSet::full(), |set, fact| set.intersection(&fact.allowed));
    common.first().is_none()
}

/// Its lines are kept apart, since a reason from an index may hold line breaks of its own.
fn conflict(table: &PackageTable, facts: &[&Fact]) -> Vec<String> {
    let clauses = facts.iter().map(|fact| usage(table, fact)).collect();
    let mut lines = vec![
        format!("Because {},", join(clauses, "and", CLAUSES)),
        "they cannot be used together.".to_owned(),
    ];
    if let Some(node) = facts.first().map(|fact| table.node(fact.target)) {
        let suits_all = |release: &&Release| facts.iter().all(|fact| fact.allows(&release.version));
        if let Some(release) = node.all().iter().find(suits_all) {
            let label = format!("{} {}", node.iri.short(), release.version);
            let standing = match release.status {
                Status::Available => "too new".to_owned(),
                _ => release.standing(),
            };
            lines.push(format!("{label} would suit both, but is {standing}."));
        } else if let Some((version, refusing)) = barred_pre_release(&node, facts) {
            let constraint =
                refusing.cases.iter().find_map(|case| case.requirement.constraint.as_ref());
            lines.push(format!(
                "{} {version} is in both ranges, but is a pre-release, and `{}` admits none: a \
                 constraint has to name a pre-release of {}.{}.{} to get one.",
                node.iri.short(),
                constraint.map_or("", Constraint::as_str),
                version.major,
                version.minor,
                version.patch
            ));
        }
    }
    lines
}

/// A version that would suit every user but for the rule on pre-releases, and a user that bars it.
fn barred_pre_release<'a>(node: &Node, facts: &[&'a Fact]) -> Option<(Version, &'a Fact)> {
    for release in node.all() {
        let is_in_range =
            |fact: &&Fact| facts::is_pre_release_in_range(release, |stable| fact.allows(stable));
        let allows = |fact: &&Fact| fact.allows(&release.version);
        if facts.iter().any(allows) && facts.iter().all(|fact| allows(fact) || is_in_range(fact)) {
            let refusing = facts.iter().find(|fact| !allows(fact))?;
            return Some((release.version.clone(), refusing));
        }
    }
    None
}

/// The way out when the constraint that bars a pre-release is not the user's own.
fn pre_release_advice(table: &PackageTable, facts: &[&Fact]) -> Option<String> {
    let (version, refusing) = barred_pre_release(&table.node(facts.first()?.target), facts)?;
    if table.root(refusing.user).is_some() {
        return None;
    }
    let user = table.node(refusing.user).iri.for_shell();
    let target = table.node(refusing.target).iri.for_shell();
    Some(format!(
        "until {target} has a stable release that suits both, use a copy of {user} that names the \
         pre-release: `kerpin clone {user} --target DIR --no-deps`, `kerpin -C DIR add {target} {} \
         --no-lock`, `kerpin add {user} --as-editable DIR --no-lock`",
        caret(&version)
    ))
}

fn dead_end(table: &PackageTable, fact: &Fact) -> String {
    let node = table.node(fact.target);
    let name = node.iri.short();
    let fitting = || node.all().iter().filter(|release| fact.allows(&release.version));
    let with_standing =
        |release: &Release| format!("{} is {}", release.version, release.standing());
    let is_too_new = |release: &&Release| {
        matches!(table.policy().exclusion(&node.iri, release), Some(Exclusion::TooNew(_)))
    };
    let why = match fact.dead_end {
        _ if fitting().any(|release| is_too_new(&release)) => {
            format!(
                "`--exclude-newer` leaves out what fits: {}",
                versions(fitting().filter(is_too_new))
            )
        }
        Some(Unsolvable::NotFound) => format!("no index has {name}"),
        Some(Unsolvable::OnlyYanked) => {
            let kinds = if fitting().all(|release| release.status == Status::Yanked) {
                "yanked"
            } else {
                "yanked or removed"
            };
            format!(
                "only {kinds} versions fit: {}",
                join(fitting().map(with_standing).collect(), "and", CLAUSES)
            )
        }
        Some(Unsolvable::OnlyRemoved) => format!(
            "only removed versions fit: {}",
            join(fitting().map(with_standing).collect(), "and", CLAUSES)
        ),
        Some(Unsolvable::OnlyPreRelease) => {
            let in_range = node.all().iter().filter(|release| {
                facts::is_pre_release_in_range(release, |version| fact.allows(version))
            });
            format!(
                "only pre-releases are in that range ({}), and a constraint has to name one to \
                 get it",
                versions(in_range)
            )
        }
        _ => no_version(&node, fact),
    };
    format!("{}, but {why}.", usage(table, fact))
}

fn no_version(node: &Node, fact: &Fact) -> String {
    match nearest(node, fact.aim().as_ref())[..] {
        [] => format!("{} has no version available", node.iri.short()),
        [only] => format!("no version fits; the nearest is {}", only.version),
        ref several => {
            format!("no version fits; the nearest are {}", versions(several.iter().copied()))
        }
    }
}

/// The usages that lead from the roots to the causes; a root's share one sentence.
fn links<'a>(table: &PackageTable, facts: impl Iterator<Item = &'a Fact>) -> Vec<String> {
    let mut of_roots = BTreeMap::<_, Vec<_>>::new();
    let mut others = Vec::new();
    for fact in facts {
        match table.root(fact.user) {
            Some(root) => of_roots
                .entry(&root.name)
                .or_default()
                .extend(fact.cases.iter().map(|case| case.requirement.to_string())),
            None => others.push(format!("{}.", usage(table, fact))),
        }
    }
    let sentence = |(name, used)| format!("`{name}` uses {}.", join(used, "and", SENTENCES));
    of_roots.into_iter().map(sentence).chain(others).collect()
}

/// The lines of `sentences`, without those in the middle of a long list.
fn shortened(mut sentences: Vec<Vec<String>>, what: &str) -> Vec<String> {
    if sentences.len() > SENTENCES {
        let left_out = sentences.len() - (SENTENCES - 1);
        sentences.splice(
            SENTENCES - 3..sentences.len() - 2,
            [vec![format!("… {left_out} more {what} …")]],
        );
    }
    sentences.concat()
}

/// Solves again without one of the user's constraints, and tells what that found.
fn suggestion(table: &PackageTable, fact: &Fact, contested: &BTreeSet<Id>) -> Option<String> {
    let variation = Variation { relaxed: Some((fact.user, fact.target)), ..Variation::default() };
    let rank = *attempt(table, &variation).ok()?.ok()?.ranks.get(&fact.target)?;
    let node = table.node(fact.target);
    let version: &Version = &node.release(rank).version;
    let edges = table.known_edges(fact.target, rank);
    let merit = match edges.iter().find(|edge| contested.contains(&edge.target)) {
        Some(edge) => format!("uses {}", edge.requirement),
        None => "would work".to_owned(),
    };
    let name = node.iri.short();
    let command = format!("kerpin add {} {}", node.iri.for_shell(), caret(version));
    Some(format!("{name} {version} {merit}; try `{command}`"))
}
