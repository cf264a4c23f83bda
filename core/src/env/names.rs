//! The names of the directories in `.sysand/lib/`.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::digest::Digest;
use crate::lockfile::LockedProject;
use crate::model::RelPath;

pub(super) const LIB: &str = "lib";

/// The name of a directory directly in `lib/`: the only kind of place that Kerpin replaces or deletes.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct LibDirectory(RelPath);

impl TryFrom<String> for LibDirectory {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let path = RelPath::parse(&name).ok().filter(|path| !path.as_str().contains('/'));
        path.map(Self).ok_or("not the name of one directory")
    }
}

impl LibDirectory {
    /// The slot that a `path` of `env.toml` names, if it names one.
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

    /// A readable name that is not `taken`, whatever the case.
    pub(super) fn choose(project: &LockedProject, taken: &HashSet<String>) -> Self {
        let stem = match project.identifiers.iter().find_map(|iri| iri.names()) {
            Some((publisher, name)) => format!("{publisher}-{name}"),
            None => slug(&project.name.to_lowercase(), ""),
        };
        let version = slug(&project.version, ".+");
        let mark = |round: u32| {
            Digest::of(format!("{} {} {round}", project.label(), project.version)).hex()
        };
        let marked = (0..).map(|round| format!("{stem}_{version}_{}", &mark(round)[..8]));
        std::iter::once(format!("{stem}_{version}"))
            .chain(marked)
            .filter_map(|name| Self::try_from(name).ok())
            .find(|slot| !taken.contains(&slot.folded()))
            .unwrap_or_else(|| Self(RelPath::known("project")))
    }
}

/// Letters, digits and `kept`, with hyphens for the rest; short, for Windows' limit on paths.
fn slug(text: &str, kept: &str) -> String {
    let words = text
        .split(|c: char| !c.is_ascii_alphanumeric() && !kept.contains(c))
        .filter(|word| !word.is_empty());
    let slug: String = words.collect::<Vec<_>>().join("-").chars().take(60).collect();
    if slug.is_empty() { "project".to_owned() } else { slug }
}
