//! Explains why there is no solution, using project names, published versions and constraints.
//!
//! PubGrub's proof is a tree of derivations. The report shows only the leaves of that tree. They
//! are all that a reader needs and, unlike the derivations, they can be merged and truncated.

mod facts;
mod wording;

use std::collections::{BTreeMap, BTreeSet};

use pubgrub::VersionSet;
use semver::Version;

use self::facts::{Fact, ProofFacts};
use self::wording::{caret, describe_dependency, join, nearest, subject, versions};
use super::node::Node;
use super::package_table::{Id, PackageTable};
use super::proof::Proof;
use super::provider::{Variation, attempt};
use super::version_set::RankSet;
use crate::model::{Exclusion, Iri, Release, Status, as_range};
use crate::{Error, ErrorKind, Unsolvable};

const MAX_SENTENCES: usize = 8;
const MAX_CLAUSES: usize = 4;
/// Each suggestion costs another solve.
const MAX_SUGGESTION_ATTEMPTS: usize = 4;

#[derive(Debug, Clone)]
pub(crate) struct NoSolution {
    pub error: Error,
    /// The projects in the proof that were not found.
    pub missing: Vec<Iri>,
    /// The projects that exist, but have no version that satisfies their dependents.
    pub unsatisfied: Vec<Iri>,
    pub suggestions: Vec<Suggestion>,
    pub member_conflict: Option<Box<MemberConflict>>,
    /// Whether `--exclude-newer` excluded a release of any project in the proof.
    pub has_too_new_release: bool,
}

/// A constraint that rejects the version of one of the user's own projects.
#[derive(Debug, Clone)]
pub(crate) struct MemberConflict {
    /// The position of the rejected root.
    pub member: usize,
    pub version: Version,
    /// The shortest constraint that accepts the version.
    pub constraint: String,
    pub dependent: Dependent,
}

/// The project that has the constraint of a [`MemberConflict`].
#[derive(Debug, Clone)]
pub(crate) enum Dependent {
    /// The root at this position.
    Member(usize),
    /// Another project with its best version, and the position of a root that depends on it.
    Other { iri: Iri, version: Version, root: usize },
}

/// A change to one of the user's constraints that makes the solve succeed.
#[derive(Debug, Clone)]
pub(crate) struct Suggestion {
    /// The position of the root that has the constraint.
    pub root: usize,
    /// A clause such as "acme/units 2.0.0 would work".
    pub reason: String,
    /// The project that the constraint applies to.
    pub iri: Iri,
    /// The new constraint.
    pub constraint: String,
}

