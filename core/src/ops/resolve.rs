//! From manifests and pins to a solution.

use std::collections::HashMap;
use std::sync::Arc;

use semver::Version;

use super::context::WorkspaceContext;
use super::unsolvable;
use super::upgrade::{self, Upgrade};
use crate::index::Refresh;
use crate::lockfile::{LockedProject, Lockfile, LockfileState};
use crate::model::{Iri, Requirement, Source, standard};
use crate::solve::{self, Chosen, Policy, Resolution, Solution};
use crate::sources::{HeldPins, IndexMobility, IndexMoves, Indexes, LocalProjects, Sources};
use crate::{ErrorKind, Result, tasks};

/// What a command asks of a resolution, beyond that the lockfile fits.
#[derive(Debug, Clone, Default)]
pub(super) struct ResolveRequest {
    pub(super) upgrade: Upgrade,
    pub(super) switch_index: bool,
    /// The version that the one upgraded project is to get.
    pub(super) precise: Option<Version>,
    /// The usages that the command has just written.
    pub(super) added: Vec<Requirement>,
}

impl ResolveRequest {
    pub(super) fn moves_nothing(&self) -> bool {
        matches!(self.upgrade, Upgrade::Nothing) && !self.switch_index
    }

    fn refresh(&self) -> Refresh {
        if !self.moves_nothing() {
            return Refresh::Everything;
        }
        Refresh::Projects(self.added.iter().map(|added| added.iri.clone()).collect())
    }

    fn moves(&self, locals: &LocalProjects, policy: &Policy) -> IndexMoves {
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
                    .pins
                    .get(&used.iri)
                    .is_some_and(|pins| !pins.iter().any(|pin| used.allows(pin)))
            {
                outgrown.push(used.iri);
            }
        }
        IndexMoves { mobility, only, outgrown }
    }
}

pub(super) struct Solved {
    pub(super) sources: Arc<Sources>,
    pub(super) solution: Solution,
    pub(super) policy: Policy,
}

