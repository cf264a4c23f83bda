//! Formats versions and dependencies as phrases of limited length.

use std::collections::BTreeSet;

use semver::Version;

use super::facts::Fact;
use crate::model::{Release, as_range};
use crate::solve::node::Node;
use crate::solve::package_table::{Id, PackageTable};
use crate::solve::version_set::Rank;

/// Returns "a, b and c", or "a, b and 7 more" if there are more than `limit` items.
pub(super) fn join(mut items: Vec<String>, conjunction: &str, limit: usize) -> String {
    if items.len() > limit {
        let more = items.split_off(limit - 1).len();
        items.push(format!("{more} more"));
    }
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{} {conjunction} {last}", items.join(", ")),
        last => last.unwrap_or_default(),
    }
}

pub(super) fn versions<'a>(releases: impl Iterator<Item = &'a Release>) -> String {
    join(releases.map(|release| release.version.to_string()).collect(), "and", 5)
}

/// Names some releases of a project: "`app`" for a root, or else "acme/motor 3.1.0 to 3.4.0".
pub(super) fn subject(table: &PackageTable, id: Id, ranks: &BTreeSet<Rank>) -> String {
    if let Some(root) = table.root(id) {
        return format!("`{}`", root.name);
    }
    let node = table.node(id);
    let mut oldest_first: Vec<_> = (0..node.count())
        .map(|rank| (&node.release(rank).version, ranks.contains(&rank)))
        .collect();
    oldest_first.sort();
    // An unrelated pre-release does not split a range of versions.
    oldest_first.retain(|(version, is_included)| *is_included || version.pre.is_empty());
    let runs: Vec<_> = oldest_first
        .split(|(_, is_included)| !is_included)
        .filter_map(|run| Some((run.first()?.0, run.last()?.0)))
        .collect();
    let name = node.iri.short();
    if let [(first, _), _, _, .., (_, last)] = runs[..] {
        return format!("{} versions of {name} from {first} to {last}", ranks.len());
    }
    let range = |(first, last): &(&Version, &Version)| {
        if first == last { first.to_string() } else { format!("{first} to {last}") }
    };
    format!("{name} {}", join(runs.iter().map(range).collect(), "and", 3))
}

/// Returns a clause such as "acme/motor 3.1.0 to 3.4.0 depend on acme/units ^2.5".
pub(super) fn describe_dependency(table: &PackageTable, fact: &Fact) -> String {
    let ranks: BTreeSet<_> =
        fact.cases.iter().flat_map(|case| case.dependent_ranks.iter().copied()).collect();
    let target = table.node(fact.target);
    let constraint = |case: &super::facts::Case| {
        case.requirement
            .constraint
            .as_ref()
            .map_or_else(|| "of any version".to_owned(), |constraint| as_range(constraint.as_str()))
    };
    let dependency = match &fact.cases[..] {
        [only] => only.requirement.to_string(),
        cases => {
            let constraints = join(cases.iter().map(constraint).collect(), "or", 4);
            format!("{} {constraints}", target.iri.short())
        }
    };
    let verb = if ranks.len() == 1 { "depends" } else { "depend" };
    format!("{} {verb} on {dependency}", subject(table, fact.dependent, &ranks))
}

/// Returns up to four available releases, newest first: two on each side of `wanted` if possible.
pub(super) fn nearest<'a>(node: &'a Node, wanted: Option<&Version>) -> Vec<&'a Release> {
    let available: Vec<_> = node.all().iter().filter(|release| release.is_eligible(None)).collect();
    let split =
        available.partition_point(|release| wanted.is_some_and(|wanted| release.version > *wanted));
    let start = split.saturating_sub(2).min(available.len().saturating_sub(4));
    available.into_iter().skip(start).take(4).collect()
}

/// Returns the shortest caret constraint that starts at `version`.
pub(super) fn caret(version: &Version) -> String {
    match (version.major, version.minor, version.patch) {
        _ if !version.pre.is_empty() => format!("^{version}"),
        (major @ 1.., 0, 0) => format!("^{major}"),
        (major, minor @ 1.., 0) => format!("^{major}.{minor}"),
        (major, minor, patch) => format!("^{major}.{minor}.{patch}"),
    }
}
