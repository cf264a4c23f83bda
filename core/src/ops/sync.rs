//! Implements `sync`, which installs the locked projects, and `verify`, which checks their files.

use std::collections::HashSet;

use crate::env::{EnvEntry, Environment, FetchedManifest, InstallGoal, install_goal, plan_install};
use crate::fs::{DirectoryLock, LockPurpose};
use crate::lockfile::{Change, LOCK_FILE, LockedProject, Lockfile, ManifestConstraints};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::trust::Signatures;
use crate::workspace::Workspace;
use crate::{Error, ErrorKind, Result, Session};

/// What to do if the lockfile is missing or does not match the project.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockPolicy {
    /// Resolve again, and update the lockfile.
    #[default]
    Relock,
    /// Fail with an error.
    Locked,
    /// Install the existing lockfile without checking that it matches the project.
    Frozen,
}

impl LockPolicy {
    /// Returns the `sync` command that has this policy, for use in a hint.
    fn command(self) -> &'static str {
        match self {
            Self::Relock => "kerpin sync",
            Self::Locked => "kerpin sync --locked",
            Self::Frozen => "kerpin sync --frozen",
        }
    }
}

/// The options of [`sync`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SyncOptions {
    /// What to do if the lockfile does not match the project.
    pub lock: LockPolicy,
    /// Keep installed projects that the lockfile no longer lists.
    pub no_prune: bool,
    /// Reinstall every project, and discard any edits to installed files.
    pub reinstall: bool,
    /// Compute the changes, but do not download archives or write files.
    pub dry_run: bool,
}

/// What [`sync`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Synced {
    /// The lockfile that was installed.
    pub locked: Locked,
    /// The changes to `.sysand/`.
    pub changes: Vec<Change>,
}

/// Makes `.sysand/` match the lockfile. If any project fails to install, `.sysand/` is unchanged.
pub async fn sync(session: &Session, options: &SyncOptions) -> Result<Synced> {
    let workspace = match options.lock {
        LockPolicy::Frozen => {
            Workspace::require_or_lockfile_only(session.directory(), LOCK_FILE, session.progress())?
        }
        LockPolicy::Relock | LockPolicy::Locked => session.require_workspace()?,
    };
    let lock =
        DirectoryLock::acquire_async(&workspace.root, LockPurpose::Write, session.progress())
            .await?;
    let root = workspace.root.clone();
    let (context, env) =
        Environment::read_during(&root, || WorkspaceContext::read(session, workspace, lock));
    // A hint that repairs `.sysand/` repeats the lock flag, so that it cannot rewrite the lockfile.
    let with_lock_flag = |error: Error, suggested: &str| {
        let fixed = suggested.replace(LockPolicy::Relock.command(), options.lock.command());
        error.map_suggested_commands(|command| command.replace(suggested, &fixed))
    };
    let env = env.map_err(|error| with_lock_flag(error, "kerpin sync"));
    let context = WorkspaceContext { environment: env.into(), ..context? };
    let locked = match options.lock {
        LockPolicy::Relock => context.lock(&ResolveRequest::default()).await?,
        LockPolicy::Locked => context.require_up_to_date(&ResolveRequest::default()).await?,
        LockPolicy::Frozen => context.frozen()?,
    };
    if !options.dry_run {
        context.save(&locked)?;
    }
    let synced = install_locked(&context, locked, options).await;
    synced.map_err(|error| with_lock_flag(error, "kerpin sync --reinstall"))
}

/// Checks the digest of every installed file against the lockfile, without sending any requests.
///
/// Returns the number of projects that were checked.
pub fn verify(session: &Session) -> Result<usize> {
    let workspace =
        Workspace::require_or_lockfile_only(session.directory(), LOCK_FILE, session.progress())?;
    let lock = DirectoryLock::acquire(&workspace.root, LockPurpose::Read, session.progress())?;
    let context = WorkspaceContext::read(session, workspace, lock)?;
    let lockfile = context.frozen()?.lockfile;
    let env = context.environment()?;
    let is_installed = |project: &LockedProject| !env.entries_of(project).is_empty();
    let (mut count, mut problems) = (0, Vec::new());
    for project in lockfile.projects.iter().filter(|project| {
        !project.is_editable() && (should_install(&context, project) || is_installed(project))
    }) {
        if let Some(source) = project.sources.first() {
            problems.extend(env.verify_project(project, source, session.progress())?);
            count += 1;
        }
    }
    let file_problems = problems.len();
    problems.extend(
        lockfile.projects.iter().filter_map(|project| missing_source_message(project, false)),
    );
    let lacks_source = problems.len() > file_problems;
    let installed = lockfile.projects.iter().filter(|project| is_installed(project));
    problems.extend(
        Signatures::read_from(&env.directory())?.describe_missing(&context.config, installed),
    );
    let locked: HashSet<_> = lockfile
        .dependencies()
        .flat_map(|project| env.entries_of(project))
        .map(|(position, _)| position)
        .collect();
    for (_, entry) in env
        .entries()
        .iter()
        .enumerate()
        .filter(|(position, entry)| !entry.editable && !locked.contains(position))
    {
        session.progress().warning(&format!(
            "{} {} is installed but not locked, so it was not checked",
            entry.label(),
            entry.version
        ));
    }
    if problems.is_empty() {
        return Ok(count);
    }
    // `--frozen` installs the lockfile that was checked, even without a project. Only a new
    // lockfile can add a missing source.
    let should_relock = lacks_source && !context.members.is_empty();
    let sync = if should_relock { LockPolicy::Relock } else { LockPolicy::Frozen }.command();
    let error = Error::integrity("`.sysand` does not match the lockfile").listing(problems);
    if file_problems == 0 && !lacks_source {
        return Err(error.hint(format!("run `{sync}` to fetch the missing signatures")));
    }
    Err(error
        .hint(format!("run `{sync} --reinstall` to restore all files, which discards any edits"))
        .hint(format!("if files are only missing, `{sync}` is enough")))
}

