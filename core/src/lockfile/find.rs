//! Finding the locked project that a user means by a name.

use super::entry::LockedProject;
use crate::model::typed::{CHOICES, is_called};
use crate::model::{Iri, did_you_mean, standard};
use crate::redaction::redact;
use crate::{Error, Result};

/// The locked projects that `typed` can mean: by IRI, else by name, else by an export.
pub(crate) fn locked_matches<'a>(
    projects: &'a [LockedProject],
    typed: &str,
) -> Vec<&'a LockedProject> {
    let iri = Iri::from_argument(typed).ok().map(standard::listed_spelling);
    let rules: [&dyn Fn(&LockedProject) -> bool; 3] = [
        &|project| iri.as_ref().is_some_and(|iri| project.identifiers.contains(iri)),
        &|project| {
            project.name.eq_ignore_ascii_case(typed)
                || project.identifiers.iter().any(|iri| is_called(iri, typed))
        },
        &|project| project.exports.iter().any(|symbol| symbol == typed),
    ];
    for rule in rules {
        let mut found: Vec<_> = projects.iter().filter(|project| rule(project)).collect();
        // In mid-merge a project is there twice.
        found.sort_by_key(|project| &project.identifiers);
        found.dedup_by_key(|project| &project.identifiers);
        if !found.is_empty() {
            return found;
        }
    }
    Vec::new()
}

/// The one locked project that `typed` means.
pub(crate) fn find_locked<'a>(
    projects: &'a [LockedProject],
    typed: &str,
) -> Result<&'a LockedProject> {
    let error =
        Error::input(format!("`{}` does not name one project of the lockfile", redact(typed)));
    match &locked_matches(projects, typed)[..] {
        [only] => Ok(only),
        [] => Err(error.hint(
            did_you_mean(typed, projects.iter().map(LockedProject::label))
                .unwrap_or_else(|| "`kerpin tree` shows what is locked".to_owned()),
        )),
        several => {
            let shown = several.iter().take(CHOICES);
            let names: Vec<_> = shown.map(|project| format!("`{}`", project.label())).collect();
            Err(error.hint(format!("write {}", names.join(" or "))))
        }
    }
}
