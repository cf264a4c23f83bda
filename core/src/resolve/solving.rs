//! From manifests and pins to a solution.

use std::sync::Arc;

use super::context::WorkspaceContext;
use super::request::{ResolveRequest, Solved, Upgrade};
use super::{diagnosis, upgrade};
use crate::index::Refresh;
use crate::lockfile::Lockfile;
use crate::solve::{self, Chosen, Policy, Solution};
use crate::sources::{LocalProjects, Sources};
use crate::{ErrorKind, Result, tasks};

impl WorkspaceContext<'_> {
    /// Solves, writes down the solution, and tells the user what they would not expect of it.
    pub(crate) async fn resolve(
        &self,
        locals: &Arc<LocalProjects>,
        request: &ResolveRequest,
    ) -> Result<Lockfile> {
        let resolved = async {
            let solved = self.solve(locals, request).await?;
            let lockfile = Lockfile::new(self.entries(&solved).await?)?;
            self.report_moves(&solved, request, &lockfile).await?;
            self.report_deprecations(&solved);
            self.report_dates(&solved).await?;
            Ok(lockfile)
        };
        let resolved = resolved.await;
        self.session.progress().finished();
        resolved
    }

    pub(crate) async fn solve(
        &self,
        locals: &Arc<LocalProjects>,
        request: &ResolveRequest,
    ) -> Result<Solved> {
        let mut policy = self.policy(locals, &request.upgrade);
        policy.excludes_pins = request.excludes_newer_pins;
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
                        return Err(diagnosis::explain_source(error, self, &asked, &key).await);
                    }
                }
            }
        }
        let demanding = Policy { demands, ..policy.clone() };
        let mut outcome =
            solve::solve(asked.clone(), locals.roots.clone(), demanding.clone()).await;
        // Nothing is called absent on the word of the cache or a catalog: it may have been published a second ago.
        let doubts_cache = match &outcome {
            _ if !self.session.client.may_be_outdated() => false,
            Ok(Ok(solution)) => lost_a_pin(&asked, &policy, solution).await?,
            Ok(Err(_)) => true,
            // A mirror's cached listing may be all that kept it from standing in.
            Err(error) if *error.kind() == ErrorKind::Network => asked.indexes.has_unconfigured(),
            Err(error) => !error.is_unreachable(),
        };
        if doubts_cache {
            asked = sources(Refresh::Everything);
            outcome = solve::solve(asked.clone(), locals.roots.clone(), demanding.clone()).await;
        }
        policy = demanding;
        let mut solution = match outcome {
            Ok(Ok(solution)) => solution,
            Ok(Err(failure)) => {
                return Err(diagnosis::advise(self, &asked, &policy, request, failure).await);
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
