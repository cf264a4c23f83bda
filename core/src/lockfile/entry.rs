//! One entry of a lockfile, and what it pins.

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;
use semver::Version;

use crate::fetch::{SourceSpec, specs_of};
use crate::index::{ARCHIVE_FILE, IndexUrl, LockedRelease, path_in_index};
use crate::model::{
    Constraint, Iri, Location, Project, Requirement, Source, Usage, solver_version, standard,
};
use crate::sources::{Home, Pin, PinnedFiles};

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
    /// The name of the custom index that it is locked from, which its source does not show.
    pub(crate) custom_index: Option<String>,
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
            custom_index: None,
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

    /// The IRI that indexes list it under. A root that nothing uses has none.
    pub(crate) fn listed_iri(&self) -> Option<Iri> {
        self.identifiers.first().cloned().map(standard::listed_spelling)
    }

    /// Whether it is locked as one of the standard libraries.
    pub(crate) fn is_standard(&self) -> bool {
        self.identifiers
            .iter()
            .any(|iri| iri.is_standard_library() && standard::listed_spelling(iri.clone()) == *iri)
    }

    /// Records the constraints among `usages`, if this kind of entry has the key.
    pub(crate) fn record_constraints(&mut self, usages: &[Usage]) {
        self.constraints = self.takes_constraints().then(|| constraints_of(usages));
    }

    pub(super) fn without_constraints(&self) -> Self {
        Self { constraints: None, ..self.clone() }
    }

    /// Whether sysand or an earlier Kerpin wrote the entry without its constraints.
    pub(crate) fn lacks_constraints(&self) -> bool {
        self.constraints.is_none() && self.takes_constraints()
    }

    /// A project that is used in place has no key, because its own manifest is always read.
    fn takes_constraints(&self) -> bool {
        !self.usages.is_empty() && !self.sources.is_empty() && !self.is_editable()
    }

    /// The version by which the solver would check constraints on it.
    pub(crate) fn solver_version(&self) -> Option<Version> {
        solver_version(&self.version, self.sources.first()).ok()
    }

    /// `None` unless it comes from an index or from its own URL.
    pub(crate) fn pinned_release(&self) -> Option<Pin> {
        let version = self.semver()?;
        if let (Some(name), Some(source)) = (&self.custom_index, self.sources.first()) {
            let home = Home::Index(IndexUrl::custom(name));
            return Some(Pin {
                version,
                files: PinnedFiles::of(source),
                home,
                is_from_tree: false,
            });
        }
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
        let (SourceSpec::Archive(location) | SourceSpec::Directory(location)) = place else {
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
            _ if self.custom_index.is_some() => true,
            Source::Archive { in_tree_index: true, location: Location::Url(_), .. } => true,
            _ => source.location().is_some_and(|location| self.path_in_index(location).is_some()),
        }
    }
}

fn keep_order<T: Ord + Clone>(new: &mut Vec<T>, old: &[T]) {
    if new.iter().collect::<BTreeSet<_>>() == old.iter().collect() {
        *new = old.to_vec();
    }
}

/// The requirements among `usages` that have a constraint, sorted.
pub(super) fn constraints_of(usages: &[Usage]) -> Vec<Requirement> {
    let mut constraints: Vec<_> = usages.iter().filter_map(|it| it.requirement().ok()).collect();
    constraints.retain(|requirement| requirement.constraint.is_some());
    constraints.sort_by(|a, b| (&a.iri, constraint_text(a)).cmp(&(&b.iri, constraint_text(b))));
    constraints.dedup();
    constraints
}

pub(super) fn constraint_text(requirement: &Requirement) -> &str {
    requirement.constraint.as_ref().map_or("", Constraint::as_str)
}

/// For an `index_kpar` whose directory is not named after any locked identifier.
fn guessed_tree_index(source: &Source) -> Option<Home> {
    let Source::Archive { in_tree_index: true, location: Location::Url(url), .. } = source else {
        return None;
    };
    IndexUrl::web(url.join("../../../").ok()?.as_str()).ok().map(Home::Index)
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
            custom_index: None,
        }
    }
}
