//! The leaves of a proof, merged by who uses what.

use std::collections::{BTreeMap, BTreeSet};

use pubgrub::{External, VersionSet};
use semver::{Prerelease, Version, VersionReq};

use crate::Unsolvable;
use crate::model::{Preference, Release, Requirement, Status};
use crate::solve::node::Node;
use crate::solve::package_table::{Edge, Id, PackageTable, TOP};
use crate::solve::proof::Proof;
use crate::solve::version_set::{Rank, RankSet};

/// Some releases of `user` need `target`.
pub(super) struct Fact {
    pub(super) user: Id,
    pub(super) target: Id,
    /// One for each constraint, as different releases have different ones.
    pub(super) cases: Vec<Case>,
    /// The candidates that any of the cases allows.
    pub(super) allowed: RankSet,
    /// Why there are none, if so.
    pub(super) dead_end: Option<Unsolvable>,
}

pub(super) struct Case {
    pub(super) requirement: Requirement,
    pub(super) users: BTreeSet<Rank>,
}

pub(super) struct ProofFacts {
    pub(super) usages: Vec<Fact>,
    /// The ranks of each project that are unusable for one reason.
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
                External::FromDependencyOf(user, ranks, target, allowed) if user != TOP => {
                    for rank in ranks.below(table.node(user).count()) {
                        let edges = table.known_edges(user, rank);
                        let on_target = edges.iter().filter(|edge| edge.target == target);
                        // A release that uses one project twice needs both, so those stay apart.
                        for (nth, Edge { requirement, .. }) in
                            on_target.enumerate().filter(|(_, edge)| edge.allowed == allowed)
                        {
                            let new = || {
                                let case = Case {
                                    requirement: requirement.clone(),
                                    users: BTreeSet::new(),
                                };
                                (case, allowed.clone())
                            };
                            let key = (user, target, nth, requirement.to_string());
                            let (case, _) = cases.entry(key).or_insert_with(new);
                            case.users.insert(rank);
                        }
                    }
                }
                _ => {}
            }
        }

        let mut facts = BTreeMap::new();
        for ((user, target, nth, _), (case, allowed)) in cases {
            let dead_end =
                allowed.first().is_none().then(|| classify(&table.node(target), &case.requirement));
            let new = Fact { user, target, cases: Vec::new(), allowed: RankSet::empty(), dead_end };
            let fact = facts
                .entry((user, target, nth, dead_end.map(|reason| reason as u8)))
                .or_insert(new);
            fact.allowed = fact.allowed.union(&allowed);
            fact.cases.push(case);
        }
        let mut usages: Vec<_> = facts.into_values().collect();
        for fact in &mut usages {
            fact.cases.sort_by_key(|case| std::cmp::Reverse(case.users.first().copied()));
        }
        Self { usages, unusable }
    }
}

impl Fact {
    pub(super) fn allows(&self, version: &Version) -> bool {
        self.cases.iter().any(|case| case.requirement.allows(version))
    }

    pub(super) fn is_constrained(&self) -> bool {
        self.cases.iter().any(|case| case.requirement.constraint.is_some())
    }

    /// The version that the constraint names first.
    pub(super) fn aim(&self) -> Option<Version> {
        let parsed =
            VersionReq::parse(self.cases.first()?.requirement.constraint.as_ref()?.as_str())
                .ok()?;
        parsed.comparators.first().map(|named| {
            Version::new(named.major, named.minor.unwrap_or(0), named.patch.unwrap_or(0))
        })
    }
}

fn classify(node: &Node, requirement: &Requirement) -> Unsolvable {
    let fits = |status| {
        node.all()
            .iter()
            .any(|release| release.status == status && requirement.allows(&release.version))
    };
    if node.releases.is_none() {
        Unsolvable::NotFound
    } else if fits(Status::Yanked) {
        Unsolvable::OnlyYanked
    } else if fits(Status::Removed) {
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
