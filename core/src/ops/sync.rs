//! `sync` and `verify`.

use std::collections::HashSet;

use crate::env::{EnvEntry, Environment, InstallGoal, install_goal};
use crate::fs::{FolderLock, LockPurpose};
use crate::lockfile::{Change, LOCK_FILE, LockedProject};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::trust::Signatures;
use crate::workspace::Workspace;
use crate::{Error, Result, Session};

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
        FolderLock::acquire_async(&workspace.root, LockPurpose::Write, session.progress()).await?;
    let root = workspace.root.clone();
    let (context, env) =
        Environment::read_during(&root, || WorkspaceContext::read(session, workspace, lock));
    let context = context?;
    let locked = match options.lock {
        LockPolicy::Relock => context.lock(&ResolveRequest::default()).await?,
        LockPolicy::Locked => context.require_fresh().await?,
        LockPolicy::Frozen => context.frozen()?,
    };
    if !options.dry_run {
        context.save(&locked)?;
    }
    context.install_into(&env?, locked, options).await
}

/// Hashes every installed file against the lockfile, with no request, and counts the projects.
pub fn verify(session: &Session) -> Result<usize> {
    let workspace = Workspace::require_or_bare(session.directory(), LOCK_FILE, session.progress())?;
    let lock = FolderLock::acquire(&workspace.root, LockPurpose::Read, session.progress())?;
    let context = WorkspaceContext::read(session, workspace, lock)?;
    let lockfile = context.frozen()?.lockfile;
    let env = Environment::read(&context.workspace.root)?;
    let is_installed = |project: &LockedProject| !env.entries_of(project).is_empty();
    let (mut count, mut faults) = (0, Vec::new());
    for project in lockfile.projects.iter().filter(|project| {
        !project.is_editable() && (context.wants(project) || is_installed(project))
    }) {
        if let Some(source) = project.sources.first() {
            faults.extend(env.faults(project, source, session.progress())?);
            count += 1;
        }
    }
    let installed = lockfile.projects.iter().filter(|project| is_installed(project));
    faults.extend(Signatures::kept_in(&env.folder()).lacking(&context.config, installed));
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

impl WorkspaceContext<'_> {
    /// Standard libraries from an index are installed only on request, however they are locked.
    fn wants(&self, project: &LockedProject) -> bool {
        let is_overridden =
            || self.config.overrides.iter().any(|it| it.names(&project.identifiers));
        !project.sources.is_empty()
            && (self.session.settings.include_std
                || !project.is_standard()
                || project.is_editable()
                || is_overridden())
    }

    /// Installs a lockfile that has been saved.
    pub(super) async fn install(&self, locked: Locked, options: &SyncOptions) -> Result<Synced> {
        self.install_into(&Environment::read(&self.workspace.root)?, locked, options).await
    }

    async fn install_into(
        &self,
        env: &Environment,
        locked: Locked,
        options: &SyncOptions,
    ) -> Result<Synced> {
        let lockfile = &locked.lockfile;
        if locked.is_new && !options.dry_run {
            self.session.progress().locked(lockfile.dependencies().count());
        }
        let (projects, passed_over): (Vec<_>, Vec<_>) =
            lockfile.projects.iter().partition(|project| self.wants(project));
        if let Some(lacking) = passed_over
            .iter()
            .find(|project| self.session.settings.include_std || !project.is_standard())
        {
            let message = format!("the lockfile has no source for {}", lacking.label());
            let hint = "run this without `--frozen`, so that it is locked again";
            return Err(Error::input(message).hint(hint));
        }
        let keeps = |entry: &EnvEntry| {
            options.no_prune || passed_over.iter().any(|project| entry.is_version_of(project))
        };
        let mut members = Vec::new();
        if self.workspace.is_declared {
            members.extend(self.workspace.members.iter().map(|(folder, _)| folder.clone()));
        }
        let goal = InstallGoal { projects, members, keeps: &keeps, reinstall: options.reinstall };
        let changes = if options.dry_run {
            Signatures::kept_in(&env.folder())
                .required_for(self.session, &self.config, &goal.projects)
                .await?;
            env.plan(&goal, self.session.progress())?.changes
        } else {
            install_goal(self.session, &self.config, env, &goal, &self.workspace_lock).await?
        };
        Ok(Synced { locked, changes })
    }
}
