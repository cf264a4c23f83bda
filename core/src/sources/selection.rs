//! Decides where to look for a locked project, in what order, and how to act on each response.
//!
//! A project belongs to the index that it was locked from, which is called its *origin*. Another
//! index may substitute as a mirror if it has the locked files. Another index may replace the
//! origin only if the user requests that.
//!
//! This module does no I/O. The code that resolves, downloads or fetches signatures calls
//! [`select`] in a loop, and makes the requests.

use super::pins::IndexMobility;
use crate::settings::IndexStrategy;
use crate::workspace::IndexRole;

/// Everything that [`select`] needs to know before any index is queried.
#[derive(Debug, Clone)]
pub(crate) struct Query {
    /// The configured indexes, in order.
    pub(super) indexes: Vec<IndexFacts>,
    pub(super) origin: OriginKind,
    /// Whether the lockfile has a digest, which is needed to recognize a mirror.
    pub(super) has_digest: bool,
    pub(super) need: Need,
}

/// How one configured index relates to the project.
#[derive(Debug, Clone, Copy)]
pub(super) struct IndexFacts {
    pub(super) role: IndexRole,
    /// Whether this is the public index, where anyone can publish under an unused name.
    pub(super) is_public: bool,
    pub(super) is_directory: bool,
    pub(super) is_origin: bool,
    /// Whether the index's `publishers` list contains the project's publisher.
    pub(super) reserves: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum OriginKind {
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
    /// A file of the locked release: its archive or a signature.
    Files,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct VersionsNeed {
    pub(super) mobility: IndexMobility,
    pub(super) strategy: IndexStrategy,
    /// Whether the locked version no longer matches the user's own constraints.
    pub(super) is_pin_excluded: bool,
    /// This is false while Kerpin only looks for hints, to avoid leaking names to the public index.
    pub(super) may_query_public: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// The configured index at this position.
    Configured(usize),
    /// The origin index, when only the lockfile names it.
    LockedIndex,
    /// The URL or path in the lockfile.
    LockedSource,
    Cache,
}

/// The result of looking for the project in one place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LookupResult {
    /// The locked version. Unless the place is the origin, the digest matches too.
    Pinned,
    /// The locked version, with a different digest.
    OtherFiles,
    /// The project, without the locked version.
    OtherVersions,
    /// Only versions below the locked version. The index may be a stale copy of the origin.
    OlderVersions,
    Nothing,
    /// The server could not be reached, or refused the request.
    Unreachable,
    /// The project's version list is invalid.
    InvalidListing,
    /// The index's settings are invalid, or the address is not an index.
    InvalidIndex,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Response {
    pub(super) place: Place,
    pub(super) offer: LookupResult,
    /// Whether the index's settings name the origin as their `index_root`.
    pub(super) has_origin_root: bool,
    /// Whether the response came from the cache, and `--offline` prevents revalidating it.
    pub(super) is_unvalidated: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Step {
    /// Query this place, and call [`select`] again with the response.
    Request(Place),
    Use(Choice),
    Fail(Failure),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(super) place: Place,
    pub(super) relation: IndexRelation,
    pub(super) rule: SourceRule,
    /// Whether the origin is missing the locked version, possibly only because its data is stale.
    pub(super) is_stale: bool,
    /// The configured indexes whose versions are added, under `--index-strategy merge`.
    pub(super) merged: Vec<usize>,
}

/// How an index relates to a project's origin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IndexRelation {
    Origin,
    /// The index lists the locked version with the locked digest.
    Mirror,
    /// Any other index, or the project is not locked.
    Other,
}

/// What happens to the locked source if the solver keeps the locked version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SourceRule {
    /// The lockfile keeps its URL. Different files for the locked version are an error.
    Keep,
    /// The lockfile gets the index's URL. Different files for the locked version are an error.
    Relocate,
    /// The lockfile gets the index's URL and digest, even if the files are different.
    Replace,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The origin failed at this place, and no mirror has the locked files.
    OriginFailed(Place),
    /// Another index failed. Continuing without that index could change the result.
    IndexFailed(Place),
    /// `lock --switch-index` did not find the locked files in any configured index.
    NoSwitchTarget,
    /// `publishers` restricts the project to indexes that are neither its origin nor a mirror.
    ReservedElsewhere,
    NotFound,
}

/// The origin's response, if that response could not be used immediately.
#[derive(Clone, Copy)]
enum OriginState {
    Missing,
    Stale(Place),
    Failed(Place),
}

/// Returns the next step for `query`, given the `responses` so far.
pub(super) fn select(query: &Query, responses: &[Response]) -> Step {
    let mobility = query.mobility();
    let mut origin = None;
    for place in query.order() {
        if !query.should_query(place, origin) {
            continue;
        }
        let Some(response) = responses.iter().find(|response| response.place == place) else {
            return Step::Request(place);
        };
        let has_failed = matches!(
            response.offer,
            LookupResult::Unreachable | LookupResult::InvalidListing | LookupResult::InvalidIndex
        );

        if query.is_origin(place) || response.has_origin_root {
            if has_failed {
                origin.get_or_insert(OriginState::Failed(place));
            } else if response.offer == LookupResult::Pinned {
                return query.choose(place, IndexRelation::Origin, false);
            } else if query.is_stale(response) {
                origin = Some(OriginState::Stale(place));
            } else if response.offer == LookupResult::Nothing || query.need == Need::Files {
                origin.get_or_insert(OriginState::Missing);
            } else {
                return query.choose(place, IndexRelation::Origin, false);
            }
            continue;
        }

        let replaces_origin = mobility == IndexMobility::Anywhere
            || (mobility == IndexMobility::Ahead && origin.is_none() && query.is_ahead(place));
        match response.offer {
            LookupResult::Pinned => return query.choose(place, IndexRelation::Mirror, false),
            LookupResult::Nothing => {}
            LookupResult::OlderVersions if mobility == IndexMobility::Ahead => {}
            // The index might have been chosen, and an outage must never change the result.
            _ if has_failed && (replaces_origin || mobility.is_switch()) => {
                return Step::Fail(Failure::IndexFailed(place));
            }
            // Invalid settings need to be fixed, so they are not treated as a temporary outage.
            LookupResult::InvalidIndex if query.need != Need::Files => {
                return Step::Fail(Failure::IndexFailed(place));
            }
            LookupResult::Unreachable if query.is_reserved() => {
                origin.get_or_insert(OriginState::Failed(place));
            }
            _ if replaces_origin => return query.choose(place, IndexRelation::Other, false),
            LookupResult::OtherFiles
                if mobility == IndexMobility::SameFiles && !query.has_digest =>
            {
                return query.choose(place, IndexRelation::Other, false);
            }
            _ => {}
        }
    }

    Step::Fail(match origin {
        Some(OriginState::Stale(place)) => return query.choose(place, IndexRelation::Origin, true),
        Some(OriginState::Failed(place)) => Failure::OriginFailed(place),
        _ if query.origin == OriginKind::OwnUrl || query.indexes.is_empty() => Failure::NotFound,
        _ if mobility == IndexMobility::SameFiles => Failure::NoSwitchTarget,
        None if query.is_reserved() && !mobility.is_switch() => Failure::ReservedElsewhere,
        _ => Failure::NotFound,
    })
}

impl SourceRule {
    /// Returns the rule for a release from an index that has this `relation` to the origin.
    pub(super) fn of(relation: IndexRelation, mobility: IndexMobility) -> Self {
        match (relation, mobility) {
            (IndexRelation::Other, IndexMobility::Anywhere) => Self::Replace,
            (_, IndexMobility::Stay) | (IndexRelation::Mirror, IndexMobility::Ahead) => Self::Keep,
            // Even the origin may have moved the release's files, such as after a layout change.
            _ => Self::Relocate,
        }
    }
}

impl IndexFacts {
    /// Whether a project may come from this index. `is_reserved` means that some index lists the
    /// project's publisher in `publishers`.
    pub(super) fn is_allowed(&self, is_reserved: bool) -> bool {
        if is_reserved { self.reserves } else { self.role != IndexRole::Replaced }
    }

