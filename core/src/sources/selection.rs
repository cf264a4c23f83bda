//! Index selection: where to look for a locked project, in what order, and what each answer permits.
//!
//! A project belongs to the index that it was locked from, which is called its *home*. Another index
//! may stand in as a mirror if it has the locked files, or replace the home if the user asks for that.
//! Resolving, downloading and fetching signatures all call [`select`] in a loop, and do the I/O.

use super::pins::IndexMobility;
use crate::settings::IndexStrategy;
use crate::workspace::IndexRole;

/// Everything that the rule needs to know before any index is asked.
#[derive(Debug, Clone)]
pub(crate) struct Question {
    /// The configured indexes, in order.
    pub(super) indexes: Vec<IndexFacts>,
    pub(super) home: HomeKind,
    /// Whether the lockfile has a digest by which a mirror can be recognized.
    pub(super) has_digest: bool,
    pub(super) need: Need,
}

/// How one configured index relates to the project.
#[derive(Debug, Clone, Copy)]
pub(super) struct IndexFacts {
    pub(super) role: IndexRole,
    /// Whether it is the public index, where anyone can publish under a free name.
    pub(super) is_public: bool,
    pub(super) is_directory: bool,
    pub(super) is_home: bool,
    /// Whether its `publishers` list has the project's publisher.
    pub(super) reserves: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum HomeKind {
    Index {
        is_tree: bool,
        is_directory: bool,
    },
    /// The URL or repository that the project's IRI names.
    OwnUrl,
}

/// What the command needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// The list of versions to choose from.
    Versions(VersionsNeed),
    /// A file of the pinned release: its archive or a signature.
    Files,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct VersionsNeed {
    pub(super) mobility: IndexMobility,
    pub(super) strategy: IndexStrategy,
    /// Whether the user's own constraints rule the pinned version out.
    pub(super) is_outgrown: bool,
    /// False while Kerpin only looks for advice, which is no reason to query the public index.
    pub(super) may_ask_public: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// The configured index at this position.
    Configured(usize),
    /// The home index, which only the lockfile names.
    LockedIndex,
    /// The URL or path in the lockfile.
    LockedSource,
    Cache,
}

/// What a place has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Offer {
    /// The pinned version. From any place but the home, it also has the locked digest.
    Pinned,
    /// The pinned version, with another digest.
    OtherFiles,
    /// The project, without the pinned version.
    OtherVersions,
    /// Only versions below the pin, and the index may be an old copy of the home.
    Lagging,
    Nothing,
    /// The server could not be reached, or refused the request.
    Unreachable,
    /// The project's listing is invalid.
    InvalidListing,
    /// The index's settings are invalid, or the address is not an index.
    InvalidIndex,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Answer {
    pub(super) place: Place,
    pub(super) offer: Offer,
    /// Whether the index's settings name the home as their `index_root`.
    pub(super) has_home_root: bool,
    /// Whether the answer came from the cache, and `--offline` prevents revalidating it.
    pub(super) is_unconfirmed: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Step {
    /// Ask this place, and call [`select`] again with its answer.
    Ask(Place),
    Use(Choice),
    Fail(Failure),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(super) place: Place,
    pub(super) relation: IndexRelation,
    pub(super) rule: SourceRule,
    /// The home lacks the pinned version, but that does not prove that the version is gone.
    pub(super) is_behind: bool,
    /// The configured indexes whose versions are added, under `--index-strategy merge`.
    pub(super) pooled: Vec<usize>,
}

/// How an index relates to a project's home.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IndexRelation {
    Own,
    /// It lists the pinned version with the locked digest.
    Mirror,
    /// Any other index, or the project is not locked.
    Other,
}

/// What happens to the locked source if the solver keeps the pinned version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SourceRule {
    /// The lockfile keeps its URL. Other files under the pinned version are an error.
    Keep,
    /// The lockfile gets the index's URL. Other files under the pinned version are an error.
    Relocate,
    /// The lockfile gets the index's URL and digest, whatever the files are.
    Replace,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The home failed at this place, and no mirror has the pinned files.
    HomeFailed(Place),
    /// Another index failed, and the result may not depend on that.
    IndexFailed(Place),
    /// `lock --switch-index` found the locked files in no configured index.
    NowhereToSwitch,
    /// `publishers` ties the project to indexes that are neither its home nor a mirror.
    ReservedElsewhere,
    NotFound,
}

/// What the home has answered, if it could not be used at once.
#[derive(Clone, Copy)]
enum HomeState {
    Lacks,
    Behind(Place),
    Failed(Place),
}