impl WorkspaceContext<'_> {
    pub(super) async fn locals(&self) -> Result<Arc<LocalProjects>> {
        LocalProjects::gather(&self.session.client, &self.members, &self.config.overrides).await
    }

    /// Solves, writes down the solution, and tells the user what they would not expect of it.
    pub(super) async fn resolve(
        &self,
        locals: &Arc<LocalProjects>,
        request: &ResolveRequest,
    ) -> Result<Lockfile> {
        let resolved = async {
            let solved = self.solve(locals, request).await?;
            let lockfile = Lockfile::new(self.entries(&solved).await?)?;
            self.report_moves(&solved, request, &lockfile).await?;
            Ok(lockfile)
        };
        let resolved = resolved.await;
        self.session.progress().finished();
        resolved
    }

    pub(super) async fn solve(
        &self,
        locals: &Arc<LocalProjects>,
        request: &ResolveRequest,
    ) -> Result<Solved> {
        let mut policy = self.policy(locals, &request.upgrade);
        let sources = |refresh| {
            let mut indexes = self.session.indexes(&self.config, self.origins(), refresh);
            indexes.moves = request.moves(locals, &policy);
            self.sources(locals, &policy, indexes)
        };
        let mut asked = sources(request.refresh());
        let mut demands = Vec::new();
        if let (Some(version), Upgrade::These(iris)) = (&request.precise, &request.upgrade) {
            for iri in iris {
                let key = locals.key(iri);
                match upgrade::precise(&asked, &key, version).await {
                    Ok(demand) => demands.push(demand),
                    Err(error) => {
                        return Err(unsolvable::explain_source(error, self, &asked, &key).await);
                    }
                }
            }
        }
        let demanding = Policy { demands, ..policy.clone() };
        let mut outcome =
            solve::solve(asked.clone(), locals.roots.clone(), demanding.clone()).await;
        // Nothing is called absent on the word of the cache: it may have been published a second ago.
        let doubts_cache = match &outcome {
            _ if !self.session.client.may_be_outdated() => false,
            Ok(Ok(solution)) => lost_a_pin(&asked, &policy, solution).await?,
            Ok(Err(_)) => true,
            // A mirror's cached listing may be all that kept it from standing in.
            Err(error) if *error.kind() == ErrorKind::Network => asked.indexes.has_unconfigured(),
            Err(error) => matches!(error.kind(), ErrorKind::Input | ErrorKind::StaleLockfile),
        };
        if doubts_cache {
            asked = sources(Refresh::Everything);
            outcome = solve::solve(asked.clone(), locals.roots.clone(), demanding.clone()).await;
        }
        policy = demanding;
        let mut solution = match outcome {
            Ok(Ok(solution)) => solution,
            Ok(Err(failure)) => {
                return Err(unsolvable::advise(self, &asked, &policy, request, failure).await);
            }
            Err(error) if *error.kind() == ErrorKind::Offline && !asked.not_cached().is_empty() => {
                let missing = asked.not_cached();
                return Err(tasks::not_cached(
                    missing.iter().map(|iri| format!("the versions of {}", iri.short())),
                ));
            }
            Err(error) => return Err(error),
        };
        if let Upgrade::These(_) = request.upgrade {
            solution = upgrade::move_users_along(&asked, &policy, solution).await?;
        }
        upgrade::check_demands_are_used(&policy, &solution)?;
        Ok(Solved { sources: asked, solution, policy })
    }

    pub(super) fn sources(
        &self,
        locals: &Arc<LocalProjects>,
        policy: &Policy,
        indexes: Indexes,
    ) -> Arc<Sources> {
        let mut held = HeldPins::default();
        for (key, project) in self.pins(locals) {
            if let Some(Source::Git { url, commit: Some(commit) }) = project.sources.first()
                && !policy.updating.contains(&key)
            {
                held.commits.insert(key.clone(), (url.clone(), commit.clone()));
            }
            if key.is_standard_library()
                && indexes.pin(&key).is_some()
                && matches!(self.lockfile_state, LockfileState::Current(_))
            {
                held.libraries.insert(key, project.as_project());
            }
        }
        Sources::new(
            self.session.client.clone(),
            locals.clone(),
            indexes,
            self.session.settings.include_std,
            held,
        )
    }

    /// The locked projects, each with the IRI that stands for it today.
    pub(super) fn pins<'a>(
        &'a self,
        locals: &'a LocalProjects,
    ) -> impl Iterator<Item = (Iri, &'a LockedProject)> {
        self.lockfile_state.pins().iter().filter_map(|project| {
            let iri = standard::listed_spelling(project.identifiers.first()?.clone());
            Some((locals.key(&iri), project))
        })
    }

    fn policy(&self, locals: &LocalProjects, upgrade: &Upgrade) -> Policy {
        let mut policy =
            Policy { resolution: self.session.settings.resolution, ..Policy::default() };
        let mut users = HashMap::<_, Vec<_>>::new();
        for (key, project) in self.pins(locals) {
            policy.pins.entry(key.clone()).or_default().extend(project.semver());
            for used in &project.usages {
                users.entry(locals.key(used)).or_default().push(key.clone());
            }
        }
        let upgraded = match upgrade {
            Upgrade::These(iris) => iris.iter().map(|iri| locals.key(iri)).collect(),
            Upgrade::Nothing if policy.resolution == Resolution::Highest => return policy,
            // Asking for the lowest versions would do nothing if pins stayed.
            Upgrade::Nothing | Upgrade::Everything => policy.pins.keys().cloned().collect(),
        };
        upgrade::release_pins(&mut policy, upgraded, &users);
        policy
    }
}

/// Whether a locked version is not listed, as when a colleague locked it after the cache was filled.
async fn lost_a_pin(sources: &Sources, policy: &Policy, solution: &Solution) -> Result<bool> {
    for Chosen { iri, .. } in &solution.chosen {
        if let Some(pins) = policy.pins.get(iri)
            && let Some(listed) = sources.listed(iri).await?
            && pins.iter().any(|pin| listed.release(pin).is_none())
        {
            return Ok(true);
        }
    }
    Ok(false)
}
