//! The start of every operation on a project: find it, wait for it, read it.

use std::sync::{Arc, OnceLock};

use tokio_util::sync::{CancellationToken, DropGuard};

use super::fixed_paths::restore_fixed_paths;
use super::validity::why_invalid;
use crate::env::Environment;
use crate::fs::{self, FolderLock, LockPurpose};
use crate::lockfile::{LOCK_FILE, LockedProject, Lockfile, LockfileState, ManifestConstraints};
use crate::model::{INFO_FILE, META_FILE};
use crate::sources::{LocalProjects, Pins};
use crate::workspace::{CONFIG_FILE, Config, Member, Workspace};
use crate::{Result, Session};

/// A workspace that no other Kerpin is working in, as it was when it was locked.
pub(crate) struct WorkspaceContext<'a> {
    pub(crate) session: &'a Session,
    pub(crate) workspace: Workspace,
    pub(crate) config: Config,
    pub(crate) members: Vec<Member>,
    pub(crate) lockfile_state: LockfileState,
    /// Where projects come from, if that is not for the lockfile to say.
    pub(crate) inherited_pins: Option<Pins>,
    pub(crate) workspace_lock: Arc<FolderLock>,
    /// `.sysand/` as it was before this command changed it. It is read on first use.
    pub(crate) environment: OnceLock<Result<Environment>>,
    pub(crate) manifest_constraints: OnceLock<ManifestConstraints>,
    pub(crate) background: DropGuard,
}

/// Waits for the workspace, for an operation that is not async.
pub(crate) fn lock_workspace(session: &Session, workspace: &Workspace) -> Result<FolderLock> {
    let lock = FolderLock::acquire(&workspace.root, LockPurpose::Write, session.progress())?;
    clear_leftovers(workspace);
    Ok(lock)
}

/// Removes the temporary files of a command that was killed. The caller holds the lock.
fn clear_leftovers(workspace: &Workspace) {
    for folder in workspace.members.iter().map(|(folder, _)| folder).chain([&workspace.root]) {
        for name in [LOCK_FILE, INFO_FILE, META_FILE, CONFIG_FILE] {
            fs::clear_leftover(&folder.join(name));
        }
    }
}

impl<'a> WorkspaceContext<'a> {
    pub(crate) async fn enter(session: &'a Session, purpose: LockPurpose) -> Result<Self> {
        let workspace = session.require_workspace()?;
        let lock = FolderLock::acquire_async(&workspace.root, purpose, session.progress()).await?;
        Self::read(session, workspace, lock)
    }

    pub(crate) fn read(
        session: &'a Session,
        workspace: Workspace,
        lock: FolderLock,
    ) -> Result<Self> {
        clear_leftovers(&workspace);
        let members = workspace.read_members()?;
        let config = session.config(Some(&workspace))?;
        let lockfile_state = read_lockfile(&workspace, &members, &config)?;
        let workspace_lock = Arc::new(lock);
        let inherited_pins = None;
        Ok(Self {
            session,
            workspace,
            config,
            members,
            lockfile_state,
            inherited_pins,
            workspace_lock,
            environment: OnceLock::new(),
            manifest_constraints: OnceLock::new(),
            background: CancellationToken::new().drop_guard(),
        })
    }

    pub(crate) fn locals(&self) -> Result<Arc<LocalProjects>> {
        LocalProjects::gather(self.session.progress(), &self.members, &self.config.overrides)
    }

    pub(crate) fn environment(&self) -> Result<&Environment> {
        let read = || Environment::read(&self.workspace.root);
        self.environment.get_or_init(read).as_ref().map_err(Clone::clone)
    }

    /// The constraints that the lockfile does not record, as far as this machine has the manifests.
    pub(crate) fn manifest_constraints(&self) -> &ManifestConstraints {
        self.manifest_constraints.get_or_init(|| {
            stored_constraints(self.session, self.lockfile_state.projects(), || {
                self.environment().ok()
            })
        })
    }

