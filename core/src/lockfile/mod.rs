//! `sysand-lock.toml`: reading it, checking its constraints, and writing it.

mod change;
mod constraints;
mod graph;
mod local_names;
mod pins;
mod read;
mod rewrite;
#[cfg(test)]
mod tests;
mod write;

pub use change::Change;
pub(crate) use constraints::{ManifestConstraints, meets};
pub use graph::Graph;
pub(crate) use local_names::Respelling;
pub(crate) use pins::{changed_at_url, pins_the_same};
pub(crate) use read::LockfileState;

use std::collections::{BTreeSet, HashMap};

use semver::Version;

use crate::model::{Constraint, Iri, Project, Requirement, Source, Usage, standard};
use crate::{Error, ErrorKind, Result, Unsolvable};

pub(crate) const LOCK_FILE: &str = "sysand-lock.toml";
/// The version of a new lockfile. sysand 0.2.1 reads no other version.
const LOCK_VERSION: &str = "0.5";
/// The versions that are used as they are. A lockfile keeps its version when it is rewritten.
const CURRENT_VERSIONS: [&str; 2] = [LOCK_VERSION, "0.6"];

/// The contents of `sysand-lock.toml`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lockfile {
    /// Every project, the user's own included.
    pub projects: Vec<LockedProject>,
}

/// One `[[project]]` of a lockfile.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LockedProject {
    /// The name in the project's manifest.
    pub name: String,
    /// The publisher in its manifest, if the lockfile records one.
    pub publisher: Option<String>,
    /// As the lockfile spells it; the user's own project need not use semver.
    pub version: String,
    /// The top-level names that it declares.
    pub exports: Vec<String>,
    /// Empty for a root that nothing uses.
    pub identifiers: Vec<Iri>,
    /// The projects that it uses, each an identifier of another entry.
    pub usages: Vec<Iri>,
    /// Empty for a standard library that modelling tools supply.
    pub sources: Vec<Source>,
    /// The usages that have a version constraint. `None` if the entry does not record them.
    pub(crate) constraints: Option<Vec<Requirement>>,
    /// An optional key of lockfile 0.6. Kerpin keeps it up to date where it finds it, and adds none.
    pub(crate) metamodel: Option<String>,
}

impl LockedProject {
    /// The name to show: the first identifier, or else the project's own name.
    pub fn label(&self) -> &str {
        self.identifiers.first().map_or(&self.name, Iri::short)
    }

    /// The version, if it is valid semver.
    pub fn semver(&self) -> Option<Version> {
        Version::parse(&self.version).ok()
    }

    /// Whether it is used in place, and not copied into `.sysand/`.
    pub fn is_editable(&self) -> bool {
        matches!(self.sources.first(), Some(Source::Editable(_)))
    }

    /// The entry for `project`, whose usages are locked under the IRIs in `usages`.
    pub(crate) fn new(project: Project, identifiers: Vec<Iri>, usages: Vec<Iri>) -> Self {
        let Project { name, publisher, version, exports, usages: written, source } = project;
        let sources = source.into_iter().collect();
        let mut entry = Self {
            name,
            publisher,
            version,
            exports,
            identifiers,
            usages,
            sources,
            constraints: None,
            metamodel: None,
        };
        entry.record_constraints(&written);
        entry
    }

    /// The project as it is locked, with `constraints` on its usages.
    pub(crate) fn as_project(&self, constraints: &[Requirement]) -> Project {
        let usage = |iri: &Iri, constraint: Option<&Constraint>| Usage::Resource {
            resource: iri.to_string(),
            constraint: constraint.map(ToString::to_string),
        };
        let mut usages: Vec<_> = self.usages.iter().map(|iri| usage(iri, None)).collect();
        usages.extend(constraints.iter().map(|it| usage(&it.iri, it.constraint.as_ref())));
        Project {
            name: self.name.clone(),
            publisher: self.publisher.clone(),
            version: self.version.clone(),
            exports: self.exports.clone(),
            usages,
            source: self.sources.first().cloned(),
        }
    }

    /// Takes over what `old` says in another way only: the order of its lists, and a `publisher`
    /// that sysand 0.1.0 left out.
    pub(crate) fn keep_spelling_of(&mut self, old: &Self) {
        keep_order(&mut self.exports, &old.exports);
        keep_order(&mut self.identifiers, &old.identifiers);
        keep_order(&mut self.usages, &old.usages);
        if old.publisher.is_none() && self.name == old.name && self.version == old.version {
            self.publisher = None;
        }
    }

    /// Whether it is locked as one of the standard libraries.
    pub(crate) fn is_standard(&self) -> bool {
        self.identifiers
            .iter()
            .any(|iri| iri.is_standard_library() && standard::listed_spelling(iri.clone()) == *iri)
    }
}

#[cfg(test)]
impl LockedProject {
    /// An entry for `iri` with no usages and no source.
    pub(crate) fn example(iri: &str, version: &str) -> Self {
        Self {
            name: iri.rsplit(['/', ':']).next().unwrap().to_owned(),
            publisher: None,
            version: version.to_owned(),
            exports: Vec::new(),
            identifiers: vec![Iri::from_argument(iri).unwrap()],
            usages: Vec::new(),
            sources: Vec::new(),
            constraints: None,
            metamodel: None,
        }
    }
}

impl Lockfile {
    /// Puts the projects in the file's order, and refuses two that export one symbol.
    pub(crate) fn new(mut projects: Vec<LockedProject>) -> Result<Self> {
        projects.sort_by(|a, b| {
            let left = (&a.name, &a.exports, &a.identifiers, &a.version);
            left.cmp(&(&b.name, &b.exports, &b.identifiers, &b.version))
        });
        let clashes = clashing_exports(&projects);
        if clashes.is_empty() {
            return Ok(Self { projects });
        }
        Err(Error::new(
            ErrorKind::Unsolvable(Unsolvable::DuplicateExport),
            "two projects export the same symbol, so a model could not tell them apart",
        )
        .listing(clashes)
        .hint("drop one of them, or constrain it to a version that does not export the symbol")
        .hint("`kerpin update PROJECT --precise VERSION` moves a locked project to such a version"))
    }

    /// Every project but a root that nothing uses.
    pub fn dependencies(&self) -> impl Iterator<Item = &LockedProject> {
        self.projects.iter().filter(|project| !project.identifiers.is_empty())
    }

    /// The position of each project, by each of its identifiers.
    pub fn positions(&self) -> HashMap<&Iri, usize> {
        let numbered = self.projects.iter().enumerate();
        numbered.flat_map(|(at, it)| it.identifiers.iter().map(move |iri| (iri, at))).collect()
    }
}

fn keep_order<T: Ord + Clone>(new: &mut Vec<T>, old: &[T]) {
    if new.iter().collect::<BTreeSet<_>>() == old.iter().collect() {
        *new = old.to_vec();
    }
}

/// A sentence for each symbol that two of `projects` export.
fn clashing_exports(projects: &[LockedProject]) -> Vec<String> {
    let mut exporters = HashMap::new();
    let mut clashes = Vec::new();
    for project in projects {
        for symbol in &project.exports {
            if let Some(other) = exporters.insert(symbol, project) {
                let named = |it: &LockedProject| format!("{} {}", it.label(), it.version);
                clashes.push(format!(
                    "{} and {} both export `{symbol}`",
                    named(other),
                    named(project)
                ));
            }
        }
    }
    clashes
}
