//! Groups the leaves of a proof by dependent and dependency.

use std::collections::{BTreeMap, BTreeSet};

use pubgrub::{External, VersionSet};
use semver::{Prerelease, Version, VersionReq};

use crate::Unsolvable;
use crate::model::{Preference, Release, Requirement, Status};
use crate::solve::node::Node;
use crate::solve::package_table::{Edge, Id, PackageTable, TOP};
use crate::solve::proof::Proof;
use crate::solve::version_set::{Rank, RankSet};

/// The fact that some releases of `dependent` depend on `target`.
pub(super) struct Fact {
    pub(super) dependent: Id,
    pub(super) target: Id,
    /// One case for each constraint, because different releases may have different constraints.
    pub(super) cases: Vec<Case>,
    /// The candidates that any of the cases allows.
    pub(super) allowed: RankSet,
    /// The reason why no candidate is allowed, or `None` if some candidate is allowed.
    pub(super) unsatisfiable: Option<Unsolvable>,
}

pub(super) struct Case {
    pub(super) requirement: Requirement,
    /// The releases of the dependent that have this requirement.
    pub(super) dependent_ranks: BTreeSet<Rank>,
}

pub(super) struct ProofFacts {
    pub(super) dependencies: Vec<Fact>,
    /// The unusable releases, grouped by project and reason.
    pub(super) unusable: BTreeMap<(Id, String), BTreeSet<Rank>>,
}

impl ProofFacts {
    pub(super) fn gather(table: &PackageTable, proof: Proof) -> Self {
        let mut cases = BTreeMap::<_, (Case, RankSet)>::new();
        let mut unusable = BTreeMap::<_, BTreeSet<_>>::new();
        for leaf in proof {
            match leaf {
                External::Custom(id, ranks, why) => unusable
                    .entry((id, why))
                    .or_default()
                    .extend(ranks.below(table.node(id).count())),
                External::FromDependencyOf(dependent, ranks, target, allowed)
                    if dependent != TOP =>
                {
                    for rank in ranks.below(table.node(dependent).count()) {
                        let edges = table.known_edges(dependent, rank);
                        let on_target = edges.iter().filter(|edge| edge.target == target);
                        // A release may list one dependency twice. Both constraints then apply, so
                        // they must not be merged as alternatives.
                        for (nth, Edge { requirement, .. }) in
                            on_target.enumerate().filter(|(_, edge)| edge.allowed == allowed)
                        {
                            let new = || {
                                let case = Case {
                                    requirement: requirement.clone(),
                                    dependent_ranks: BTreeSet::new(),
                                };
                                (case, allowed.clone())
                            };
                            let key = (dependent, target, nth, requirement.to_string());
                            let (case, _) = cases.entry(key).or_insert_with(new);
                            case.dependent_ranks.insert(rank);
                        }
                    }
                }
                _ => {}
            }
        }

        let mut facts = BTreeMap::new();
        for ((dependent, target, nth, _), (case, allowed)) in cases {
            let unsatisfiable =
                allowed.first().is_none().then(|| classify(&table.node(target), &case.requirement));
            let new = Fact {
                dependent,
                target,
                cases: Vec::new(),
                allowed: RankSet::empty(),
                unsatisfiable,
            };
            let fact = facts
                .entry((dependent, target, nth, unsatisfiable.map(|reason| reason as u8)))
                .or_insert(new);
            fact.allowed = fact.allowed.union(&allowed);
            fact.cases.push(case);
        }
        let mut dependencies: Vec<_> = facts.into_values().collect();
        for fact in &mut dependencies {
            fact.cases.sort_by_key(|case| std::cmp::Reverse(case.dependent_ranks.first().copied()));
        }
        Self { dependencies, unusable }
    }
}

impl Fact {
    pub(super) fn allows(&self, version: &Version) -> bool {
        self.cases.iter().any(|case| case.requirement.allows(version))
    }

    pub(super) fn is_constrained(&self) -> bool {
        self.cases.iter().any(|case| case.requirement.constraint.is_some())
    }

    /// Returns the first version that the constraint names.
    pub(super) fn named_version(&self) -> Option<Version> {
        let parsed =
            VersionReq::parse(self.cases.first()?.requirement.constraint.as_ref()?.as_str())
                .ok()?;
        parsed.comparators.first().map(|named| {
            Version::new(named.major, named.minor.unwrap_or(0), named.patch.unwrap_or(0))
        })
    }
}

fn classify(node: &Node, requirement: &Requirement) -> Unsolvable {
    let has_match = |status| {
        node.all()
            .iter()
            .any(|release| release.status == status && requirement.allows(&release.version))
    };
    if node.releases.is_none() {
        Unsolvable::NotFound
    } else if has_match(Status::Yanked) {
        Unsolvable::OnlyYanked
    } else if has_match(Status::Removed) {
        Unsolvable::OnlyRemoved
    } else if node
        .all()
        .iter()
        .any(|release| is_pre_release_in_range(release, |version| requirement.allows(version)))
    {
        Unsolvable::OnlyPreRelease
    } else {
        Unsolvable::NoVersion
    }
}

pub(super) fn is_pre_release_in_range(
    release: &Release,
    allows: impl Fn(&Version) -> bool,
) -> bool {
    release.preference() == Preference::PreRelease
        && allows(&Version { pre: Prerelease::EMPTY, ..release.version.clone() })
}
