//! Phrases for versions and usages, of bounded length.

use std::collections::BTreeSet;

use semver::Version;

use super::facts::Fact;
use crate::model::Release;
use crate::solve::node::Node;
use crate::solve::package_table::{Id, PackageTable};
use crate::solve::version_set::Rank;

/// "a, b and c", or past `most` items "a, b and 7 more".
pub(super) fn join(mut items: Vec<String>, conjunction: &str, most: usize) -> String {
    if items.len() > most {
        let more = items.split_off(most - 1).len();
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

/// "`app`" for a root, else "acme/motor 3.1.0 to 3.4.0".
pub(super) fn subject(table: &PackageTable, id: Id, ranks: &BTreeSet<Rank>) -> String {
    if let Some(root) = table.root(id) {
        return format!("`{}`", root.name);
    }
    let node = table.node(id);
    let mut oldest_first: Vec<_> = (0..node.count())
        .map(|rank| (&node.release(rank).version, ranks.contains(&rank)))
        .collect();
    oldest_first.sort();
    // A pre-release that was never in question does not break a run.
    oldest_first.retain(|(version, is_meant)| *is_meant || version.pre.is_empty());
    let runs: Vec<_> = oldest_first
        .split(|(_, is_meant)| !is_meant)
        .filter_map(|run| Some((run.first()?.0, run.last()?.0)))
        .collect();
    let phrase =
        match runs[..] {
            [(first, _), _, _, .., (_, last)] => {
                format!("({} versions from {first} to {last})", ranks.len())
            }
            _ => join(
                runs.iter()
                    .map(|(first, last)| {
                        if first == last { first.to_string() } else { format!("{first} to {last}") }
                    })
                    .collect(),
                "or",
                3,
            ),
        };
    format!("{} {phrase}", node.iri.short())
}

/// "acme/motor 3.1.0 to 3.4.0 uses acme/units ^2.5".
pub(super) fn usage(table: &PackageTable, fact: &Fact) -> String {
    let users = fact.cases.iter().flat_map(|case| case.users.iter().copied()).collect();
    let target = table.node(fact.target);
    let constraint = |case: &super::facts::Case| {
        case.requirement
            .constraint
            .as_ref()
            .map_or_else(|| "of any version".to_owned(), ToString::to_string)
    };
    let used = match &fact.cases[..] {
        [only] => only.requirement.to_string(),
        cases => {
            let constraints = join(cases.iter().map(constraint).collect(), "or", 4);
            format!("{} {constraints}", target.iri.short())
        }
    };
    format!("{} uses {used}", subject(table, fact.user, &users))
}

/// Up to two available releases on each side of `aim`, newest first.
pub(super) fn nearest<'a>(node: &'a Node, aim: Option<&Version>) -> Vec<&'a Release> {
    let available: Vec<_> = node.all().iter().filter(|release| release.is_eligible(None)).collect();
    let split = available.partition_point(|release| aim.is_some_and(|aim| release.version > *aim));
    let start = split.saturating_sub(2).min(available.len().saturating_sub(4));
    available.into_iter().skip(start).take(4).collect()
}

/// The shortest caret constraint that starts at `version`.
pub(super) fn caret(version: &Version) -> String {
    match (version.major, version.minor, version.patch) {
        _ if !version.pre.is_empty() => format!("^{version}"),
        (major @ 1.., 0, 0) => format!("^{major}"),
        (major, minor @ 1.., 0) => format!("^{major}.{minor}"),
        (major, minor, patch) => format!("^{major}.{minor}.{patch}"),
    }
}
