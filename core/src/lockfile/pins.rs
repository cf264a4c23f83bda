//! Collecting and comparing the pins of a lockfile.

use super::entry::LockedProject;
use crate::Error;
use crate::fetch::SourceSpec;
use crate::model::{Source, shell_word, standard};
use crate::sources::Pins;
use crate::workspace::Override;

/// The pins of those `projects` that come from an index or from their own URL.
pub(crate) fn pins_of<'a>(
    projects: impl IntoIterator<Item = &'a LockedProject>,
    overrides: &[Override],
) -> Pins {
    let mut pins = Pins::default();
    for project in projects {
        // An override may point into an index, without making it one of the project's.
        let is_overridden =
            |source| overrides.iter().any(|given| given.supplies(&project.identifiers, source));
        if !project.sources.iter().any(is_overridden)
            && let Some(pin) = project.pinned_release()
        {
            for iri in &project.identifiers {
                pins.insert(standard::listed_spelling(iri.clone()), pin.clone());
            }
        }
    }
    pins
}

/// What is at a URL may be replaced at any time, unlike a release in an index.
pub(crate) fn changed_at_url(error: Error, locked: &LockedProject) -> Error {
    error
        .detail(format!("{} {} has changed since it was locked", locked.label(), locked.version))
        .without_hints()
        .hint(format!("if the change is meant, run `kerpin update {}`", shell_word(locked.label())))
}

/// Compares what both record; sysand leaves Kerpin's added keys out.
pub(crate) fn pins_the_same(locked: &Source, now: &Source) -> bool {
    SourceSpec::of(locked) == SourceSpec::of(now)
        && match (locked, now) {
            (
                Source::Folder { project_digest: a, files_digest: x, .. },
                Source::Folder { project_digest: b, files_digest: y, .. },
            ) => a == b && (x.is_none() || x == y),
            (Source::Archive { pin, .. }, _) => Some(*pin) == now.pin(),
            // A commit is compared where it is resolved.
            (Source::Folder { .. } | Source::Editable(_) | Source::Git { .. }, _) => true,
        }
}
