//! Sets of a project's real versions.
//!
//! A set holds ranks in the project's list of candidates, each put there by
//! `VersionReq::matches` itself. So sets agree with it exactly, pre-releases included, and a
//! report can only ever name versions that exist.

use std::fmt;
use std::ops::Range;

/// A candidate's place in the order of preference; 0 is the first choice.
pub(super) type Rank = u32;

/// The ranks at which membership flips, ascending, starting from outside.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct RankSet(Vec<Rank>);

impl RankSet {
    /// The ranks in `runs`, which ascend and do not overlap.
    pub(super) fn from_runs(runs: impl Iterator<Item = Range<usize>>) -> Self {
        let rank = |position: usize| Rank::try_from(position).unwrap_or(Rank::MAX);
        let mut edges = Vec::new();
        for run in runs.filter(|run| !run.is_empty()) {
            if edges.pop_if(|end| *end == rank(run.start)).is_none() {
                edges.push(rank(run.start));
            }
            edges.push(rank(run.end));
        }
        Self(edges)
    }

    pub(super) fn first(&self) -> Option<Rank> {
        self.0.first().copied()
    }

    /// The members below `end`.
    pub(super) fn below(&self, end: Rank) -> impl Iterator<Item = Rank> {
        self.0.chunks(2).flat_map(move |run| run[0]..run.get(1).map_or(end, |stop| end.min(*stop)))
    }

    pub(super) fn is_single(&self) -> bool {
        matches!(self.0[..], [start, stop] if stop - start == 1)
    }

    /// The edges of the set that `keep` makes of the two.
    fn merge<'a>(
        &'a self,
        other: &'a Self,
        keep: impl Fn(bool, bool) -> bool + 'a,
    ) -> impl Iterator<Item = Rank> + 'a {
        let (mut left, mut right, mut is_in) = (0, 0, false);
        std::iter::from_fn(move || {
            loop {
                let (a, b) = (self.0.get(left), other.0.get(right));
                let edge = *a.into_iter().chain(b).min()?;
                left += usize::from(a == Some(&edge));
                right += usize::from(b == Some(&edge));
                if keep(left % 2 == 1, right % 2 == 1) != is_in {
                    is_in = !is_in;
                    return Some(edge);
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
        self.0.partition_point(|edge| edge <= rank) % 2 == 1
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
