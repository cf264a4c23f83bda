//! From manifests and pins to a solution.

use std::sync::Arc;

use super::context::WorkspaceContext;
use super::request::{ResolveRequest, Solved, Upgrade};
use super::{diagnosis, upgrade};
use crate::index::{ReadEnvironment, Refresh};
use crate::lockfile::Lockfile;
use crate::solve::{self, Chosen, Policy, Solution};
use crate::sources::{LocalProjects, Sources};
use crate::{ErrorKind, Result, tasks};

const LISTINGS_AT_ONCE: usize = 256;

impl WorkspaceContext<'_> {
    /// Solves, writes down the solution, and tells the user what they would not expect of it.
    pub(crate) async fn resolve(
        &self,
        locals: &Arc<LocalProjects>,
        request: &ResolveRequest,
    ) -> Result<Lockfile> {
        let resolved = async {
            let mut solved = self.solve(locals, request).await?;
            let mut lockfile = self.entries(&solved).await.and_then(Lockfile::new);
            // Stale data may have offered a release that has been removed since.
            if solved.may_be_stale && lockfile.as_ref().is_err_and(|error| !error.is_unreachable())
            {
                solved = self
                    .solve(locals, &ResolveRequest { revalidates: true, ..request.clone() })
                    .await?;
                lockfile = self.entries(&solved).await.and_then(Lockfile::new);
            }
            let lockfile = lockfile?;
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
        policy.excludes_locked = request.excludes_newer_locked;
        let sources = |refresh| {
            let mut indexes = self.session.indexes(&self.config, self.pins(), refresh);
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
        // Stale data must never move a pin or fail a lock, so revalidate before accepting either.
        let mut may_be_stale = self.session.client.may_be_outdated() && !request.revalidates;
        let needs_revalidation = match &outcome {
            _ if !may_be_stale => false,
            Ok(Ok(solution)) => {
                may_have_lost_a_pin(&asked, &demanding, solution).await?
                    || updates_to_a_withdrawn_release(&asked, &demanding, solution).await?
            }
            Ok(Err(_)) => true,
            // A mirror's cached listing may be all that kept it from standing in.
            Err(error) if *error.kind() == ErrorKind::Network => asked.indexes.has_unconfigured(),
            Err(error) => !error.is_unreachable(),
        };
        if needs_revalidation {
            may_be_stale = false;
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
        Ok(Solved { sources: asked, solution, policy, may_be_stale })
    }
}

/// Whether newer data might list a pinned version, or a release that lets a pin stay.
async fn may_have_lost_a_pin(
    sources: &Sources,
    policy: &Policy,
    solution: &Solution,
) -> Result<bool> {
    for Chosen { iri, release, .. } in &solution.chosen {
        let Some(pins) = policy.locked_versions.get(iri) else { continue };
        let Some(listed) = sources.listed(iri).await? else { continue };
        if listed.is_behind || pins.iter().any(|pin| listed.release(pin).is_none()) {
            return Ok(true);
        }
        let is_asked_to_move =
            policy.updating.contains(iri) || sources.indexes.moves.outgrown.contains(iri);
        if !is_asked_to_move && !pins.contains(&release.version) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether an update moved a pin to a release that a catalog offers, but that its listing has withdrawn.
///
/// It costs one request for each pin that moves. A project that has no pin yet is not checked, because
/// a first lock would then make every request that the catalog saves.
async fn updates_to_a_withdrawn_release(
    sources: &Sources,
    policy: &Policy,
    solution: &Solution,
) -> Result<bool> {
    if policy.updating.is_empty() {
        return Ok(false);
    }
    let mut checks = Vec::new();
    for Chosen { iri, release, .. } in &solution.chosen {
        if policy.locked_versions.get(iri).is_some_and(|pins| !pins.contains(&release.version))
            && let Some(listed) = sources.listed(iri).await?
        {
            let (holder, chosen) = (listed.holder(&release.version).clone(), release.clone());
            checks.push(async move {
                let Some(list) = holder.index.version_list(&holder.iri).await? else {
                    return Ok(false);
                };
                Ok(list.find(&chosen.version).is_none_or(|it| it.release.status != chosen.status))
            });
        }
    }
    Ok(tasks::all(checks, LISTINGS_AT_ONCE).await?.contains(&true))
}