pub(super) fn explain(table: &PackageTable, proof: Proof) -> NoSolution {
    let ProofFacts { dependencies, unusable } = ProofFacts::gather(table, proof);
    let (unsatisfiable_facts, satisfiable_facts): (Vec<_>, Vec<_>) =
        dependencies.iter().partition(|fact| fact.unsatisfiable.is_some());
    let mut by_target = BTreeMap::<Id, Vec<&Fact>>::new();
    for fact in &satisfiable_facts {
        by_target.entry(fact.target).or_default().push(fact);
    }
    let has_shared_target = by_target.values().any(|facts| facts.len() > 1);
    by_target.retain(|_, facts| is_conflict(facts));

    let mut causes: Vec<_> =
        by_target.values().map(|facts| describe_conflict(table, facts)).collect();
    causes.extend(unsatisfiable_facts.iter().map(|fact| vec![describe_unsatisfiable(table, fact)]));
    causes.extend(unusable.iter().map(|((id, why), ranks)| {
        vec![format!("{} cannot be used: {why}.", subject(table, *id, ranks))]
    }));
    let mut lines = truncate(causes, "causes");
    let links = describe_links(
        table,
        satisfiable_facts.iter().copied().filter(|fact| !by_target.contains_key(&fact.target)),
    );
    lines.extend(truncate(links.into_iter().map(|link| vec![link]).collect(), "dependencies"));
    if has_shared_target && by_target.is_empty() {
        lines.push("No combination of versions satisfies all of these constraints.".to_owned());
    }

    let reason = match unsatisfiable_facts.iter().find_map(|fact| fact.unsatisfiable) {
        _ if !by_target.is_empty() => Unsolvable::Conflict,
        Some(reason) => reason,
        None if unusable.is_empty() => Unsolvable::Conflict,
        None => Unsolvable::Unusable,
    };
    let names: Vec<_> = table.roots.iter().map(|root| format!("`{}`", root.name)).collect();
    let error = Error::new(
        ErrorKind::Unsolvable(reason),
        format!("no set of versions satisfies {}", join(names, "and", MAX_CLAUSES)),
    );
    let mut error = lines.iter().fold(error, Error::detail);

    let missing: BTreeSet<_> = unsatisfiable_facts
        .iter()
        .filter(|fact| fact.unsatisfiable == Some(Unsolvable::NotFound))
        .map(|fact| fact.target)
        .collect();
    let conflicting: BTreeSet<_> = by_target.keys().copied().collect();
    let direct = dependencies.iter().filter(|fact| {
        table.root(fact.dependent).is_some()
            && table.root(fact.target).is_none()
            && fact.is_constrained()
    });
    let suggestions: Vec<_> = direct
        .take(MAX_SUGGESTION_ATTEMPTS)
        .filter_map(|fact| suggestion(table, fact, &conflicting))
        .take(2)
        .collect();
    if suggestions.is_empty() {
        let hint = by_target.values().find_map(|facts| pre_release_hint(table, facts));
        error = hint.into_iter().fold(error, Error::hint);
    }
    let mut unsatisfied = conflicting;
    unsatisfied.extend(
        unsatisfiable_facts.iter().map(|fact| fact.target).filter(|id| !missing.contains(id)),
    );
    let iris = |ids: &BTreeSet<Id>| -> Vec<Iri> {
        ids.iter().map(|id| table.node(*id).iri.clone()).collect()
    };
    let error = error.about(iris(&match reason {
        Unsolvable::NotFound => missing.clone(),
        Unsolvable::Unusable if unsatisfied.is_empty() => {
            unusable.keys().map(|(id, _)| *id).collect()
        }
        _ if unsatisfied.is_empty() => satisfiable_facts.iter().map(|fact| fact.target).collect(),
        _ => unsatisfied.clone(),
    }));
    let has_too_new_release = dependencies.iter().any(|fact| {
        let node = table.node(fact.target);
        node.all().iter().any(|release| is_too_new(table, &node, release))
    });
    NoSolution {
        error,
        missing: iris(&missing),
        unsatisfied: iris(&unsatisfied),
        suggestions,
        member_conflict: unsatisfiable_facts
            .iter()
            .find_map(|fact| member_conflict(table, fact, &dependencies))
            .map(Box::new),
        has_too_new_release,
    }
}

fn member_conflict(table: &PackageTable, fact: &Fact, all: &[Fact]) -> Option<MemberConflict> {
    table.root(fact.target)?;
    let version = table.node(fact.target).all().first()?.version.clone();
    let dependent = match table.root(fact.dependent) {
        Some(_) => Dependent::Member(fact.dependent as usize),
        None => {
            let from_roots = || all.iter().filter(|link| table.root(link.dependent).is_some());
            let link =
                from_roots().find(|link| link.target == fact.dependent).or(from_roots().next())?;
            Dependent::Other {
                iri: table.node(fact.dependent).iri.clone(),
                version: best_dependent_version(table, fact)?,
                root: link.dependent as usize,
            }
        }
    };
    Some(MemberConflict {
        member: fact.target as usize,
        constraint: caret(&version),
        version,
        dependent,
    })
}

fn best_dependent_version(table: &PackageTable, fact: &Fact) -> Option<Version> {
    let best_rank = fact.cases.iter().filter_map(|case| case.dependent_ranks.first()).min()?;
    Some(table.node(fact.dependent).release(*best_rank).version.clone())
}

fn is_too_new(table: &PackageTable, node: &Node, release: &Release) -> bool {
    matches!(table.policy().exclusion(&node.iri, release), Some(Exclusion::TooNew(_)))
}

/// Whether no version of the target satisfies all its dependents.
fn is_conflict(facts: &[&Fact]) -> bool {
    let common = facts.iter().fold(RankSet::full(), |set, fact| set.intersection(&fact.allowed));
    common.first().is_none()
}

