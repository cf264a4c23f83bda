//! Defines a lockfile entry, and derives the pinned release and origin index from the entry.

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;
use semver::Version;

use crate::fetch::{SourceSpec, specs_of};
use crate::index::{ARCHIVE_FILE, IndexUrl, LockedRelease, path_in_index};
use crate::model::{
    Constraint, Iri, Location, Project, Requirement, Source, Usage, solver_version, standard,
};
use crate::sources::{Pin, PinOrigin, PinnedFiles};
use crate::workspace::Config;

/// One `[[project]]` of a lockfile.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LockedProject {
    /// The name in the project's manifest.
    pub name: String,
    /// The publisher in the project's manifest, if the lockfile records it.
    pub publisher: Option<String>,
    /// The version as written in the lockfile. The user's own project does not have to use semver.
    pub version: String,
    /// The top-level names that the project declares.
    pub exports: Vec<String>,
    /// The project's IRIs. The list is empty for a root project that has no dependents.
    pub identifiers: Vec<Iri>,
    /// The project's dependencies. Each IRI is an identifier of another entry.
    pub usages: Vec<Iri>,
    /// Where the project's files are. The list is empty for a standard library that modelling tools
    /// supply.
    pub sources: Vec<Source>,
    /// The dependencies that have a version constraint, or `None` if they are not recorded.
    pub(crate) constraints: Option<Vec<Requirement>>,
    /// An optional key of lockfile 0.6. Kerpin updates an existing value, but never adds the key.
    pub(crate) metamodel: Option<String>,
    /// The name of the custom index that the project is locked from. The source does not reveal it.
    pub(crate) custom_index: Option<String>,
}

impl LockedProject {
    /// Returns the name to display: the first identifier, or else the project's own name.
    pub fn label(&self) -> &str {
        self.identifiers.first().map_or(&self.name, Iri::short)
    }

    /// Returns the version, if it is valid semver.
    pub fn semver(&self) -> Option<Version> {
        Version::parse(&self.version).ok()
    }

    /// Whether the project is used in place, instead of being copied into `.sysand/`.
    pub fn is_editable(&self) -> bool {
        matches!(self.sources.first(), Some(Source::Editable(_)))
    }

    /// Creates the entry for `project`. Its dependencies are locked under the IRIs in `usages`.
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

    /// Converts the entry to a project, with `constraints` on its dependencies.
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

    /// Copies insignificant details from `old`, to avoid needless changes to the file. These are
    /// the order of each list, and a missing `publisher`, which sysand 0.1.0 did not write.
    pub(crate) fn keep_formatting_of(&mut self, old: &Self) {
        keep_order(&mut self.exports, &old.exports);
        keep_order(&mut self.identifiers, &old.identifiers);
        keep_order(&mut self.usages, &old.usages);
        if old.publisher.is_none() && self.name == old.name && self.version == old.version {
            self.publisher = None;
        }
    }

    /// Returns the IRI that indexes list the project under. A root without dependents has no IRI.
    pub(crate) fn listed_iri(&self) -> Option<Iri> {
        self.identifiers.first().cloned().map(standard::canonical_iri)
    }

    /// Returns the `pkg:sysand` IRI that an editable project has by its publisher and name. The
    /// lockfile records that IRI only if another project depends on it.
    pub(crate) fn own_iri(&self) -> Option<Iri> {
        if !self.is_editable() {
            return None;
        }
        Iri::from_names(self.publisher.as_deref()?, &self.name)
    }

    /// Like [`Self::label`], but includes the publisher of a project that has no identifier.
    pub(super) fn qualified_label(&self) -> String {
        match self.own_iri() {
            Some(iri) if self.identifiers.is_empty() => iri.short().to_owned(),
            _ => self.label().to_owned(),
        }
    }

    /// Whether the project is locked to a copy that `kerpin patch` made.
    pub(crate) fn is_patched(&self, config: &Config) -> bool {
        let patch = || config.override_of(&self.identifiers)?.patch_directory();
        matches!(self.sources.first(), Some(Source::Editable(directory)) if patch() == Some(directory))
    }

