//! Defines the options that a command passes to the resolver, and the result of a solve.

use std::sync::Arc;

use semver::Version;

use crate::index::Refresh;
use crate::model::{Iri, Requirement};
use crate::settings::{Resolution, Settings};
use crate::solve::{Policy, Solution};
use crate::sources::{IndexMobility, IndexMoves, LocalProjects, Sources};

/// What a command requires of a resolution, in addition to a valid lockfile.
#[derive(Debug, Clone, Default)]
pub(crate) struct ResolveRequest {
    pub(crate) upgrade: Upgrade,
    pub(crate) switch_index: bool,
    /// Whether `--exclude-newer` applies to locked versions as well as to new choices.
    pub(crate) excludes_newer_locked: bool,
    /// The exact version to choose for the single upgraded project.
    pub(crate) precise: Option<Version>,
    /// The dependencies that the command has just added.
    pub(crate) added: Vec<Requirement>,
    /// The position of the member whose dependencies the command edits.
    pub(crate) edited_member: Option<usize>,
    /// Whether the command gives a source for the added project. That source is not saved yet.
    pub(crate) has_new_source: bool,
    /// Whether to revalidate all cached index data, and ignore catalogs.
    pub(crate) revalidates: bool,
}

impl ResolveRequest {
    pub(crate) fn keeps_all_pins(&self) -> bool {
        matches!(self.upgrade, Upgrade::Nothing) && !self.switch_index
    }

    /// Returns the command and flag that may change a valid lockfile, if this request has one.
    pub(crate) fn command_that_changes_pins(&self, settings: &Settings) -> Option<&'static str> {
        if !matches!(self.upgrade, Upgrade::Nothing) {
            Some("update")
        } else if self.switch_index {
            Some("lock --switch-index")
        } else if self.excludes_newer_locked {
            Some("lock --exclude-newer WHEN")
        } else if settings.resolution == Resolution::Lowest {
            Some("lock --resolution lowest")
        } else {
            None
        }
    }

    pub(crate) fn refresh(&self) -> Refresh {
        if self.precise.is_some() || self.switch_index || self.revalidates {
            return Refresh::Everything;
        }
        match &self.upgrade {
            Upgrade::Nothing => {
                Refresh::Projects(self.added.iter().map(|added| added.iri.clone()).collect())
            }
            Upgrade::These(iris) => Refresh::Catalog(iris.clone()),
            Upgrade::Everything => Refresh::Catalog(Vec::new()),
        }
    }

    pub(crate) fn moves(&self, locals: &LocalProjects, policy: &Policy) -> IndexMoves {
        let mobility = match (&self.upgrade, self.switch_index) {
            (Upgrade::Nothing, false) => IndexMobility::Stay,
            (Upgrade::Nothing, true) => IndexMobility::SameFiles,
            (_, false) => IndexMobility::Ahead,
            (_, true) => IndexMobility::Anywhere,
        };
        let only = match &self.upgrade {
            Upgrade::These(iris) => Some(iris.iter().map(|iri| locals.key(iri)).collect()),
            Upgrade::Nothing | Upgrade::Everything => None,
        };
        let mut excluded_pins = Vec::new();
        let roots = locals.roots.iter().filter_map(|root| locals.local(&root.iri));
        for usage in roots.flat_map(|root| &root.usages) {
            if let Ok(requirement) = locals.requirement(usage)
                && policy
                    .locked_versions
                    .get(&requirement.iri)
                    .is_some_and(|pins| !pins.iter().any(|pin| requirement.allows(pin)))
            {
                excluded_pins.push(requirement.iri);
            }
        }
        IndexMoves { mobility, only, excluded_pins }
    }
}

/// The locked projects to upgrade.
#[derive(Debug, Clone, Default)]
pub(crate) enum Upgrade {
    #[default]
    Nothing,
    These(Vec<Iri>),
    Everything,
}

pub(crate) struct Solved {
    pub(crate) sources: Arc<Sources>,
    pub(crate) solution: Solution,
    pub(crate) policy: Policy,
    /// Whether the solver may have used a catalog, or cached index data that can be revalidated.
    pub(crate) may_be_stale: bool,
}
