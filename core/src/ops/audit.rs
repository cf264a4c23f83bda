//! Implements `audit`, which checks every locked release against the indexes and the licence policy.

use std::collections::BTreeSet;

use super::sync::should_install;
use super::tree::locked_graph;
use crate::audit::{Policy, Problem, ProblemKind, Verdict, status_problems};
use crate::fs::LockPurpose;
use crate::index::Refresh;
use crate::locked_info::locked_infos;
use crate::lockfile::{Graph, pins_of, release_before_patch};
use crate::model::shell_word;
use crate::resolve::{ResolveRequest, WorkspaceContext};
use crate::sources::{PinOrigin, Standing, standing};
use crate::{Error, ErrorKind, Result, Session, tasks};

const CONCURRENT_QUERIES: usize = 256;
/// A hint names at most this many projects.
const MAX_HINTED_PROJECTS: usize = 10;

/// The result of [`audit`]. A project is identified by its position in `graph`.
#[derive(Debug)]
pub struct Audited {
    /// The graph of the lockfile.
    pub graph: Graph,
    /// The number of dependencies that were audited.
    pub projects: usize,
    /// The problems, each with its project.
    pub findings: Vec<(usize, Problem)>,
    /// The dependencies that have no status, because they do not come from an index.
    pub without_index: Vec<usize>,
    /// The mirrors that were asked in place of an origin index that is not configured.
    pub mirrors: BTreeSet<String>,
    /// Whether a configuration file lists the allowed licences.
    pub checked_licenses: bool,
    predecessors: Vec<Option<usize>>,
}

/// Audits the lockfile, which must be up to date. Fails if an index cannot be queried.
pub async fn audit(session: &Session, denies_deprecated: bool) -> Result<Audited> {
    let context = WorkspaceContext::enter(session, LockPurpose::Read).await?;
    let policy = Policy::parse(&context.config.files)?;
    let locked = context.require_up_to_date(&ResolveRequest::default()).await?;
    let graph = locked_graph(&context, locked);
    let mut dependencies = graph.reachable();
    dependencies.retain(|at| !graph.roots.contains(at) && !graph.projects[*at].sources.is_empty());

    let mut audited = Audited {
        projects: dependencies.len(),
        findings: Vec::new(),
        without_index: Vec::new(),
        mirrors: BTreeSet::new(),
        checked_licenses: policy.checks_licenses(),
        predecessors: graph.predecessors(&graph.roots),
        graph,
    };
    audited.check_statuses(&context, &dependencies, denies_deprecated).await?;
    if policy.checks_licenses() {
        audited.check_licenses(&context, dependencies, &policy).await?;
    }
    audited.findings.sort_by_key(|(position, _)| *position);
    audited.apply_exceptions(session, &policy);
    Ok(audited)
}

impl Audited {
    /// Returns a shortest chain of dependencies from one of the user's projects to `project`.
    pub fn path_to(&self, project: usize) -> Vec<usize> {
        Graph::chain(&self.predecessors, project)
    }

    /// Adds the next steps for a failed audit to `error`.
    pub fn with_hints(&self, mut error: Error) -> Error {
        let mut errors = self.findings.iter().filter(|(_, it)| it.verdict == Verdict::Error);
        let (mut withdrawn, mut unlisted) = (BTreeSet::new(), BTreeSet::new());
        for (position, problem) in errors.clone() {
            let name = shell_word(self.graph.projects[*position].label());
            match problem.kind {
                ProblemKind::License => continue,
                ProblemKind::Unlisted => unlisted.insert(name),
                _ => withdrawn.insert(name),
            };
        }
        let update = |names: BTreeSet<String>| {
            let names: Vec<_> = names.into_iter().take(MAX_HINTED_PROJECTS).collect();
            format!("kerpin update {}", names.join(" "))
        };
        if !withdrawn.is_empty() {
            error =
                error.hint(format!("to lock other versions, run `{}`", update(withdrawn))).hint(
                    "if a version does not change, run `kerpin outdated` to see what prevents that",
                );
        }
        if !unlisted.is_empty() {
            error = error.hint(format!(
                "check your credentials for the index. If the release is really gone, run `{} \
                 --switch-index`",
                update(unlisted)
            ));
        }
        let Some((position, problem)) = errors.next() else { return error };
        let project = &self.graph.projects[*position];
        error.hint(format!(
            "to accept a release, add an `[[audit.exception]]` to `sysand.toml`, with `project = \
             \"{}\"`, `version = \"{}\"`, `allow = [\"{}\"]` and a `reason`",
            project.label(),
            project.version,
            problem.kind
        ))
    }

