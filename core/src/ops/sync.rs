//! `sync` and `verify`.

use std::collections::HashSet;

use crate::env::{EnvEntry, Environment, FetchedManifest, InstallGoal, install_goal, plan_install};
use crate::fs::{DirectoryLock, LockPurpose};
use crate::lockfile::{Change, LOCK_FILE, LockedProject, Lockfile, ManifestConstraints};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::trust::Signatures;
use crate::workspace::Workspace;
use crate::{Error, ErrorKind, Result, Session};

/// What to do with a lockfile that does not fit the project.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockPolicy {
    /// Lock again.
    #[default]
    Relock,
    /// Fail.
    Locked,
    /// Install it as it is.
    Frozen,
}

/// The options of [`sync`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SyncOptions {
    /// What to do if the lockfile does not fit.
    pub lock: LockPolicy,
    /// Keep installed projects that the lockfile no longer lists.
    pub no_prune: bool,
    /// Install everything anew, discarding edits to installed files.
    pub reinstall: bool,
    /// Work out the changes, but fetch and write nothing.
    pub dry_run: bool,
}

/// What [`sync`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Synced {
    /// The lockfile that was installed.
    pub locked: Locked,
    /// What was done to `.sysand/`.
    pub changes: Vec<Change>,
}

/// Makes `.sysand/` match the lockfile. If any project fails, nothing in it changes.
pub async fn sync(session: &Session, options: &SyncOptions) -> Result<Synced> {
    let workspace = match options.lock {
        LockPolicy::Frozen => {
            Workspace::require_or_bare(session.directory(), LOCK_FILE, session.progress())?
        }
        LockPolicy::Relock | LockPolicy::Locked => session.require_workspace()?,
    };
    let lock =
        DirectoryLock::acquire_async(&workspace.root, LockPurpose::Write, session.progress())
            .await?;
    let root = workspace.root.clone();
    let (context, env) =
        Environment::read_during(&root, || WorkspaceContext::read(session, workspace, lock));
    let context = WorkspaceContext { environment: env.into(), ..context? };
    let locked = match options.lock {
        LockPolicy::Relock => context.lock(&ResolveRequest::default()).await?,
        LockPolicy::Locked => context.require_up_to_date(&ResolveRequest::default()).await?,
        LockPolicy::Frozen => context.frozen()?,
    };
    if !options.dry_run {
        context.save(&locked)?;
    }
    install_locked(&context, locked, options).await
}

/// Hashes every installed file against the lockfile, with no request, and counts the projects.
pub fn verify(session: &Session) -> Result<usize> {
    let workspace = Workspace::require_or_bare(session.directory(), LOCK_FILE, session.progress())?;
    let lock = DirectoryLock::acquire(&workspace.root, LockPurpose::Read, session.progress())?;
    let context = WorkspaceContext::read(session, workspace, lock)?;
    let lockfile = context.frozen()?.lockfile;
    let env = context.environment()?;
    let is_installed = |project: &LockedProject| !env.entries_of(project).is_empty();
    let (mut count, mut faults) = (0, Vec::new());
    for project in lockfile.projects.iter().filter(|project| {
        !project.is_editable() && (wants(&context, project) || is_installed(project))
    }) {
        if let Some(source) = project.sources.first() {
            faults.extend(env.faults(project, source, session.progress())?);
            count += 1;
        }
    }
    faults.extend(lockfile.projects.iter().filter_map(|project| lacks_source(project, false)));
    let installed = lockfile.projects.iter().filter(|project| is_installed(project));
    faults.extend(Signatures::kept_in(&env.directory())?.lacking(&context.config, installed));
    let locked: HashSet<_> = lockfile
        .dependencies()
        .flat_map(|project| env.entries_of(project))
        .map(|(position, _)| position)
        .collect();
    for (_, entry) in env
        .entries()
        .iter()
        .enumerate()
        .filter(|(at, entry)| !entry.editable && !locked.contains(at))
    {
        session.progress().warning(&format!(
            "{} {} is installed but not locked, so it was not checked",
            entry.label(),
            entry.version
        ));
    }
    if faults.is_empty() {
        return Ok(count);
    }
    Err(Error::integrity("`.sysand` does not match the lockfile").listing(faults).hint(
        "`kerpin sync` puts back what is missing; `kerpin sync --reinstall` also discards edits",
    ))
}

/// Standard libraries from an index are installed only on request, however they are locked.
fn wants(context: &WorkspaceContext<'_>, project: &LockedProject) -> bool {
    let is_overridden = || context.config.overrides.iter().any(|it| it.names(&project.identifiers));
    !project.sources.is_empty()
        && (context.session.settings.include_std
            || !project.is_standard()
            || project.is_editable()
            || is_overridden())
}

/// The message for a `project` that should be installed but has no source in the lockfile.
fn lacks_source(project: &LockedProject, include_std: bool) -> Option<String> {
    let is_lacking = project.sources.is_empty() && (include_std || !project.is_standard());
    is_lacking.then(|| format!("the lockfile has no source for {}", project.label()))
}

