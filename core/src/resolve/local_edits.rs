//! Updates the lockfile after edits to local projects that do not change any dependency. Such an
//! update needs no index.

use std::collections::HashSet;

use crate::fetch::SourceSpec;
use crate::lockfile::{LockedProject, Lockfile, ManifestConstraints, pins_same_files};
use crate::model::Project;
use crate::sources::LocalProjects;

/// Returns `lockfile` with the current names, versions, exports and digests of the local projects,
/// or `None` if a solve is needed. The caller must still check that the result is valid.
pub(crate) fn with_local_edits(
    lockfile: &Lockfile,
    locals: &LocalProjects,
    manifests: &ManifestConstraints,
) -> Option<Lockfile> {
    let mut has_unknown_constraints = HashSet::new();
    for entry in &lockfile.projects {
        if manifests.of(entry).is_none() && local_project(entry, locals).is_none() {
            has_unknown_constraints.extend(&entry.usages);
        }
    }

    let mut projects = lockfile.projects.clone();
    for entry in &mut projects {
        let Some(project) = local_project(entry, locals) else { continue };
        if project.version != entry.version
            && entry.identifiers.iter().any(|iri| has_unknown_constraints.contains(iri))
        {
            return None;
        }
        let old = entry.clone();
        entry.name.clone_from(&project.name);
        entry.publisher.clone_from(&project.publisher);
        entry.version.clone_from(&project.version);
        entry.exports.clone_from(&project.exports);
        let source = project.source.as_ref()?;
        if !old.sources.iter().any(|locked| pins_same_files(locked, source)) {
            entry.sources = vec![source.clone()];
        }
        entry.record_constraints(&project.usages);
        entry.keep_formatting_of(&old);
        if entry.semver().is_none() && !entry.is_editable() {
            return None;
        }
    }
    Lockfile::new(projects).ok()
}

/// Returns the local project at the location that `entry` records.
fn local_project<'a>(entry: &LockedProject, locals: &'a LocalProjects) -> Option<&'a Project> {
    let location = SourceSpec::of(entry.sources.first()?);
    let is_at_location = |project: &&Project| {
        project.source.as_ref().map(SourceSpec::of).as_ref() == Some(&location)
    };
    match entry.identifiers.first() {
        Some(iri) => locals.local(&locals.key(iri)).filter(is_at_location),
        None => locals.roots.iter().filter_map(|root| locals.local(&root.iri)).find(is_at_location),
    }
}