/// Returns the next step for `question`, given the `answers` so far.
pub(super) fn select(question: &Question, answers: &[Answer]) -> Step {
    let mobility = question.mobility();
    let mut home = None;
    for place in question.order() {
        if !question.is_worth_asking(place, home) {
            continue;
        }
        let Some(answer) = answers.iter().find(|answer| answer.place == place) else {
            return Step::Ask(place);
        };
        let has_failed = matches!(
            answer.offer,
            Offer::Unreachable | Offer::InvalidListing | Offer::InvalidIndex
        );

        if question.is_home(place) || answer.has_home_root {
            if has_failed {
                home.get_or_insert(HomeState::Failed(place));
            } else if answer.offer == Offer::Pinned {
                return question.choose(place, IndexRelation::Own, false);
            } else if question.is_behind(answer) {
                home = Some(HomeState::Behind(place));
            } else if answer.offer == Offer::Nothing || question.need == Need::Files {
                home.get_or_insert(HomeState::Lacks);
            } else {
                return question.choose(place, IndexRelation::Own, false);
            }
            continue;
        }

        let replaces_home = mobility == IndexMobility::Anywhere
            || (mobility == IndexMobility::Ahead && home.is_none() && question.is_ahead(place));
        match answer.offer {
            Offer::Pinned => return question.choose(place, IndexRelation::Mirror, false),
            Offer::Nothing => {}
            Offer::Lagging if mobility == IndexMobility::Ahead => {}
            // The index might have been chosen, and an outage must never change the result.
            _ if has_failed && (replaces_home || mobility.is_switch()) => {
                return Step::Fail(Failure::IndexFailed(place));
            }
            // Invalid settings are a fault to fix, and not an outage to work around.
            Offer::InvalidIndex if question.need != Need::Files => {
                return Step::Fail(Failure::IndexFailed(place));
            }
            Offer::Unreachable if question.is_reserved() => {
                home.get_or_insert(HomeState::Failed(place));
            }
            _ if replaces_home => return question.choose(place, IndexRelation::Other, false),
            Offer::OtherFiles if mobility == IndexMobility::SameFiles && !question.has_digest => {
                return question.choose(place, IndexRelation::Other, false);
            }
            _ => {}
        }
    }

    Step::Fail(match home {
        Some(HomeState::Behind(place)) => return question.choose(place, IndexRelation::Own, true),
        Some(HomeState::Failed(place)) => Failure::HomeFailed(place),
        _ if question.home == HomeKind::OwnUrl || question.indexes.is_empty() => Failure::NotFound,
        _ if mobility == IndexMobility::SameFiles => Failure::NowhereToSwitch,
        None if question.is_reserved() && !mobility.is_switch() => Failure::ReservedElsewhere,
        _ => Failure::NotFound,
    })
}

impl SourceRule {
    /// The rule for a release that comes from an index with this `relation` to the home.
    pub(super) fn of(relation: IndexRelation, mobility: IndexMobility) -> Self {
        match (relation, mobility) {
            (IndexRelation::Other, IndexMobility::Anywhere) => Self::Replace,
            (_, IndexMobility::Stay) | (IndexRelation::Mirror, IndexMobility::Ahead) => Self::Keep,
            // The home itself may keep the release elsewhere by now, as after a change of layout.
            _ => Self::Relocate,
        }
    }
}

impl IndexFacts {
    /// Whether a project may come from this index. `is_reserved` means that any index reserves it.
    pub(super) fn is_allowed(&self, is_reserved: bool) -> bool {
        if is_reserved { self.reserves } else { self.role != IndexRole::Replaced }
    }

    /// Whether it is a private index from `--index` or `[[index]]`, and not a default.
    fn is_named_by_user(&self) -> bool {
        self.role == IndexRole::Explicit && !self.is_public
    }
}

impl Question {
    /// The places to ask, in order.
    fn order(&self) -> Vec<Place> {
        let is_reserved = self.is_reserved();
        let mobility = self.mobility();
        let configured = self.places(|index| {
            let may_ask = !index.is_public || index.is_home || self.may_switch_to(index);
            index.is_allowed(is_reserved) && may_ask
        });
        let is_remembered = self.home != HomeKind::OwnUrl
            && !self.indexes.is_empty()
            && !self.is_home_configured()
            && !is_reserved;

        let mut order = Vec::new();
        match (self.need, self.home) {
            (Need::Versions(_), HomeKind::Index { .. }) => order.extend(configured),
            (Need::Versions(_), HomeKind::OwnUrl) => {
                if mobility.is_switch() {
                    order.extend(&configured);
                } else if mobility == IndexMobility::Ahead {
                    order.extend(
                        self.places(|index| {
                            index.is_allowed(is_reserved) && index.is_named_by_user()
                        }),
                    );
                }
                order.push(Place::LockedSource);
                order.extend(configured);
            }
            (Need::Files, HomeKind::Index { .. }) if is_reserved && !self.is_home_configured() => {
                order.extend(configured);
            }
            // A host that only the lockfile names may be gone, or be behind a firewall.
            (Need::Files, HomeKind::Index { is_directory: false, .. }) if is_remembered => {
                order.push(Place::Cache);
                order.extend(configured);
                order.push(Place::LockedSource);
            }
            (Need::Files, _) => {
                order.push(Place::LockedSource);
                order.extend(configured);
            }
        }
        if is_remembered && !mobility.is_switch() {
            order.push(Place::LockedIndex);
        }
        // Querying a directory cannot leak project names, so `publishers` does not rule out a mirror in
        // a directory. That is how a reserved project crosses an air gap.
        if is_reserved && !mobility.is_switch() {
            order.extend(self.places(|index| index.is_directory && !index.reserves));
        }
        order
    }

