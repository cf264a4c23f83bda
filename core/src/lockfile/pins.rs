//! Telling from a lockfile's URLs and paths which index each project was locked from.

use percent_encoding::percent_decode_str;

use super::LockedProject;
use super::read::LockfileState;
use crate::Error;
use crate::fetch::{SourceSpec, specs_of};
use crate::index::{ARCHIVE_FILE, IndexUrl, LockedRelease, path_in_index};
use crate::model::{Iri, Location, Source, shell_word, standard};
use crate::sources::{Home, Pin, PinnedFiles, Pins};
use crate::workspace::Override;

impl Pins {
    /// The pins of those `projects` that come from an index or from their own URL.
    pub(crate) fn of<'a>(
        projects: impl IntoIterator<Item = &'a LockedProject>,
        overrides: &[Override],
    ) -> Self {
        let mut pins = Self::default();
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
}

impl LockfileState {
    /// Where each of its projects was locked from.
    pub(crate) fn origins(&self, overrides: &[Override]) -> Pins {
        let mut pins = Pins::of(self.pins(), overrides);
        if let Self::Salvaged { earlier_pins, .. } = self {
            for (iri, pin) in earlier_pins {
                pins.insert(iri.clone(), pin.clone());
            }
        }
        pins
    }
}

impl LockedProject {
    /// `None` unless it comes from an index or from its own URL.
    pub(crate) fn pinned_release(&self) -> Option<Pin> {
        let version = self.semver()?;
        self.sources.iter().find_map(|source| {
            let home =
                self.home_of(&SourceSpec::of(source)).or_else(|| guessed_tree_index(source))?;
            let path = source.location().and_then(|location| self.path_in_index(location));
            let is_from_tree = path.is_some_and(|path| path.ends_with(ARCHIVE_FILE))
                || matches!(source, Source::Archive { in_tree_index: true, .. });
            Some(Pin {
                version: version.clone(),
                files: PinnedFiles::of(source),
                home,
                is_from_tree,
            })
        })
    }

    /// The format has no key for a project's index, so this goes by how `place` is laid out.
    pub(super) fn home_of(&self, place: &SourceSpec) -> Option<Home> {
        let is_named_by = |iri: &Iri| specs_of(iri).is_ok_and(|places| places.contains(place));
        if place.path().is_none() && self.identifiers.iter().any(is_named_by) {
            return Some(Home::OwnUrl);
        }
        let (SourceSpec::Archive(location) | SourceSpec::Folder(location)) = place else {
            return None;
        };
        let path = self.path_in_index(location)?;
        IndexUrl::holding(location, &path).map(Home::Index)
    }

    /// The end of `location` that an index would keep this release under.
    fn path_in_index(&self, location: &Location) -> Option<String> {
        let decoded = percent_decode_str(&location.to_string()).decode_utf8_lossy().into_owned();
        path_in_index(&LockedRelease {
            iris: self.identifiers.iter().flat_map(standard::spellings).collect(),
            version: &self.version,
            location: decoded.replace('\\', "/"),
        })
    }

    /// Whether `source` is laid out as an index lays out this release. The format does not record
    /// that for legacy and local indexes, and it tells them from an override that has been removed.
    #[doc(hidden)]
    pub fn is_from_index(&self, source: &Source) -> bool {
        match source {
            Source::Archive { in_tree_index: true, location: Location::Url(_), .. } => true,
            _ => source.location().is_some_and(|location| self.path_in_index(location).is_some()),
        }
    }
}

/// For an `index_kpar` whose folder is not named after any locked identifier.
fn guessed_tree_index(source: &Source) -> Option<Home> {
    let Source::Archive { in_tree_index: true, location: Location::Url(url), .. } = source else {
        return None;
    };
    IndexUrl::web(url.join("../../../").ok()?.as_str()).ok().map(Home::Index)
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
