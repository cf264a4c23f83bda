//! Noticing an override, a path or a repository that holds another project than the one it is for.

use std::collections::HashMap;

use super::{LockedProject, Lockfile};
use crate::fetch::SourceSpec;
use crate::model::Source;

/// A warning for each project in `lockfile` that is not the project that its source is named for.
///
/// Most IRIs imply no name, so for those the name in the `earlier` lockfile is compared.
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
    // A tree index checks names when a release is added, and most entries come from one.
    if matches!(source, Source::Archive { in_tree_index: true, .. }) {
        return None;
    }
    let publisher = project.publisher.as_deref();
    let mut identifiers = project.identifiers.iter();
    let expected = match (identifiers.find(|iri| iri.contradicts(publisher, &project.name)), before)
    {
        (Some(iri), _) => iri.short().to_owned(),
        (None, Some(before)) if before.name != project.name => {
            // A project that was renamed where it lies is still the same project.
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
    let held = match publisher {
        Some(publisher) => format!("{publisher}/{}", project.name),
        None => project.name.clone(),
    };
    Some(format!(
        "`{}` holds the project `{held}`, but is used as {expected}",
        SourceSpec::of(source)
    ))
}
