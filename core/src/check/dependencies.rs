//! Collects a project's direct and indirect dependencies, and the names that they export.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::model::{Iri, Usage};

/// The data about one project that is available without querying an index.
#[derive(Clone)]
pub(super) struct KnownProject {
    pub(super) version: String,
    pub(super) exports: Vec<String>,
    pub(super) usages: Vec<Iri>,
}

#[derive(Default)]
pub(super) struct Dependencies {
    /// The direct dependencies that are known.
    direct: HashMap<Iri, KnownProject>,
    versions: HashMap<Iri, String>,
    exporters: HashMap<String, Exporter>,
    /// A dependency whose exports are not known. Any imported name could come from it.
    pub(super) unknown: Option<Iri>,
}

pub(super) struct Exporter {
    pub(super) iri: Iri,
    pub(super) version: String,
    pub(super) is_direct: bool,
}

impl Dependencies {
    /// `is_own` recognizes the project itself, which a cycle of dependencies can lead back to.
    pub(super) fn of(
        usages: &[Usage],
        is_own: impl Fn(&Iri) -> bool,
        look_up: impl Fn(&Iri) -> Option<KnownProject>,
    ) -> Self {
        let mut dependencies = Self::default();
        let mut pending: VecDeque<_> =
            usages.iter().filter_map(|usage| Some((usage.iri().ok()?, true))).collect();
        let mut seen = HashSet::new();
        while let Some((iri, is_direct)) = pending.pop_front() {
            if is_own(&iri) || !seen.insert(iri.clone()) {
                continue;
            }
            let Some(known) = look_up(&iri) else {
                dependencies.unknown.get_or_insert(iri);
                continue;
            };
            for name in &known.exports {
                let exporter =
                    || Exporter { iri: iri.clone(), version: known.version.clone(), is_direct };
                dependencies.exporters.entry(name.clone()).or_insert_with(exporter);
            }
            dependencies.versions.insert(iri.clone(), known.version.clone());
            pending.extend(known.usages.iter().map(|dependency| (dependency.clone(), false)));
            if is_direct {
                dependencies.direct.insert(iri, known);
            }
        }
        dependencies
    }

    /// Returns the project that exports `name`. Of several, returns the most direct dependency.
    pub(super) fn exporter(&self, name: &str) -> Option<&Exporter> {
        self.exporters.get(name)
    }

    pub(super) fn version_of(&self, usage: &Iri) -> Option<&str> {
        self.direct.get(usage).map(|known| known.version.as_str())
    }

    /// Like [`Self::version_of`], but also for an indirect dependency.
    pub(super) fn version_at_any_depth(&self, dependency: &Iri) -> Option<&str> {
        self.versions.get(dependency).map(String::as_str)
    }

    pub(super) fn exported_names(&self) -> impl Iterator<Item = &str> {
        self.exporters.keys().map(String::as_str)
    }

    pub(super) fn exports_of(&self, usage: &Iri) -> &[String] {
        self.direct.get(usage).map_or(&[], |known| &known.exports)
    }
}
