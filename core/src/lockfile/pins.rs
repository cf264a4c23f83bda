//! Collects and compares the pins of a lockfile.
//!
//! A pin is a locked version, digest and origin index.

use super::entry::LockedProject;
use crate::Error;
use crate::fetch::SourceSpec;
use crate::model::{Source, shell_word, standard};
use crate::sources::Pins;
use crate::workspace::Override;

/// Returns the pins of the `projects` that come from an index or from their own URL.
pub(crate) fn pins_of<'a>(
    projects: impl IntoIterator<Item = &'a LockedProject>,
    overrides: &[Override],
) -> Pins {
    let mut pins = Pins::default();
    for project in projects {
        // An override may point to a file in an index, but that does not make it the origin index.
        let is_overridden =
            |source| overrides.iter().any(|entry| entry.supplies(&project.identifiers, source));
        if !project.sources.iter().any(is_overridden)
            && let Some(pin) = project.pinned_release()
        {
            for iri in &project.identifiers {
                pins.insert(standard::canonical_iri(iri.clone()), pin.clone());
            }
        }
    }
    pins
}

/// Adds to `error` that the project at a URL has changed since it was locked.
///
/// Unlike a release in an index, the file at a URL may legitimately be replaced at any time.
pub(crate) fn changed_at_url(error: Error, locked: &LockedProject) -> Error {
    error
        .detail(format!("{} {} has changed since it was locked", locked.label(), locked.version))
        .without_hints()
        .hint(format!(
            "if you expected this change, run `kerpin update {}`",
            shell_word(locked.label())
        ))
}

/// Whether two sources pin the same files. Keys that only Kerpin writes may be missing from
/// `locked`, because sysand omits them.
pub(crate) fn pins_same_files(locked: &Source, now: &Source) -> bool {
    SourceSpec::of(locked) == SourceSpec::of(now)
        && match (locked, now) {
            (
                Source::Folder { project_digest: a, files_digest: x, .. },
                Source::Folder { project_digest: b, files_digest: y, .. },
            ) => a == b && (x.is_none() || x == y),
            (Source::Archive { pin, .. }, _) => Some(*pin) == now.pin(),
            // Commits are compared by the code that resolves them.
            (Source::Folder { .. } | Source::Editable(_) | Source::Git { .. }, _) => true,
        }
}
