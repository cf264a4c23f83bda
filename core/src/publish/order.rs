//! Orders a batch of releases, so that an interrupted run leaves no release without a dependency.

use std::collections::HashMap;

use super::dependencies::best_match;
use crate::index::VersionEntry;
use crate::model::Iri;

/// Returns the level of each release. A release has a higher level than its dependencies in the
/// batch, except where the dependencies form a cycle.
pub(super) fn levels(releases: &[(&Iri, &VersionEntry)]) -> Vec<usize> {
    let dependencies = dependencies_in_batch(releases);
    let mut levels = vec![None; releases.len()];
    let mut is_visited = vec![false; releases.len()];
    // This is a depth-first search. Recursion could overflow the stack on a long chain.
    for start in 0..releases.len() {
        if std::mem::replace(&mut is_visited[start], true) {
            continue;
        }
        let mut path = vec![(start, dependencies[start].iter())];
        while let Some((release, remaining)) = path.last_mut() {
            if let Some(&next) = remaining.find(|next| !is_visited[**next]) {
                is_visited[next] = true;
                path.push((next, dependencies[next].iter()));
                continue;
            }
            // A dependency that has no level yet is on the path, so it closes a cycle.
            let highest = dependencies[*release].iter().filter_map(|it| levels[*it]).max();
            levels[*release] = Some(highest.map_or(0, |level: usize| level + 1));
            path.pop();
        }
    }
    levels.into_iter().flatten().collect()
}

/// Returns, for each release, the positions of the releases that satisfy its dependencies.
fn dependencies_in_batch(releases: &[(&Iri, &VersionEntry)]) -> Vec<Vec<usize>> {
    let mut by_project = HashMap::<_, Vec<_>>::new();
    for (position, (iri, entry)) in releases.iter().enumerate() {
        by_project.entry(*iri).or_default().push((position, *entry));
    }
    let mut all = Vec::new();
    for (_, entry) in releases {
        let mut positions = Vec::new();
        for requirement in entry.requirements() {
            if let Some(versions) = by_project.get(&requirement.iri)
                && let Some((position, _)) = best_match(versions, |(_, entry)| entry, &requirement)
            {
                positions.push(*position);
            }
        }
        all.push(positions);
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::publish::examples::{depending_on, list};

    fn levels_of(batch: &[(&str, &str, &[&str])]) -> Vec<usize> {
        let mut releases = Vec::new();
        for (iri, version, dependencies) in batch {
            let entry = list(&[(version, depending_on(dependencies))]).versions.remove(0);
            releases.push((Iri::parse(iri).unwrap(), entry));
        }
        levels(&releases.iter().map(|(iri, entry)| (iri, entry)).collect::<Vec<_>>())
    }

    #[test]
    fn a_release_comes_after_the_versions_that_it_needs() {
        let levels = levels_of(&[
            ("x:app", "1.0.0", &["x:units ^1", "x:motor ^1", "x:absent ^1"]),
            ("x:motor", "1.0.0", &["x:units ^1"]),
            ("x:units", "2.0.0", &["x:app ^1"]),
            ("x:units", "1.0.0", &[]),
        ]);
        assert_eq!(levels, [2, 1, 3, 0]);
    }

    #[test]
    fn a_cycle_comes_after_its_dependencies_and_before_its_dependents() {
        let levels = levels_of(&[
            ("x:top", "1.0.0", &["x:one ^1"]),
            ("x:one", "1.0.0", &["x:two ^1", "x:one ^1"]),
            ("x:two", "1.0.0", &["x:one ^1", "x:base ^1"]),
            ("x:base", "1.0.0", &[]),
        ]);
        assert_eq!(levels, [3, 2, 1, 0]);
    }
}
