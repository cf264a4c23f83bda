//! Represents sets of a project's published versions.
//!
//! A set contains ranks in the project's list of candidates. `VersionReq::matches` decides which
//! ranks belong to a set, so sets agree with `semver` exactly, even for pre-releases. It also means
//! that a report can only name versions that exist.

use std::fmt;
use std::ops::Range;

/// A candidate's position in the order of preference. Rank 0 is the first choice.
pub(super) type Rank = u32;

/// A set of ranks, stored as ascending boundaries: start, end, start, end, and so on.
///
/// Ends are exclusive. If the last start has no end, the set is unbounded.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct RankSet(Vec<Rank>);

impl RankSet {
    /// Builds a set from `runs`, which must be ascending and must not overlap.
    pub(super) fn from_runs(runs: impl Iterator<Item = Range<usize>>) -> Self {
        let rank = |position: usize| Rank::try_from(position).unwrap_or(Rank::MAX);
        let mut boundaries = Vec::new();
        for run in runs.filter(|run| !run.is_empty()) {
            if boundaries.pop_if(|end| *end == rank(run.start)).is_none() {
                boundaries.push(rank(run.start));
            }
            boundaries.push(rank(run.end));
        }
        Self(boundaries)
    }

    pub(super) fn first(&self) -> Option<Rank> {
        self.0.first().copied()
    }

    /// Returns the members below `end`.
    pub(super) fn below(&self, end: Rank) -> impl Iterator<Item = Rank> {
        self.0.chunks(2).flat_map(move |run| run[0]..run.get(1).map_or(end, |stop| end.min(*stop)))
    }

    pub(super) fn is_single(&self) -> bool {
        matches!(self.0[..], [start, stop] if stop - start == 1)
    }

    /// Combines two sets, and returns the boundaries of the result. `keep` receives a rank's
    /// membership in each set, and decides whether the result contains that rank.
    fn merge<'a>(
        &'a self,
        other: &'a Self,
        keep: impl Fn(bool, bool) -> bool + 'a,
    ) -> impl Iterator<Item = Rank> + 'a {
        let (mut left, mut right, mut is_inside) = (0, 0, false);
        std::iter::from_fn(move || {
            loop {
                let (a, b) = (self.0.get(left), other.0.get(right));
                let boundary = *a.into_iter().chain(b).min()?;
                left += usize::from(a == Some(&boundary));
                right += usize::from(b == Some(&boundary));
                if keep(left % 2 == 1, right % 2 == 1) != is_inside {
                    is_inside = !is_inside;
                    return Some(boundary);
                }
            }
        })
    }
}

impl pubgrub::VersionSet for RankSet {
    type V = Rank;

    fn empty() -> Self {
        Self::default()
    }

    fn singleton(rank: Rank) -> Self {
        Self(vec![rank, rank + 1])
    }

    fn complement(&self) -> Self {
        match self.0.split_first() {
            Some((0, rest)) => Self(rest.to_vec()),
            _ => Self([&[0], &self.0[..]].concat()),
        }
    }

    fn intersection(&self, other: &Self) -> Self {
        Self(self.merge(other, |a, b| a && b).collect())
    }

    fn union(&self, other: &Self) -> Self {
        Self(self.merge(other, |a, b| a || b).collect())
    }

    fn contains(&self, rank: &Rank) -> bool {
        self.0.partition_point(|boundary| boundary <= rank) % 2 == 1
    }

    fn is_disjoint(&self, other: &Self) -> bool {
        self.merge(other, |a, b| a && b).next().is_none()
    }

    fn subset_of(&self, other: &Self) -> bool {
        self.merge(other, |a, b| a && !b).next().is_none()
    }
}

impl fmt::Display for RankSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.0)
    }
}
