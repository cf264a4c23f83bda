//! Resolving: from the user's own projects and the previous lockfile to a new lockfile.
//!
//! It reads no workspace, so it also serves requirements that are only in memory.

use std::sync::Arc;

use tokio_util::sync::{CancellationToken, DropGuard};

use super::entries::lockfile_of;
use super::report::Reporter;
use super::request::{ResolveRequest, Solved, Upgrade};
use super::{diagnosis, preferences, upgrade};
use crate::index::Refresh;
use crate::lockfile::{Lockfile, LockfileState, ManifestConstraints};
use crate::model::{Manifest, ProjectInfo, Requirement};
use crate::solve::{self, Chosen, Policy, Solution};
use crate::sources::{Indexes, LocalProjects, Pins, Sources};
use crate::workspace::{Config, ENV_DIRECTORY, Member};
use crate::{ErrorKind, Result, Session, tasks};

const LISTINGS_AT_ONCE: usize = 256;

/// What was locked before, which a resolution keeps where it can.
pub(crate) struct Previous<'a> {
    pub(crate) lockfile: &'a LockfileState,
    /// The index that each project is locked from. It need not come from `lockfile`.
    pub(crate) pins: Pins,
    pub(crate) constraints: &'a ManifestConstraints,
}

pub(crate) struct Resolver<'a> {
    session: &'a Session,
    config: &'a Config,
    locals: Arc<LocalProjects>,
    previous: Previous<'a>,
    /// Dropping the resolver stops the requests that it has started in the background.
    background: DropGuard,
}

/// Resolves `requirements` as the dependencies of a project that exists only in memory, and that
/// reports call `name`. The lockfile has no entry for that project.
pub(crate) async fn resolve_requirements(
    session: &Session,
    config: &Config,
    name: &str,
    requirements: &[Requirement],
    previous: Previous<'_>,
    request: &ResolveRequest,
) -> Result<Lockfile> {
    let info = ProjectInfo {
        name: name.to_owned(),
        version: "0.0.0".to_owned(),
        usage: requirements.iter().map(Requirement::to_usage).collect(),
        ..ProjectInfo::default()
    };
    let root = Member {
        // No real project is in this directory, so no dependency can be mistaken for the root.
        directory: session.directory().join(ENV_DIRECTORY),
        iris: Vec::new(),
        manifest: Manifest::new(info, Default::default()),
    };
    let locals = LocalProjects::gather(session.progress(), &[root], &config.overrides)?;
    let mut lockfile = Resolver::new(session, config, locals, previous).resolve(request).await?;
    lockfile.projects.retain(|project| !project.identifiers.is_empty());
    Ok(lockfile)
}

impl<'a> Resolver<'a> {
    pub(super) fn new(
        session: &'a Session,
        config: &'a Config,
        locals: Arc<LocalProjects>,
        previous: Previous<'a>,
    ) -> Self {
        Self {
            session,
            config,
            locals,
            previous,
            background: CancellationToken::new().drop_guard(),
        }
    }

    /// Solves, writes down the solution, and tells the user what they would not expect of it.
    pub(super) async fn resolve(&self, request: &ResolveRequest) -> Result<Lockfile> {
        let resolved = self.solve_and_report(request).await;
        self.session.progress().finished();
        resolved
    }

    async fn solve_and_report(&self, request: &ResolveRequest) -> Result<Lockfile> {
        let previous = self.previous.lockfile;
        let mut solved = self.solve(request).await?;
        let mut lockfile = lockfile_of(&solved, previous).await;
        // Stale data may have offered a release that has been removed since.
        if solved.may_be_stale && lockfile.as_ref().is_err_and(|error| !error.is_unreachable()) {
            solved = self.solve(&ResolveRequest { revalidates: true, ..request.clone() }).await?;
            lockfile = lockfile_of(&solved, previous).await;
        }
        let lockfile = lockfile?;
        let reporter = Reporter {
            progress: self.session.progress(),
            is_offline: self.session.client.offline,
            previous,
            solved: &solved,
        };
        reporter.report(request, &lockfile).await?;
        Ok(lockfile)
    }

    pub(crate) fn indexes(&self, refresh: Refresh) -> Indexes {
        self.session.indexes(self.config, self.previous.pins.clone(), refresh)
    }

    pub(crate) fn sources(&self, policy: &Policy, indexes: Indexes) -> Arc<Sources> {
        let Session { client, settings } = self.session;
        let Previous { lockfile, pins, constraints } = &self.previous;
        let locals = self.locals.clone();
        let facts = preferences::locked_facts(client, lockfile, constraints, pins, &locals, policy);
        let background = self.background.token().clone();
        Sources::new(
            client.clone(),
            locals,
            indexes,
            settings.include_std,
            facts.into(),
            background,
        )
    }

    pub(crate) async fn solve(&self, request: &ResolveRequest) -> Result<Solved> {
        let Self { session, locals, previous, .. } = self;
        let overrides = &self.config.overrides;
        let mut policy =
            preferences::policy(&session.settings, previous.lockfile, locals, &request.upgrade);
        policy.excludes_locked = request.excludes_newer_locked;
        let moves = request.moves(locals, &policy);
        let indexes = |refresh| {
            let mut indexes = self.indexes(refresh);
            indexes.moves = moves.clone();
            indexes
        };
        let mut asked = self.sources(&policy, indexes(request.refresh()));
        if let (Some(version), Upgrade::These(iris)) = (&request.precise, &request.upgrade) {
            for iri in iris {
                let key = locals.key(iri);
                match upgrade::precise(&asked, &key, version).await {
                    Ok(demand) => policy.demands.push(demand),
                    Err(error) => {
                        return Err(diagnosis::explain_source(error, overrides, &asked, &key).await);
                    }
                }
            }
        }
        let mut outcome = solve::solve(asked.clone(), locals.roots.clone(), policy.clone()).await;
        // Stale data must never move a pin or fail a lock, so revalidate before accepting either.
        let mut may_be_stale = session.client.may_be_outdated() && !request.revalidates;
        let needs_revalidation = match &outcome {
            _ if !may_be_stale => false,
            Ok(Ok(solution)) => {
                may_have_lost_a_pin(&asked, &policy, solution).await?
                    || updates_to_a_withdrawn_release(&asked, &policy, solution).await?
            }
            Ok(Err(_)) => true,
            // A mirror's cached listing may be all that kept it from standing in.
            Err(error) if *error.kind() == ErrorKind::Network => asked.indexes.has_unconfigured(),
            Err(error) => !error.is_unreachable(),
        };
        if needs_revalidation {
            may_be_stale = false;
            asked = asked.with_indexes(indexes(Refresh::Everything));
            outcome = solve::solve(asked.clone(), locals.roots.clone(), policy.clone()).await;
        }
        let mut solution = match outcome {
            Ok(Ok(solution)) => solution,
            Ok(Err(failure)) => {
                return Err(diagnosis::advise(overrides, &asked, &policy, request, failure).await);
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
