//! Resolves a new lockfile from the user's own projects and the previous lockfile.
//!
//! The resolver does not read a workspace, so it also works for requirements that are in memory.

use std::sync::Arc;

use tokio_util::sync::{CancellationToken, DropGuard};

use super::entries::build_lockfile;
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

const CONCURRENT_LISTINGS: usize = 256;

/// The previously locked state, which a resolution keeps where possible.
pub(crate) struct Previous<'a> {
    pub(crate) lockfile: &'a LockfileState,
    /// The origin index of each locked project. This may come from a different lockfile.
    pub(crate) pins: Pins,
    pub(crate) constraints: &'a ManifestConstraints,
}

pub(crate) struct Resolver<'a> {
    session: &'a Session,
    config: &'a Config,
    locals: Arc<LocalProjects>,
    previous: Previous<'a>,
    /// For each root, the start of a command that edits its manifest, such as `kerpin -C lib`. This
    /// is empty if the root exists only in memory.
    command_prefixes: Vec<String>,
    /// Dropping the resolver stops the requests that it has started in the background.
    background: DropGuard,
}

/// Resolves `requirements` as the dependencies of a project that exists only in memory. Reports
/// call that project `name`, and the returned lockfile has no entry for it.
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
    let resolver = Resolver::new(session, config, locals, previous, Vec::new());
    let mut lockfile = resolver.resolve(request).await?;
    lockfile.projects.retain(|project| !project.identifiers.is_empty());
    Ok(lockfile)
}

impl<'a> Resolver<'a> {
    pub(super) fn new(
        session: &'a Session,
        config: &'a Config,
        locals: Arc<LocalProjects>,
        previous: Previous<'a>,
        command_prefixes: Vec<String>,
    ) -> Self {
        Self {
            session,
            config,
            locals,
            previous,
            command_prefixes,
            background: CancellationToken::new().drop_guard(),
        }
    }

    /// Solves, builds the lockfile, and reports anything unexpected in the solution.
    pub(super) async fn resolve(&self, request: &ResolveRequest) -> Result<Lockfile> {
        let resolved = self.solve_and_report(request).await;
        self.session.progress().finished();
        resolved
    }

    async fn solve_and_report(&self, request: &ResolveRequest) -> Result<Lockfile> {
        let previous = self.previous.lockfile;
        let mut solved = self.solve(request).await?;
        let mut lockfile = build_lockfile(&solved, previous).await;
        // Stale data may list a release that has since been removed.
        if solved.may_be_stale && lockfile.as_ref().is_err_and(|error| !error.is_unreachable()) {
            solved = self.solve(&ResolveRequest { revalidates: true, ..request.clone() }).await?;
            lockfile = build_lockfile(&solved, previous).await;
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
        let mut sources = self.sources(&policy, indexes(request.refresh()));
        if let (Some(version), Upgrade::These(iris)) = (&request.precise, &request.upgrade) {
            for iri in iris {
                let key = locals.key(iri);
                match upgrade::precise_requirement(&sources, &key, version).await {
                    Ok(required) => policy.required_versions.push(required),
                    Err(mut error) => {
                        if locals.roots.iter().any(|root| root.iri == key) {
                            error = error.without_hints().hint(diagnosis::OWN_VERSION_HINT);
                        }
                        return Err(
                            diagnosis::explain_source(error, overrides, &sources, &key).await
                        );
                    }
                }
            }
        }
        let mut outcome = solve::solve(sources.clone(), locals.roots.clone(), policy.clone()).await;
        // Stale data must never change a locked version or cause a failure, so revalidate first.
        let mut may_be_stale = session.client.may_be_stale() && !request.revalidates;
        let needs_revalidation = match &outcome {
            _ if !may_be_stale => false,
            Ok(Ok(solution)) => {
                may_have_lost_a_pin(&sources, &policy, solution).await?
                    || updates_to_a_withdrawn_release(&sources, &policy, solution).await?
            }
            Ok(Err(_)) => true,
            // A mirror may have been rejected only because its cached version list is stale.
            Err(error) if *error.kind() == ErrorKind::Network => {
                sources.indexes.has_lockfile_indexes()
            }
            Err(error) => !error.is_unreachable(),
        };
        if needs_revalidation {
            may_be_stale = false;
            sources = sources.with_indexes(indexes(Refresh::Everything));
            outcome = solve::solve(sources.clone(), locals.roots.clone(), policy.clone()).await;
        }
        let mut solution = match outcome {
            Ok(Ok(solution)) => solution,
            Ok(Err(failure)) => {
                let prefixes = &self.command_prefixes;
                return Err(diagnosis::explain_failure(
                    overrides, &sources, &policy, request, prefixes, failure,
                )
                .await);
            }
            Err(error)
                if *error.kind() == ErrorKind::Offline && !sources.not_cached().is_empty() =>
            {
                let missing = sources.not_cached();
                return Err(tasks::not_cached(
                    missing.iter().map(|iri| format!("the versions of {}", iri.short())),
                ));
            }
            Err(error) => return Err(error),
        };
        if let Upgrade::These(_) = request.upgrade {
            solution = upgrade::upgrade_with_dependents(&sources, &policy, solution).await?;
        }
        upgrade::check_required_projects_are_used(&policy, &solution)?;
        Ok(Solved { sources, solution, policy, may_be_stale })
    }
}

/// Whether fresh index data might allow a locked version that `solution` changes to be kept, or
/// might list a locked version that the current data is missing.
async fn may_have_lost_a_pin(
    sources: &Sources,
    policy: &Policy,
    solution: &Solution,
) -> Result<bool> {
    for Chosen { iri, release, .. } in &solution.chosen {
        let Some(pins) = policy.locked_versions.get(iri) else { continue };
        let Some(listed) = sources.listed(iri).await? else { continue };
        if listed.is_stale || pins.iter().any(|pin| listed.release(pin).is_none()) {
            return Ok(true);
        }
        let is_change_requested =
            policy.updating.contains(iri) || sources.indexes.moves.excluded_pins.contains(iri);
        if !is_change_requested && !pins.contains(&release.version) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether an update chose a release that a stale catalog lists as available, but that has since
/// been yanked or removed.
///
/// This costs one request for each locked version that changes. Projects that are not locked yet
/// are not checked, because the first lock would then make every request that the catalog saves.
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
            let (listing, chosen) = (listed.listing(&release.version).clone(), release.clone());
            checks.push(async move {
                let Some(list) = listing.index.version_list(&listing.iri).await? else {
                    return Ok(false);
                };
                Ok(list
                    .find(&chosen.version)
                    .is_none_or(|entry| entry.release.status != chosen.status))
            });
        }
    }
    Ok(tasks::all(checks, CONCURRENT_LISTINGS).await?.contains(&true))
}
