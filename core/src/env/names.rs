//! Chooses and validates the names of the directories in `.sysand/lib/`.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::digest::Digest;
use crate::lockfile::LockedProject;
use crate::model::RelPath;

pub(super) const LIB: &str = "lib";

/// The name of a direct subdirectory of `lib/`. Kerpin replaces or deletes no other directories.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct LibDirectory(RelPath);

impl TryFrom<String> for LibDirectory {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let path = RelPath::parse(&name).ok().filter(|path| !path.as_str().contains('/'));
        path.map(Self).ok_or("expected a directory name without a path")
    }
}

impl LibDirectory {
    /// Parses a `path` from `env.toml`. Returns `None` unless the path has the form `lib/NAME`.
    pub(super) fn from_path(path: &str) -> Option<Self> {
        let path = RelPath::parse(path).ok()?;
        path.as_str().strip_prefix(LIB)?.strip_prefix('/')?.to_owned().try_into().ok()
    }

    pub(super) fn to_path(&self) -> String {
        format!("{LIB}/{}", self.0)
    }

    pub(super) fn as_str(&self) -> &str {
        self.0.as_str()
    }

    pub(super) fn folded(&self) -> String {
        self.0.folded()
    }

    /// Chooses a readable name that is not in `taken`, ignoring case.
    pub(super) fn choose(project: &LockedProject, taken: &HashSet<String>) -> Self {
        let stem = directory_stem(project);
        let version = slug(&project.version, ".+");
        let hash = |attempt: u32| {
            Digest::of(format!("{} {} {attempt}", project.label(), project.version)).hex()
        };
        let with_hash = (0..).map(|attempt| format!("{stem}_{version}_{}", &hash(attempt)[..8]));
        std::iter::once(format!("{stem}_{version}"))
            .chain(with_hash)
            .filter_map(|name| Self::try_from(name).ok())
            .find(|lib_dir| !taken.contains(&lib_dir.folded()))
            .unwrap_or_else(|| Self(RelPath::known("project")))
    }
}

/// Returns the part of a directory's name that says which project it has, such as `acme-units`.
pub(crate) fn directory_stem(project: &LockedProject) -> String {
    match project.identifiers.iter().find_map(|iri| iri.names()) {
        Some((publisher, name)) => format!("{publisher}-{name}"),
        None => slug(&project.name.to_lowercase(), ""),
    }
}

/// Keeps the ASCII letters, the digits and the characters in `kept`, and replaces everything else
/// with hyphens. The result is truncated, because Windows limits the length of a path.
fn slug(text: &str, kept: &str) -> String {
    let words = text
        .split(|c: char| !c.is_ascii_alphanumeric() && !kept.contains(c))
        .filter(|word| !word.is_empty());
    let slug: String = words.collect::<Vec<_>>().join("-").chars().take(60).collect();
    if slug.is_empty() { "project".to_owned() } else { slug }
}