/// Returns the lines that describe a conflict. They are not joined, because a reason from an index
/// may contain line breaks of its own.
fn describe_conflict(table: &PackageTable, facts: &[&Fact]) -> Vec<String> {
    let clauses = facts.iter().map(|fact| describe_dependency(table, fact)).collect();
    let mut lines = vec![
        format!("Because {},", join(clauses, "and", MAX_CLAUSES)),
        "they cannot be used together.".to_owned(),
    ];
    if let Some(node) = facts.first().map(|fact| table.node(fact.target)) {
        let satisfies_all =
            |release: &&Release| facts.iter().all(|fact| fact.allows(&release.version));
        let both = if facts.len() == 2 { "both" } else { "all these" };
        if let Some(release) = node.all().iter().find(satisfies_all) {
            let label = format!("{} {}", node.iri.short(), release.version);
            let status = match release.status {
                Status::Available => "too new".to_owned(),
                _ => release.standing(),
            };
            lines.push(format!("{label} satisfies {both} constraints, but is {status}."));
        } else if let Some((version, rejecting)) = find_rejected_pre_release(&node, facts) {
            let constraint =
                rejecting.cases.iter().find_map(|case| case.requirement.constraint.as_ref());
            lines.push(format!(
                "{} {version} is within {both} ranges, but `{}` does not match pre-releases of \
                 {release}. To match, a constraint must name a pre-release of {release}.",
                node.iri.short(),
                as_range(constraint.map_or("", |constraint| constraint.as_str())),
                release = Version::new(version.major, version.minor, version.patch),
            ));
        }
    }
    lines
}

/// Finds a pre-release that is within every dependent's range, but that one dependent rejects only
/// because it is a pre-release. Returns the version and that dependent's fact.
fn find_rejected_pre_release<'a>(node: &Node, facts: &[&'a Fact]) -> Option<(Version, &'a Fact)> {
    for release in node.all() {
        let is_in_range =
            |fact: &&Fact| facts::is_pre_release_in_range(release, |stable| fact.allows(stable));
        let allows = |fact: &&Fact| fact.allows(&release.version);
        if facts.iter().any(allows) && facts.iter().all(|fact| allows(fact) || is_in_range(fact)) {
            let rejecting = facts.iter().find(|fact| !allows(fact))?;
            return Some((release.version.clone(), rejecting));
        }
    }
    None
}

/// Returns a workaround for when a dependency's constraint, not the user's, rejects a pre-release.
fn pre_release_hint(table: &PackageTable, facts: &[&Fact]) -> Option<String> {
    let (version, rejecting) =
        find_rejected_pre_release(&table.node(facts.first()?.target), facts)?;
    if table.root(rejecting.dependent).is_some() {
        return None;
    }
    let dependent = &table.node(rejecting.dependent).iri;
    let target = &table.node(rejecting.target).iri;
    let dependent_version = best_dependent_version(table, rejecting)?;
    let steps = patch_steps("kerpin", dependent, &dependent_version, target, &caret(&version));
    Some(format!(
        "until {} has a suitable stable release, use a copy of {} that allows the pre-release: {steps}",
        target.for_shell(),
        dependent.for_shell()
    ))
}

/// Returns the commands that replace `dependent` with a copy that has `constraint` on `target`.
/// `program` is the start of a command that runs in one of the user's projects.
pub(crate) fn patch_steps(
    program: &str,
    dependent: &Iri,
    version: &Version,
    target: &Iri,
    constraint: &str,
) -> String {
    let (dependent, target) = (dependent.for_shell(), target.for_shell());
    // By default, `clone` copies the newest version, which the user's constraint may not allow.
    format!(
        "run `{program} clone {dependent} --version {version} --target DIR --no-deps`, then \
         `kerpin -C DIR add {target} {constraint} --no-lock`, then `{program} add {dependent} \
         --as-editable DIR --no-lock`"
    )
}