/// Whether `project` should be installed. A standard library from an index is installed only with
/// `--include-std`, even if the lockfile has a source for it.
pub(super) fn should_install(context: &WorkspaceContext<'_>, project: &LockedProject) -> bool {
    let is_overridden = || context.config.override_of(&project.identifiers).is_some();
    !project.sources.is_empty()
        && (context.session.settings.include_std
            || !project.is_standard()
            || project.is_editable()
            || is_overridden())
}

/// Returns an error message if `project` should be installed but has no source in the lockfile.
fn missing_source_message(project: &LockedProject, include_std: bool) -> Option<String> {
    let is_missing = project.sources.is_empty() && (include_std || !project.is_standard());
    is_missing.then(|| format!("the lockfile has no source for {}", project.label()))
}

/// Installs a saved lockfile. Resolves again if the install shows that the lockfile is invalid.
pub(super) async fn install_locked(
    context: &WorkspaceContext<'_>,
    locked: Locked,
    options: &SyncOptions,
) -> Result<Synced> {
    context.report_patches(&locked.lockfile, false);
    let error = match install_once(context, &locked, options).await {
        Ok(changes) => return Ok(Synced { locked, changes }),
        Err(error) if options.lock != LockPolicy::Relock || options.dry_run => {
            return Err(error);
        }
        Err(error) => error,
    };
    let is_invalid = *error.kind() == ErrorKind::StaleLockfile;
    // A stale catalog or cached version list may still list a release that has been removed.
    let may_be_stale =
        *error.kind() == ErrorKind::Gone && locked.is_new && context.session.client.may_be_stale();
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

pub(super) async fn install_once(
    context: &WorkspaceContext<'_>,
    locked: &Locked,
    options: &SyncOptions,
) -> Result<Vec<Change>> {
    let env = context.environment()?;
    let lockfile = &locked.lockfile;
    if locked.is_new && !options.dry_run {
        context.session.progress().locked(lockfile.dependencies().count());
    }
    let (projects, skipped): (Vec<_>, Vec<_>) =
        lockfile.projects.iter().partition(|project| should_install(context, project));
    let include_std = context.session.settings.include_std;
    if let Some(message) =
        skipped.iter().find_map(|project| missing_source_message(project, include_std))
    {
        let hint = "run the command without `--frozen`, so that Kerpin updates the lockfile";
        return Err(Error::input(message).hint(hint));
    }
    let keeps = |entry: &EnvEntry| {
        options.no_prune || skipped.iter().any(|project| entry.is_version_of(project))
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
    Signatures::read_from(&env.directory())?
        .required_for(context.session, &context.config, &goal.projects)
        .await?;
    context.report_unchecked_constraints(locked);
    Ok(plan_install(env, &goal, context.session.progress())?.changes)
}

/// Warns about dependencies that a manifest has and the lockfile does not. This is not an error,
/// because resolving again would not help if the index omits those dependencies.
fn warn_about_unlocked_dependencies(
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
    warn_about_unlocked_dependencies(context, lockfile, fetched);
    let (mut unrecorded, mut recorded) =
        (ManifestConstraints::default(), ManifestConstraints::default());
    for (project, usages) in fetched {
        let constraints = if project.lacks_constraints() { &mut unrecorded } else { &mut recorded };
        constraints.insert(project, usages);
    }
    if let Some(unmet) = lockfile.unmet_constraint(&unrecorded) {
        if options.lock == LockPolicy::Frozen {
            context.warn_about_violated_constraint(&unmet);
            return Ok(());
        }
        // `lock` does not download these manifests, so on another machine only `sync` finds the
        // problem.
        let error = context.stale("is out of date").detail(unmet).without_hints();
        return Err(error.hint("run `kerpin sync`, and commit the lockfile"));
    }
    // Only warn, because resolving again would not help if the index lists the wrong constraint.
    if let Some(unmet) = lockfile.unmet_constraint(&recorded) {
        context.session.progress().warning(&format!(
            "{unmet}. The lockfile records a different constraint than the project's manifest. If \
             `kerpin update` on that project does not fix this, contact the index's maintainer"
        ));
    }
    Ok(())
}
