//! Compares the dependencies of a new release with the releases in its index.
//!
//! The results are usually only warnings, because users may get a dependency from another index.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::index::{VersionEntry, VersionList};
use crate::model::{Iri, Requirement, name_clashes, standard};

/// The problems that may prevent users from locking a new release.
#[derive(Debug, Default)]
pub struct DependencyWarnings {
    /// Each dependency that no release in the index satisfies, with a message.
    pub unpublished: Vec<(Requirement, String)>,
    /// A message for each name that a direct dependency or a standard library also exports.
    pub clashes: Vec<String>,
}

/// Returns the projects whose version lists [`check_dependencies`] needs for `entry`.
pub fn projects_to_check(entry: &VersionEntry) -> impl Iterator<Item = Iri> + use<> {
    entry.requirements().into_iter().map(|it| it.iri).filter(|iri| !iri.is_standard_library())
}

/// Checks the release `entry` of the project `iri`.
///
/// `versions_of` returns the releases that a project will have, including any in the same batch. It
/// returns `None` if those releases are not known.
pub fn check_dependencies<'a>(
    iri: &Iri,
    entry: &VersionEntry,
    versions_of: impl Fn(&Iri) -> Option<&'a VersionList>,
) -> DependencyWarnings {
    let label = format!("{} {}", iri.short(), entry.release.version);
    let requirements = entry.requirements();
    let mut warnings = DependencyWarnings::default();
    let mut exporters = HashMap::new();
    for requirement in
        requirements.iter().filter(|it| !it.iri.is_standard_library() && it.iri != *iri)
    {
        let Some(list) = versions_of(&requirement.iri) else { continue };
        match best_match(&list.versions, |entry| entry, requirement) {
            Some(best) => exporters.extend(
                best.exports.iter().flatten().map(|name| (name.as_str(), &requirement.iri)),
            ),
            None => warnings.unpublished.push((requirement.clone(), format!(
                "{label} depends on {requirement}, but no release in this index matches; publish \
                 the dependency too, unless users get it from another index"
            ))),
        }
    }
    let dependency_exporting = |name: &str| match exporters.get(name) {
        Some(&exporter) => Some(exporter.clone()),
        None => standard::exporter(name)
            .filter(|library| requirements.iter().any(|it| it.iri == *library)),
    };
    let (name, exports) = (entry.name.as_deref(), entry.exports.as_deref());
    for clash in
        name_clashes(name.unwrap_or_default(), exports.unwrap_or_default(), dependency_exporting)
    {
        warnings.clashes.push(format!("{label}: {clash}; {}", clash.fix()));
    }
    warnings
}

/// Returns the release that a user would get for `requirement`, if any release satisfies it.
pub(super) fn best_match<'a, T>(
    items: &'a [T],
    entry: impl Fn(&'a T) -> &'a VersionEntry,
    requirement: &Requirement,
) -> Option<&'a T> {
    let is_match = |item: &&'a T| {
        let release = &entry(item).release;
        release.is_eligible(None) && requirement.allows(&release.version)
    };
    items.iter().filter(is_match).min_by_key(|item| {
        let release = &entry(item).release;
        (release.preference(), Reverse(&release.version))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::publish::examples::{depending_on, list};

    #[test]
    fn each_dependency_is_compared_with_its_best_available_release() {
        let units = list(&[
            ("3.0.0", json!({"status": "yanked"})),
            ("1.0.0", json!({"exports": ["Car"]})),
            ("1.1.0", json!({"exports": ["Units"]})),
        ]);
        let versions_of = |iri: &Iri| (iri.as_str() == "urn:x:units").then_some(&units);
        for (dependency, unpublished, clashes) in [
            ("urn:x:units ^1", 0, 0),
            ("urn:x:units ~1.0", 0, 1),
            ("urn:x:units ^2", 1, 0),
            ("urn:x:units ^3", 1, 0),
            ("urn:x:unreadable ^1", 0, 0),
            ("urn:kpar:systems-library ^2", 0, 0),
        ] {
            let mut entry = list(&[("1.0.0", depending_on(&[dependency]))]).versions.remove(0);
            entry.exports = Some(vec!["Car".to_owned()]);
            let found = check_dependencies(&Iri::parse("urn:x:car").unwrap(), &entry, versions_of);
            assert_eq!(
                (found.unpublished.len(), found.clashes.len()),
                (unpublished, clashes),
                "{dependency}"
            );
        }
    }
}