    async fn check_statuses(
        &mut self,
        context: &WorkspaceContext<'_>,
        dependencies: &[usize],
        denies_deprecated: bool,
    ) -> Result<()> {
        let WorkspaceContext { session, config, .. } = context;
        let copied: Vec<_> = config.overrides.iter().filter_map(release_before_patch).collect();
        let config = config.clone().without_patches();
        let pins = pins_of(self.graph.projects.iter().chain(&copied), &config.overrides);
        let indexes = session.indexes(&config, pins, Refresh::Everything);
        let mut queries = Vec::new();
        for &position in dependencies {
            let iri = self.graph.projects[position].listed_iri();
            let pin = iri.as_ref().and_then(|iri| indexes.pin(iri)).cloned();
            let (Some(iri), Some(pin)) = (iri, pin.filter(|pin| pin.origin != PinOrigin::OwnUrl))
            else {
                self.without_index.push(position);
                continue;
            };
            let (indexes, label) = (indexes.clone(), self.graph.label(position));
            queries.push(async move {
                match standing(&indexes, &iri, &pin).await {
                    Ok(standing) => Ok(Ok((position, pin.version, standing))),
                    // `tasks::all` would report this error as data that is missing from the cache.
                    Err(error) if *error.kind() == ErrorKind::Offline => Ok(Err(error)),
                    Err(error) => Err(error.context(format!("could not audit {label}"))),
                }
            });
        }
        for outcome in tasks::all(queries, CONCURRENT_QUERIES).await? {
            let (position, version, Standing { listings, substitute }) = outcome?;
            self.mirrors.extend(substitute.map(|url| url.to_string()));
            for mut problem in status_problems(&listings, denies_deprecated) {
                if self.graph.patched.contains(&position) {
                    problem = problem.of_patched_copy(&version);
                }
                self.findings.push((position, problem));
            }
        }
        for mirror in &self.mirrors {
            session.progress().warning(&format!(
                "some releases were audited only against the mirror `{mirror}`, which may be out \
                 of date, because the index that they were locked from is not configured"
            ));
        }
        Ok(())
    }

    async fn check_licenses(
        &mut self,
        context: &WorkspaceContext<'_>,
        mut dependencies: Vec<usize>,
        policy: &Policy,
    ) -> Result<()> {
        dependencies.retain(|position| should_install(context, &self.graph.projects[*position]));
        let projects: Vec<_> = dependencies.iter().map(|at| &self.graph.projects[*at]).collect();
        let infos = locked_infos(context, &projects).await?;
        for (position, info) in dependencies.into_iter().zip(infos) {
            let problem = match info {
                Ok(info) => policy.license_problem(info.license.as_deref()),
                // Report a removed release together with its status, instead of stopping.
                Err(error) if *error.kind() == ErrorKind::Gone => Some(Problem::unknown_license()),
                Err(error) => {
                    let label = self.graph.label(position);
                    return Err(error.context(format!("could not read the licence of {label}")));
                }
            };
            self.findings.extend(problem.map(|problem| (position, problem)));
        }
        Ok(())
    }

    fn apply_exceptions(&mut self, session: &Session, policy: &Policy) {
        for exception in &policy.exceptions {
            let mut is_used = false;
            for (position, problem) in &mut self.findings {
                if exception.allows(&self.graph.projects[*position], problem.kind) {
                    problem.verdict = Verdict::Allowed(exception.reason.clone());
                    is_used = true;
                }
            }
            if !is_used {
                let kinds: Vec<_> =
                    exception.kinds.iter().map(|kind| format!("`{kind}`")).collect();
                session.progress().warning(&format!(
                    "`{}`: the exception for {} {} is unused. It allows only {}",
                    exception.origin,
                    exception.project.short(),
                    exception.version,
                    kinds.join(" and ")
                ));
            }
        }
    }
}
