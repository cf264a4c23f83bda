//! Finds the locked project that matches a name from the command line.

use super::entry::LockedProject;
use crate::model::typed::{MAX_SUGGESTIONS, has_short_name};
use crate::model::{Iri, did_you_mean, standard};
use crate::redaction::redact;
use crate::{Error, Result};

/// Returns the locked projects that match `typed`. It is tried as an IRI, then as a name, and then
/// as an export.
pub(crate) fn locked_matches<'a>(
    projects: &'a [LockedProject],
    typed: &str,
) -> Vec<&'a LockedProject> {
    let iri = Iri::from_argument(typed).ok().map(standard::canonical_iri);
    let rules: [&dyn Fn(&LockedProject) -> bool; 4] = [
        &|project| iri.as_ref().is_some_and(|iri| project.identifiers.contains(iri)),
        &|project| iri.is_some() && project.own_iri() == iri,
        &|project| {
            project.name.eq_ignore_ascii_case(typed)
                || project.identifiers.iter().any(|iri| has_short_name(iri, typed))
        },
        &|project| project.exports.iter().any(|symbol| symbol == typed),
    ];
    for rule in rules {
        let mut found: Vec<_> = projects.iter().filter(|project| rule(project)).collect();
        // A lockfile with merge conflicts can list a project twice.
        found.sort_by_key(|project| (&project.identifiers, project.own_iri()));
        found.dedup_by_key(|project| (&project.identifiers, project.own_iri()));
        if !found.is_empty() {
            return found;
        }
    }
    Vec::new()
}

/// Returns the locked project that matches `typed`. Fails unless exactly one project matches.
pub(crate) fn find_locked<'a>(
    projects: &'a [LockedProject],
    typed: &str,
) -> Result<&'a LockedProject> {
    let error = |problem| Error::input(format!("`{}` {problem} in the lockfile", redact(typed)));
    match &locked_matches(projects, typed)[..] {
        [only] => Ok(only),
        [] => Err(error("does not match any project").hint(
            did_you_mean(typed, projects.iter().map(LockedProject::label))
                .unwrap_or_else(|| "run `kerpin tree` to see the locked projects".to_owned()),
        )),
        several => {
            let shown = several.iter().take(MAX_SUGGESTIONS);
            let names: Vec<_> =
                shown.map(|project| format!("`{}`", project.qualified_label())).collect();
            Err(error("matches several projects").hint(format!("write {}", names.join(" or "))))
        }
    }
}
