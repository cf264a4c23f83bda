//! The start of every operation on a project: find it, wait for it, read it.

use std::sync::Arc;
use std::thread::{Builder, Scope};

use crate::env::{Environment, FileStats};
use crate::fs::{self, FolderLock};
use crate::lockfile::{LOCK_FILE, LockedProject, Lockfile, LockfileState};
use crate::model::{INFO_FILE, META_FILE};
use crate::sources::Pins;
use crate::workspace::{CONFIG_FILE, Config, Member, Workspace};
use crate::{Result, Session};

/// A workspace that no other Kerpin is working in, as it was when its turn came.
pub(crate) struct WorkspaceContext<'a> {
    pub(crate) session: &'a Session,
    pub(crate) workspace: Workspace,
    pub(crate) config: Config,
    pub(crate) members: Vec<Member>,
    pub(crate) lockfile_state: LockfileState,
    /// Where projects come from, if that is not for `stored` to say.
    pub(crate) inherited_origins: Option<Pins>,
    pub(crate) workspace_lock: Arc<FolderLock>,
}

/// Waits for the workspace, and clears what a killed command left in it.
pub(crate) fn lock_workspace(session: &Session, workspace: &Workspace) -> Result<Arc<FolderLock>> {
    let workspace_lock = FolderLock::acquire(&workspace.root, session.progress())?;
    for folder in workspace.members.iter().map(|(folder, _)| folder).chain([&workspace.root]) {
        [LOCK_FILE, INFO_FILE, META_FILE, CONFIG_FILE]
            .iter()
            .for_each(|name| fs::clear_leftover(&folder.join(name)));
    }
    Ok(Arc::new(workspace_lock))
}

impl<'a> WorkspaceContext<'a> {
    pub(crate) fn enter(session: &'a Session) -> Result<Self> {
        Self::of(session, session.require_workspace()?)
    }

    /// Also reads `.sysand/`, at the same time: reading is most of what an idle `sync` does.
    pub(crate) fn enter_with_env(session: &'a Session) -> Result<(Self, Result<Environment>)> {
        let workspace = session.require_workspace()?;
        let (workspace_lock, root) = (lock_workspace(session, &workspace)?, workspace.root.clone());
        std::thread::scope(|scope| {
            let env = in_background(scope, || Environment::read(&root));
            let stats = in_background(scope, || FileStats::take(&root));
            let context = Self::read(session, workspace, workspace_lock)?;
            Ok((context, env().map(|env| env.with_stats(stats()))))
        })
    }

    pub(crate) fn of(session: &'a Session, workspace: Workspace) -> Result<Self> {
        let workspace_lock = lock_workspace(session, &workspace)?;
        Self::read(session, workspace, workspace_lock)
    }

    fn read(
        session: &'a Session,
        workspace: Workspace,
        workspace_lock: Arc<FolderLock>,
    ) -> Result<Self> {
        let (members, config) = (workspace.read_members()?, session.config(Some(&workspace))?);
        let mut lockfile_state = LockfileState::read(&workspace.root)?;
        if matches!(lockfile_state, LockfileState::Missing) && workspace.is_declared {
            lockfile_state = members_lockfiles(&workspace)?;
        }
        Ok(Self {
            session,
            workspace,
            config,
            members,
            lockfile_state,
            inherited_origins: None,
            workspace_lock,
        })
    }

    pub(crate) fn origins(&self) -> Pins {
        match &self.inherited_origins {
            Some(origins) => origins.clone(),
            None => self.lockfile_state.origins(&self.config.overrides),
        }
    }

    pub(crate) fn lock_path(&self) -> std::path::PathBuf {
        self.workspace.root.join(LOCK_FILE)
    }
}

/// Starts `work` on a thread, and gives a way to its result, which does the work if no thread did.
fn in_background<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl Fn() -> T + Copy + Send + 'scope,
) -> impl FnOnce() -> T {
    let thread = Builder::new().spawn_scoped(scope, work);
    move || thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(work)
}

/// sysand keeps a lockfile in each member; their pins carry over into the workspace's first one.
pub(super) fn members_lockfiles(workspace: &Workspace) -> Result<LockfileState> {
    let mut projects = Vec::<LockedProject>::new();
    let mut all_earlier_pins = Vec::new();
    for (folder, _) in &workspace.members {
        let lockfile_state = LockfileState::read(folder)?;
        projects.extend_from_slice(lockfile_state.pins());
        if let LockfileState::Salvaged { earlier_pins, .. } = lockfile_state {
            all_earlier_pins.extend(earlier_pins);
        }
    }
    if projects.is_empty() {
        return Ok(LockfileState::Missing);
    }
    Ok(LockfileState::Salvaged {
        why: "is missing, though members have their own".to_owned(),
        pins: Lockfile { projects },
        earlier_pins: all_earlier_pins,
    })
}
