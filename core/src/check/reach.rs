//! The projects that one project can import from, and the names that each exports.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::model::{Iri, Usage};

/// What is known of one project without asking an index.
#[derive(Clone)]
pub(super) struct Known {
    pub(super) version: String,
    pub(super) exports: Vec<String>,
    pub(super) usages: Vec<Iri>,
}

pub(super) struct Reach {
    /// By each of the project's own usages that is known.
    direct: HashMap<Iri, Known>,
    exporters: HashMap<String, Exporter>,
    /// A usage that is not known, so that any name might come from it.
    pub(super) unknown: Option<Iri>,
}

pub(super) struct Exporter {
    pub(super) iri: Iri,
    pub(super) version: String,
    pub(super) is_direct: bool,
}

impl Reach {
    pub(super) fn of(usages: &[Usage], look_up: impl Fn(&Iri) -> Option<Known>) -> Self {
        let mut reach = Self { direct: HashMap::new(), exporters: HashMap::new(), unknown: None };
        let mut pending: VecDeque<_> =
            usages.iter().filter_map(|usage| Some((usage.iri().ok()?, true))).collect();
        let mut seen = HashSet::new();
        while let Some((iri, is_direct)) = pending.pop_front() {
            if !seen.insert(iri.clone()) {
                continue;
            }
            let Some(known) = look_up(&iri) else {
                reach.unknown.get_or_insert(iri);
                continue;
            };
            for name in &known.exports {
                let exporter =
                    || Exporter { iri: iri.clone(), version: known.version.clone(), is_direct };
                reach.exporters.entry(name.clone()).or_insert_with(exporter);
            }
            pending.extend(known.usages.iter().map(|used| (used.clone(), false)));
            if is_direct {
                reach.direct.insert(iri, known);
            }
        }
        reach
    }

    /// The nearest project that exports `name`.
    pub(super) fn exporter(&self, name: &str) -> Option<&Exporter> {
        self.exporters.get(name)
    }

    pub(super) fn version_of(&self, usage: &Iri) -> Option<&str> {
        self.direct.get(usage).map(|known| known.version.as_str())
    }

    pub(super) fn exports_of(&self, usage: &Iri) -> &[String] {
        self.direct.get(usage).map_or(&[], |known| &known.exports)
    }
}
