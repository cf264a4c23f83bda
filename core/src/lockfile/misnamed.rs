//! Detects an override, path or repository that contains a different project than expected.

use std::collections::HashMap;

use super::{LockedProject, Lockfile};
use crate::fetch::SourceSpec;
use crate::model::Source;

/// Returns a warning for each project in `lockfile` whose name does not match its identifier.
///
/// Most IRIs do not imply a name. Such a project is compared with its entry in the `earlier`
/// lockfile instead.
pub(crate) fn misnamed_projects(lockfile: &Lockfile, earlier: &[LockedProject]) -> Vec<String> {
    let mut earlier_by_iri = HashMap::new();
    for project in earlier {
        earlier_by_iri.extend(project.identifiers.first().map(|iri| (iri, project)));
    }
    let mut warnings = Vec::new();
    for project in &lockfile.projects {
        let before = project.identifiers.first().and_then(|iri| earlier_by_iri.get(iri));
        warnings.extend(misnamed(project, before.copied()));
    }
    warnings
}

pub(crate) fn misnamed(project: &LockedProject, before: Option<&LockedProject>) -> Option<String> {
    let source = project.sources.first()?;
    // Most entries come from a tree index, which already checks the name when a release is added.
    if matches!(source, Source::Archive { in_tree_index: true, .. }) {
        return None;
    }
    let publisher = project.publisher.as_deref();
    let mut identifiers = project.identifiers.iter();
    let expected = match (identifiers.find(|iri| iri.contradicts(publisher, &project.name)), before)
    {
        (Some(iri), _) => iri.short().to_owned(),
        (None, Some(before)) if before.name != project.name => {
            // A project that was renamed, but has the same source, is still the same project.
            let was_moved =
                before.sources.first().map(SourceSpec::of) != Some(SourceSpec::of(source));
            let has_names = project.identifiers.iter().any(|iri| iri.names().is_some());
            if !was_moved || has_names || project.is_from_index(source) {
                return None;
            }
            format!("{}, which was the project `{}`", project.label(), before.name)
        }
        (None, _) => return None,
    };
    let actual = match publisher {
        Some(publisher) => format!("{publisher}/{}", project.name),
        None => project.name.clone(),
    };
    Some(format!(
        "`{}` contains the project `{actual}`, but is used as {expected}",
        SourceSpec::of(source)
    ))
}