    /// Whether this is a private index from `--index` or `[[index]]`, and not a default index.
    fn is_named_by_user(&self) -> bool {
        self.role == IndexRole::Explicit && !self.is_public
    }
}

impl Query {
    /// Returns the places to query, in order.
    pub(super) fn order(&self) -> Vec<Place> {
        let is_reserved = self.is_reserved();
        let mobility = self.mobility();
        let configured = self.places(|index| {
            let may_query = !index.is_public || index.is_origin || self.may_switch_to(index);
            index.is_allowed(is_reserved) && may_query
        });
        let is_only_in_lockfile = self.origin != OriginKind::OwnUrl
            && !self.indexes.is_empty()
            && !self.is_origin_configured()
            && !is_reserved;

        let mut order = Vec::new();
        match (self.need, self.origin) {
            (Need::Versions(_), OriginKind::Index { .. }) => order.extend(configured),
            (Need::Versions(_), OriginKind::OwnUrl) => {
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
            (Need::Files, OriginKind::Index { .. })
                if is_reserved && !self.is_origin_configured() =>
            {
                order.extend(configured);
            }
            // A host that only the lockfile names may be gone, or be behind a firewall.
            (Need::Files, OriginKind::Index { is_directory: false, .. }) if is_only_in_lockfile => {
                order.push(Place::Cache);
                order.extend(configured);
                order.push(Place::LockedSource);
            }
            (Need::Files, _) => {
                order.push(Place::LockedSource);
                order.extend(configured);
            }
        }
        if is_only_in_lockfile && !mobility.is_switch() {
            order.push(Place::LockedIndex);
        }
        // Querying a local index cannot leak project names, so `publishers` allows a mirror in a
        // directory. This lets an air-gapped machine install a reserved project.
        if is_reserved && !mobility.is_switch() {
            order.extend(self.places(|index| index.is_directory && !index.reserves));
        }
        order
    }

    fn should_query(&self, place: Place, origin: Option<OriginState>) -> bool {
        let is_fallback =
            self.is_reserved() && self.facts(place).is_some_and(|index| !index.reserves);
        match (self.need, origin) {
            (_, None) => !is_fallback,
            // If a file is missing, the origin's version list may give a reason or a new URL.
            (Need::Files, Some(OriginState::Missing)) => true,
            (_, Some(_)) => !self.is_origin(place),
        }
    }

    /// Whether the origin may be missing the locked version only because its data is stale.
    fn is_stale(&self, response: &Response) -> bool {
        let OriginKind::Index { is_tree, .. } = self.origin else { return false };
        if self.need == Need::Files {
            return false;
        }
        // A tree index never deletes an entry, so even a removed release stays listed. Only
        // `update --switch-index` gives up the locked version, which is needed if an index was
        // rebuilt.
        let may_switch = self.mobility() == IndexMobility::Anywhere;
        response.is_unvalidated
            || (is_tree && response.offer == LookupResult::OtherVersions && !may_switch)
    }

    /// Whether the user has configured this index before the origin. A default index counts only if
    /// the origin is configured too, or if `publishers` applies to the project.
    fn is_ahead(&self, place: Place) -> bool {
        self.facts(place).is_some_and(|index| index.role == IndexRole::Explicit)
            || self.is_origin_configured()
            || self.is_reserved()
    }

    /// Whether the project may switch to `index`. The public index is queried for a project from
    /// another index only if the user names the public index and passes `--switch-index`.
    fn may_switch_to(&self, index: &IndexFacts) -> bool {
        let Need::Versions(need) = self.need else { return false };
        let is_named = index.role != IndexRole::BuiltIn && need.may_query_public;
        need.mobility.is_switch() && (!index.is_public || is_named)
    }

    fn choose(&self, place: Place, relation: IndexRelation, is_stale: bool) -> Step {
        let (rule, merged) = match self.need {
            Need::Versions(need) => (SourceRule::of(relation, need.mobility), self.merged(need)),
            Need::Files => (SourceRule::Keep, Vec::new()),
        };
        Step::Use(Choice { place, relation, rule, is_stale, merged })
    }

    fn merged(&self, need: VersionsNeed) -> Vec<usize> {
        let mut merged = Vec::new();
        if need.strategy != IndexStrategy::Merge {
            return merged;
        }
        for (position, index) in self.indexes.iter().enumerate() {
            let is_merged = match need.mobility {
                IndexMobility::Anywhere => self.may_switch_to(index),
                // `update` would choose any higher version, even from an unrelated project that has
                // the same name.
                IndexMobility::Ahead => index.is_named_by_user(),
                IndexMobility::Stay => need.is_pin_excluded && !index.is_public,
                IndexMobility::SameFiles => false,
            };
            if is_merged && index.is_allowed(self.is_reserved()) {
                merged.push(position);
            }
        }
        merged
    }

    fn mobility(&self) -> IndexMobility {
        match self.need {
            // Merged indexes have no order, so no index is ahead of the origin.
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

    pub(super) fn is_origin(&self, place: Place) -> bool {
        matches!(place, Place::LockedIndex | Place::LockedSource)
            || self.facts(place).is_some_and(|index| index.is_origin && self.allows(index))
    }

    pub(super) fn is_origin_configured(&self) -> bool {
        self.indexes.iter().any(|index| index.is_origin && self.allows(index))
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
