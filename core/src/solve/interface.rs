//! What the solver needs to know, and what it gives back.

use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;

use crate::Result;
use crate::model::{Iri, Release, Requirement};

/// The solver's only source of facts. It is asked the same things more than once and from
/// several tasks, so it remembers what was costly to learn.
#[async_trait]
pub(crate) trait PackageProvider: Send + Sync {
    /// The releases of a project, newest first, or `None` if it exists nowhere.
    async fn releases(&self, iri: &Iri) -> Result<Option<Arc<[Release]>>>;

    /// What one release needs.
    async fn needs(&self, iri: &Iri, version: &Version) -> Result<ReleaseNeeds>;

    /// A release is likely to be chosen, so whatever follows the solve can start on it in the
    /// background.
    fn prepare(self: Arc<Self>, _iri: Iri, _version: Version) {}

    /// Whether its answers may all be ready at once, so that asking ahead would be of no use.
    fn may_be_in_memory(&self) -> bool {
        false
    }

    /// Hears, in a sentence, what a solve that runs for seconds is held up by.
    fn struggling(&self, _sentence: &str) {}
}

/// What a release requires, or why it cannot be chosen.
#[derive(Debug, Clone)]
pub(crate) enum ReleaseNeeds {
    /// Its requirements.
    These(Vec<Requirement>),
    /// The release can never be used. The text continues "… cannot be used: ".
    Unusable(String),
}

/// A project that must be in the solution, and the name to call it by.
#[derive(Debug, Clone)]
pub(crate) struct Root {
    /// How the provider knows it.
    pub iri: Iri,
    /// How a report names it.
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
    /// Sorted by IRI, the roots included.
    pub chosen: Vec<Chosen>,
    /// A sentence for each release that was passed over as unusable.
    pub passed_over: Vec<String>,
}

impl Solution {
    pub(crate) fn get(&self, iri: &Iri) -> Option<&Chosen> {
        let position = self.chosen.binary_search_by(|chosen| chosen.iri.cmp(iri));
        self.chosen.get(position.ok()?)
    }

    /// Whether any chosen release uses `iri`.
    pub(crate) fn uses(&self, iri: &Iri) -> bool {
        self.chosen.iter().flat_map(|chosen| &chosen.requirements).any(|used| used.iri == *iri)
    }
}