    pub(crate) fn pins(&self) -> Pins {
        match &self.inherited_pins {
            Some(pins) => pins.clone(),
            None => self.lockfile_state.pins(&self.config.overrides),
        }
    }

    pub(crate) fn lock_path(&self) -> std::path::PathBuf {
        self.workspace.root.join(LOCK_FILE)
    }
}

fn read_lockfile(
    workspace: &Workspace,
    members: &[Member],
    config: &Config,
) -> Result<LockfileState> {
    let mut lockfile_state = LockfileState::read(&workspace.root)?;
    if matches!(lockfile_state, LockfileState::Missing) && workspace.is_declared {
        lockfile_state = members_lockfiles(workspace)?;
    }
    if let LockfileState::Current(lockfile) = &mut lockfile_state {
        restore_fixed_paths(lockfile, &config.overrides, &workspace.root);
    }
    let mut written_by_user = Vec::new();
    for member in members {
        let usages = member.manifest.info.usage.iter().filter(|usage| usage.takes_constraint());
        written_by_user.extend(usages.filter_map(|usage| usage.iri().ok()));
        written_by_user.extend_from_slice(&member.iris);
    }
    let overridden = config.overrides.iter().flat_map(|given| &given.identifiers);
    lockfile_state.respell(written_by_user.iter().chain(overridden));
    Ok(lockfile_state)
}

/// Reads the manifest of each entry that lacks its constraints, from `.sysand/` or from the cache.
fn stored_constraints<'a>(
    session: &Session,
    projects: &[LockedProject],
    environment: impl Fn() -> Option<&'a Environment>,
) -> ManifestConstraints {
    let mut constraints = ManifestConstraints::default();
    for project in projects.iter().filter(|project| project.lacks_constraints()) {
        let installed = environment().and_then(|env| env.installed_info(project));
        let cached = || Some(session.client.stored_manifest(project.sources.first()?)?.info);
        if let Some(info) = installed.or_else(cached) {
            constraints.insert(project, &info.usage);
        }
    }
    constraints
}

/// Says why the workspace's lockfile or `env` is out of date. A workspace with no lockfile is not.
///
/// It is for a command that only reads `.sysand/`, and that does not wait for other commands.
pub(crate) fn why_out_of_date(
    session: &Session,
    workspace: &Workspace,
    config: &Config,
    env: &Environment,
) -> Result<Option<String>> {
    let members = workspace.read_members()?;
    let state = read_lockfile(workspace, &members, config)?;
    let lockfile = match (&state, state.whole()) {
        (LockfileState::Missing, _) => return Ok(None),
        (_, Err(why)) => return Ok(Some(format!("the lockfile {why}"))),
        (_, Ok(lockfile)) => lockfile,
    };
    let locals = LocalProjects::gather(session.progress(), &members, &config.overrides)?;
    let manifests = stored_constraints(session, &lockfile.projects, || Some(env));
    if let Some(why) = why_invalid(lockfile, &locals, &manifests, false) {
        return Ok(Some(format!("the lockfile is out of date: {why}")));
    }
    Ok(env
        .why_not_synced(lockfile)
        .map(|why| format!("`.sysand` does not match the lockfile: {why}")))
}

/// sysand keeps a lockfile in each member; their pins carry over into the workspace's first one.
pub(crate) fn members_lockfiles(workspace: &Workspace) -> Result<LockfileState> {
    let mut projects = Vec::<LockedProject>::new();
    let mut all_earlier_pins = Vec::new();
    for (folder, _) in &workspace.members {
        let lockfile_state = LockfileState::read(folder)?;
        projects.extend_from_slice(lockfile_state.projects());
        if let LockfileState::Salvaged { earlier_pins, .. } = lockfile_state {
            all_earlier_pins.extend(earlier_pins);
        }
    }
    if projects.is_empty() {
        return Ok(LockfileState::Missing);
    }
    Ok(LockfileState::Salvaged {
        why: "is missing, though members have their own".to_owned(),
        lockfile: Lockfile { projects },
        earlier_pins: all_earlier_pins,
    })
}