/// Installs a lockfile that has been saved, and locks again if installing shows a fault in it.
pub(super) async fn install_locked(
    context: &WorkspaceContext<'_>,
    locked: Locked,
    options: &SyncOptions,
) -> Result<Synced> {
    let error = match install_once(context, &locked, options).await {
        Ok(changes) => return Ok(Synced { locked, changes }),
        Err(error) if options.lock != LockPolicy::Relock || options.dry_run => {
            return Err(error);
        }
        Err(error) => error,
    };
    let is_invalid = *error.kind() == ErrorKind::StaleLockfile;
    // A stale catalog or cached listing may have offered a release that has been removed.
    let may_be_stale = *error.kind() == ErrorKind::Gone
        && locked.is_new
        && context.session.client.may_be_outdated();
    if !is_invalid && !may_be_stale {
        return Err(error);
    }
    context.session.progress().notice(&format!("Resolving again: {}", error.one_line()));
    let locked_again = context.lock_again().await?;
    if !is_invalid && locked_again.lockfile == locked.lockfile {
        return Err(error);
    }
    context.save(&locked_again)?;
    let changes = install_once(context, &locked_again, options).await?;
    Ok(Synced { locked: locked_again, changes })
}

async fn install_once(
    context: &WorkspaceContext<'_>,
    locked: &Locked,
    options: &SyncOptions,
) -> Result<Vec<Change>> {
    let env = context.environment()?;
    let lockfile = &locked.lockfile;
    if locked.is_new && !options.dry_run {
        context.session.progress().locked(lockfile.dependencies().count());
    }
    let (projects, passed_over): (Vec<_>, Vec<_>) =
        lockfile.projects.iter().partition(|project| wants(context, project));
    let include_std = context.session.settings.include_std;
    if let Some(message) = passed_over.iter().find_map(|it| lacks_source(it, include_std)) {
        let hint = "run this without `--frozen`, so that it is locked again";
        return Err(Error::input(message).hint(hint));
    }
    let keeps = |entry: &EnvEntry| {
        options.no_prune || passed_over.iter().any(|project| entry.is_version_of(project))
    };
    let mut members = Vec::new();
    if context.workspace.is_declared {
        members.extend(context.workspace.members.iter().map(|(directory, _)| directory.clone()));
    }
    let check =
        |fetched: &[FetchedManifest<'_>]| check_manifests(context, lockfile, fetched, options);
    let reinstall = options.reinstall;
    let goal = InstallGoal { projects, members, keeps: &keeps, reinstall, check: &check };
    if !options.dry_run {
        return install_goal(context.session, &context.config, env, &goal, &context.workspace_lock)
            .await;
    }
    Signatures::kept_in(&env.directory())?
        .required_for(context.session, &context.config, &goal.projects)
        .await?;
    context.report_unchecked_constraints(locked);
    Ok(plan_install(env, &goal, context.session.progress())?.changes)
}

/// Resolving again would not help if an index lists too few dependencies, so this only warns.
fn warn_of_unlocked_dependencies(
    context: &WorkspaceContext<'_>,
    lockfile: &Lockfile,
    fetched: &[FetchedManifest<'_>],
) {
    let locked = lockfile.positions();
    for (project, usages) in fetched {
        for iri in usages.iter().filter_map(|usage| usage.iri().ok()) {
            if !locked.contains_key(&iri) && !iri.is_standard_library() {
                context.session.progress().warning(&format!(
                    "{} {} depends on {}, which is not locked, so it is not installed. If `kerpin \
                     update` on that project does not fix this, contact the index's maintainer",
                    project.label(),
                    project.version,
                    iri.short()
                ));
            }
        }
    }
}

/// Checks `lockfile` against the constraints in the manifests that have just been fetched.
fn check_manifests(
    context: &WorkspaceContext<'_>,
    lockfile: &Lockfile,
    fetched: &[FetchedManifest<'_>],
    options: &SyncOptions,
) -> Result<()> {
    if fetched.is_empty() {
        return Ok(());
    }
    warn_of_unlocked_dependencies(context, lockfile, fetched);
    let (mut unrecorded, mut recorded) =
        (ManifestConstraints::default(), ManifestConstraints::default());
    for (project, usages) in fetched {
        let constraints = if project.lacks_constraints() { &mut unrecorded } else { &mut recorded };
        constraints.insert(project, usages);
    }
    if let Some(unmet) = lockfile.unmet_constraint(&unrecorded) {
        if options.lock == LockPolicy::Frozen {
            context.warn_of_unmet(&unmet);
            return Ok(());
        }
        // `lock` makes no request for a manifest, so on another machine only `sync` finds this.
        let error = context.stale("is out of date").detail(unmet).without_hints();
        return Err(error.hint("run `kerpin sync`, and commit the lockfile"));
    }
    // If the index lists the wrong constraint, resolving again would not help, so this only warns.
    if let Some(unmet) = lockfile.unmet_constraint(&recorded) {
        context.session.progress().warning(&format!(
            "{unmet}; its manifest has that constraint, and the lockfile records another. If \
                 `kerpin update` on that project does not fix this, contact the index's maintainer"
        ));
    }
    Ok(())
}