fn describe_unsatisfiable(table: &PackageTable, fact: &Fact) -> String {
    let node = table.node(fact.target);
    let name = node.iri.short();
    let matching = || node.all().iter().filter(|release| fact.allows(&release.version));
    let with_status = |release: &Release| format!("{} is {}", release.version, release.standing());
    let is_too_new = |release: &&Release| is_too_new(table, &node, release);
    let why = match fact.unsatisfiable {
        _ if matching().any(|release| is_too_new(&release)) => {
            format!(
                "`--exclude-newer` excludes every matching version: {}",
                versions(matching().filter(is_too_new))
            )
        }
        Some(Unsolvable::NotFound) => format!("no index has {name}"),
        Some(Unsolvable::OnlyYanked) => {
            let kinds = if matching().all(|release| release.status == Status::Yanked) {
                "yanked"
            } else {
                "yanked or removed"
            };
            format!(
                "only {kinds} versions match: {}",
                join(matching().map(with_status).collect(), "and", MAX_CLAUSES)
            )
        }
        Some(Unsolvable::OnlyRemoved) => format!(
            "only removed versions match: {}",
            join(matching().map(with_status).collect(), "and", MAX_CLAUSES)
        ),
        Some(Unsolvable::OnlyPreRelease) => {
            let in_range = node.all().iter().filter(|release| {
                facts::is_pre_release_in_range(release, |version| fact.allows(version))
            });
            format!(
                "only pre-releases are in that range ({}). To match a pre-release, the constraint \
                 must name it",
                versions(in_range)
            )
        }
        // A member has only one version, which a later line states.
        _ if table.root(fact.target).is_some() => "that project has another version".to_owned(),
        _ => describe_no_version(&node, fact),
    };
    format!("{}, but {why}.", describe_dependency(table, fact))
}

fn describe_no_version(node: &Node, fact: &Fact) -> String {
    match nearest(node, fact.named_version().as_ref())[..] {
        [] => format!("{} has no version available", node.iri.short()),
        [only] => format!("no version matches. The nearest is {}", only.version),
        ref several => {
            format!("no version matches. The nearest are {}", versions(several.iter().copied()))
        }
    }
}

/// Describes the dependencies that lead from the roots to the causes. All the dependencies of one
/// root share a sentence.
fn describe_links<'a>(table: &PackageTable, facts: impl Iterator<Item = &'a Fact>) -> Vec<String> {
    let mut by_root = BTreeMap::<_, Vec<_>>::new();
    let mut others = Vec::new();
    for fact in facts {
        match table.root(fact.dependent) {
            Some(root) => by_root
                .entry(&root.name)
                .or_default()
                .extend(fact.cases.iter().map(|case| case.requirement.to_string())),
            None => others.push(format!("{}.", describe_dependency(table, fact))),
        }
    }
    let sentence = |(name, requirements)| {
        format!("`{name}` depends on {}.", join(requirements, "and", MAX_SENTENCES))
    };
    by_root.into_iter().map(sentence).chain(others).collect()
}

/// Returns the lines of `sentences`. If there are too many sentences, the middle ones are omitted.
fn truncate(mut sentences: Vec<Vec<String>>, noun: &str) -> Vec<String> {
    if sentences.len() > MAX_SENTENCES {
        let omitted = sentences.len() - (MAX_SENTENCES - 1);
        sentences.splice(
            MAX_SENTENCES - 3..sentences.len() - 2,
            [vec![format!("… {omitted} more {noun} …")]],
        );
    }
    sentences.concat()
}

/// Solves again without one of the user's constraints, and suggests the version that was chosen.
fn suggestion(table: &PackageTable, fact: &Fact, conflicting: &BTreeSet<Id>) -> Option<Suggestion> {
    let variation =
        Variation { relaxed: Some((fact.dependent, fact.target)), ..Variation::default() };
    let rank = *attempt(table, &variation).ok()?.ok()?.ranks.get(&fact.target)?;
    let node = table.node(fact.target);
    let version: &Version = &node.release(rank).version;
    let edges = table.known_edges(fact.target, rank);
    let benefit = match edges.iter().find(|edge| conflicting.contains(&edge.target)) {
        Some(edge) => format!("depends on {}", edge.requirement),
        None => "would work".to_owned(),
    };
    Some(Suggestion {
        root: fact.dependent as usize,
        reason: format!("{} {version} {benefit}", node.iri.short()),
        iri: node.iri.clone(),
        constraint: caret(version),
    })
}
