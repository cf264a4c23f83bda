//! What a command asks of a resolution, and what it gets.

use std::sync::Arc;

use semver::Version;

use crate::index::Refresh;
use crate::model::{Iri, Requirement};
use crate::settings::{Resolution, Settings};
use crate::solve::{Policy, Solution};
use crate::sources::{IndexMobility, IndexMoves, LocalProjects, Sources};

/// What a command asks of a resolution, beyond that the lockfile fits.
#[derive(Debug, Clone, Default)]
pub(crate) struct ResolveRequest {
    pub(crate) upgrade: Upgrade,
    pub(crate) switch_index: bool,
    /// Whether `--exclude-newer` moves pins, and not only new choices.
    pub(crate) excludes_newer_locked: bool,
    /// The version that the one upgraded project is to get.
    pub(crate) precise: Option<Version>,
    /// The usages that the command has just written.
    pub(crate) added: Vec<Requirement>,
    /// Whether to use no cached listing and no catalog.
    pub(crate) revalidates: bool,
}

impl ResolveRequest {
    pub(crate) fn moves_nothing(&self) -> bool {
        matches!(self.upgrade, Upgrade::Nothing) && !self.switch_index
    }

    /// The command, with its flag, that may move the pins of a valid lockfile.
    pub(crate) fn reason_to_move_pins(&self, settings: &Settings) -> Option<&'static str> {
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
        let mut outgrown = Vec::new();
        let roots = locals.roots.iter().filter_map(|root| locals.local(&root.iri));
        for usage in roots.flat_map(|root| &root.usages) {
            if let Ok(used) = locals.requirement(usage)
                && policy
                    .locked_versions
                    .get(&used.iri)
                    .is_some_and(|pins| !pins.iter().any(|pin| used.allows(pin)))
            {
                outgrown.push(used.iri);
            }
        }
        IndexMoves { mobility, only, outgrown }
    }
}

/// Which pins are asked to move.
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
    /// Whether the solver may have used a cached listing or a catalog that can be revalidated.
    pub(crate) may_be_stale: bool,
}
