//! Defines the solver's input and output.

use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;

use crate::Result;
use crate::model::{Iri, Release, Requirement};

/// The solver's only source of data. Several tasks may repeat the same query, so an implementation
/// should cache expensive results.
#[async_trait]
pub(crate) trait PackageProvider: Send + Sync {
    /// Returns the releases of a project, newest first, or `None` if the project is not found.
    async fn releases(&self, iri: &Iri) -> Result<Option<Arc<[Release]>>>;

    /// Returns the dependencies of one release.
    async fn dependencies(&self, iri: &Iri, version: &Version) -> Result<ReleaseDependencies>;

    /// Signals that a release is likely to be chosen, so that the provider can start fetching its
    /// lockfile data in the background.
    fn prepare(self: Arc<Self>, _iri: Iri, _version: Version) {}

    /// Whether all the provider's data may be in memory, which would make prefetching useless.
    fn may_be_in_memory(&self) -> bool {
        false
    }

    /// Receives a progress message that explains why a solve is slow.
    fn report_slow_solve(&self, _message: &str) {}
}

/// The dependencies of a release, or the reason why the release cannot be chosen.
#[derive(Debug, Clone)]
pub(crate) enum ReleaseDependencies {
    Requirements(Vec<Requirement>),
    /// The release can never be used. The text continues "… cannot be used: ".
    Unusable(String),
}

/// A project that must be in the solution.
#[derive(Debug, Clone)]
pub(crate) struct Root {
    /// The IRI under which the provider finds the project.
    pub iri: Iri,
    /// The project's name in reports.
    pub name: String,
}

#[derive(Debug, Clone)]
pub(crate) struct Chosen {
    pub iri: Iri,
    pub release: Release,
    pub requirements: Vec<Requirement>,
}

#[derive(Debug, Clone)]
pub(crate) struct Solution {
    /// The chosen releases, including the roots, sorted by IRI.
    pub chosen: Vec<Chosen>,
    /// A warning for each release that was skipped because it is unusable.
    pub skip_warnings: Vec<String>,
}

impl Solution {
    pub(crate) fn get(&self, iri: &Iri) -> Option<&Chosen> {
        let position = self.chosen.binary_search_by(|chosen| chosen.iri.cmp(iri));
        self.chosen.get(position.ok()?)
    }

    /// Whether any chosen release depends on `iri`.
    pub(crate) fn has_dependent_of(&self, iri: &Iri) -> bool {
        self.chosen
            .iter()
            .flat_map(|chosen| &chosen.requirements)
            .any(|dependency| dependency.iri == *iri)
    }
}