    fn is_worth_asking(&self, place: Place, home: Option<HomeState>) -> bool {
        let is_stand_in = self.is_reserved() && self.facts(place).is_some_and(|it| !it.reserves);
        match (self.need, home) {
            (_, None) => !is_stand_in,
            // A home that has lost a file can still say why, or list the file at another URL.
            (Need::Files, Some(HomeState::Lacks)) => true,
            (_, Some(_)) => !self.is_home(place),
        }
    }

    /// Whether the home's lack of the pinned version may only mean that its data is stale.
    fn is_behind(&self, answer: &Answer) -> bool {
        let HomeKind::Index { is_tree, .. } = self.home else { return false };
        if self.need == Need::Files {
            return false;
        }
        // A tree index never drops an entry: a removed release stays listed. Only a switch gives the
        // pin up, which is the way out for an index that was rebuilt.
        let may_switch = self.mobility() == IndexMobility::Anywhere;
        answer.is_unconfirmed || (is_tree && answer.offer == Offer::OtherVersions && !may_switch)
    }

    /// Whether the user has put this index before the home. A default comes before only a home that
    /// is configured too.
    fn is_ahead(&self, place: Place) -> bool {
        self.facts(place).is_some_and(|index| index.role == IndexRole::Explicit)
            || self.is_home_configured()
            || self.is_reserved()
    }

    /// The public index is asked for a project from elsewhere only if the user names that index
    /// and also asks for a switch.
    fn may_switch_to(&self, index: &IndexFacts) -> bool {
        let Need::Versions(need) = self.need else { return false };
        let is_named = index.role != IndexRole::BuiltIn && need.may_ask_public;
        need.mobility.is_switch() && (!index.is_public || is_named)
    }

    fn choose(&self, place: Place, relation: IndexRelation, is_behind: bool) -> Step {
        let (rule, pooled) = match self.need {
            Need::Versions(need) => (SourceRule::of(relation, need.mobility), self.pooled(need)),
            Need::Files => (SourceRule::Keep, Vec::new()),
        };
        Step::Use(Choice { place, relation, rule, is_behind, pooled })
    }

    fn pooled(&self, need: VersionsNeed) -> Vec<usize> {
        let mut pooled = Vec::new();
        if need.strategy != IndexStrategy::Merge {
            return pooled;
        }
        for (position, index) in self.indexes.iter().enumerate() {
            let joins = match need.mobility {
                IndexMobility::Anywhere => self.may_switch_to(index),
                // `update` would take any higher version, even of an unrelated project with that name.
                IndexMobility::Ahead => index.is_named_by_user(),
                IndexMobility::Stay => need.is_outgrown && !index.is_public,
                IndexMobility::SameFiles => false,
            };
            if joins && index.is_allowed(self.is_reserved()) {
                pooled.push(position);
            }
        }
        pooled
    }

    fn mobility(&self) -> IndexMobility {
        match self.need {
            // Pooled indexes have no order, so no index is ahead of the home.
            Need::Versions(VersionsNeed {
                mobility: IndexMobility::Ahead,
                strategy: IndexStrategy::Merge,
                ..
            })
            | Need::Files => IndexMobility::Stay,
            Need::Versions(need) => need.mobility,
        }
    }

    fn places(&self, is_wanted: impl Fn(&IndexFacts) -> bool) -> Vec<Place> {
        let positions = (0..self.indexes.len()).filter(|at| is_wanted(&self.indexes[*at]));
        positions.map(Place::Configured).collect()
    }

    fn facts(&self, place: Place) -> Option<&IndexFacts> {
        match place {
            Place::Configured(position) => self.indexes.get(position),
            Place::LockedIndex | Place::LockedSource | Place::Cache => None,
        }
    }

    pub(super) fn is_home(&self, place: Place) -> bool {
        matches!(place, Place::LockedIndex | Place::LockedSource)
            || self.facts(place).is_some_and(|index| index.is_home && self.allows(index))
    }

    pub(super) fn is_home_configured(&self) -> bool {
        self.indexes.iter().any(|index| index.is_home && self.allows(index))
    }

    pub(super) fn allows(&self, index: &IndexFacts) -> bool {
        index.is_allowed(self.is_reserved())
    }

    fn is_reserved(&self) -> bool {
        self.indexes.iter().any(|index| index.reserves)
    }
}

#[cfg(test)]
mod tests;
