//! Reading a lockfile in a checkout at another depth than the one where it was written.
//!
//! Its paths are relative, as sysand needs them. One that stands for an absolute path, from an
//! override or a `file:` IRI, then starts with the wrong number of `..`.

use std::path::{Path, PathBuf};

use crate::fetch::{SourceSpec, specs_of};
use crate::fs;
use crate::lockfile::Lockfile;
use crate::model::{Location, Source};
use crate::workspace::Override;

/// Points such sources at their absolute path again. Their digests stay, and are checked as ever.
pub(super) fn restore_fixed_paths(lockfile: &mut Lockfile, overrides: &[Override], root: &Path) {
    for project in &mut lockfile.projects {
        for source in &mut project.sources {
            let Some(locked) = path_of(source) else { continue };
            let mut fixed = Vec::new();
            for iri in &project.identifiers {
                match overrides.iter().find(|given| given.identifiers.contains(iri)) {
                    Some(given) => fixed.extend_from_slice(&given.fixed_places),
                    None if iri.scheme() == "file" => {
                        fixed.extend(specs_of(iri).unwrap_or_default())
                    }
                    None => {}
                }
            }
            let paths: Vec<_> = fixed.iter().filter_map(SourceSpec::path).collect();
            if paths.is_empty() || paths.contains(&locked.as_path()) {
                continue;
            }
            let written = fs::relative(root, locked);
            let below_the_dots = written.trim_start_matches("../");
            if let Some(path) = paths.iter().find(|path| path.ends_with(below_the_dots)) {
                *locked = path.to_path_buf();
            }
        }
    }
}

fn path_of(source: &mut Source) -> Option<&mut PathBuf> {
    match source {
        Source::Editable(path)
        | Source::Archive { location: Location::Path(path), .. }
        | Source::Folder { location: Location::Path(path), .. } => Some(path),
        _ => None,
    }
}