    /// Whether the project is locked as a standard library.
    pub(crate) fn is_standard(&self) -> bool {
        self.identifiers
            .iter()
            .any(|iri| iri.is_standard_library() && standard::canonical_iri(iri.clone()) == *iri)
    }

    /// Records the constraints in `usages`, if this kind of entry stores constraints.
    pub(crate) fn record_constraints(&mut self, usages: &[Usage]) {
        self.constraints = self.stores_constraints().then(|| constraints_of(usages));
    }

    pub(super) fn without_constraints(&self) -> Self {
        Self { constraints: None, ..self.clone() }
    }

    /// Whether sysand or an earlier Kerpin wrote the entry without its constraints.
    pub(crate) fn lacks_constraints(&self) -> bool {
        self.constraints.is_none() && self.stores_constraints()
    }

    /// Whether this kind of entry stores constraints. An editable project does not, because its
    /// manifest is always read.
    fn stores_constraints(&self) -> bool {
        !self.usages.is_empty() && !self.sources.is_empty() && !self.is_editable()
    }

    /// Returns the version that the solver compares with constraints on this project.
    pub(crate) fn solver_version(&self) -> Option<Version> {
        solver_version(&self.version, self.sources.first()).ok()
    }

    /// Returns the project's pin, or `None` unless it comes from an index or from its own URL.
    pub(crate) fn pinned_release(&self) -> Option<Pin> {
        let version = self.semver()?;
        if let (Some(name), Some(source)) = (&self.custom_index, self.sources.first()) {
            let origin = PinOrigin::Index(IndexUrl::custom(name));
            return Some(Pin {
                version,
                files: PinnedFiles::of(source),
                origin,
                is_from_tree: false,
            });
        }
        self.sources.iter().find_map(|source| {
            let origin =
                self.infer_origin(&SourceSpec::of(source)).or_else(|| guess_tree_index(source))?;
            let path = source.location().and_then(|location| self.path_in_index(location));
            let is_from_tree = path.is_some_and(|path| path.ends_with(ARCHIVE_FILE))
                || matches!(source, Source::Archive { in_tree_index: true, .. });
            Some(Pin {
                version: version.clone(),
                files: PinnedFiles::of(source),
                origin,
                is_from_tree,
            })
        })
    }

    /// Infers the project's origin from the URL or path of `spec`. The lockfile format has no key
    /// for the origin index.
    pub(super) fn infer_origin(&self, spec: &SourceSpec) -> Option<PinOrigin> {
        let is_named_by = |iri: &Iri| specs_of(iri).is_ok_and(|specs| specs.contains(spec));
        if spec.path().is_none() && self.identifiers.iter().any(is_named_by) {
            return Some(PinOrigin::OwnUrl);
        }
        let (SourceSpec::Archive(location) | SourceSpec::Directory(location)) = spec else {
            return None;
        };
        let path = self.path_in_index(location)?;
        IndexUrl::from_file_location(location, &path).map(PinOrigin::Index)
    }

    /// Returns the suffix of `location` that matches the path of this release in an index, if any.
    fn path_in_index(&self, location: &Location) -> Option<String> {
        let decoded = percent_decode_str(&location.to_string()).decode_utf8_lossy().into_owned();
        path_in_index(&LockedRelease {
            iris: self.identifiers.iter().flat_map(standard::spellings).collect(),
            version: &self.version,
            location: decoded.replace('\\', "/"),
        })
    }

    /// Whether `source` has the path that an index would use for this release.
    ///
    /// The lockfile does not record that a source is in a legacy or local index. The path
    /// distinguishes such a source from an override that has since been removed.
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

/// Returns the requirements in `usages` that have a constraint, sorted.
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

/// Guesses the index of an `index_kpar` whose directory does not match any locked identifier.
fn guess_tree_index(source: &Source) -> Option<PinOrigin> {
    let Source::Archive { in_tree_index: true, location: Location::Url(url), .. } = source else {
        return None;
    };
    IndexUrl::web(url.join("../../../").ok()?.as_str()).ok().map(PinOrigin::Index)
}

#[cfg(test)]
impl LockedProject {
    /// Creates an entry for `iri` with no dependencies and no source.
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
