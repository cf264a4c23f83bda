//! The start of every operation on a project: find it, wait for it, read it.

use std::sync::Arc;

use super::fixed_paths::restore_fixed_paths;
use crate::fs::{self, FolderLock, LockPurpose};
use crate::lockfile::{LOCK_FILE, LockedProject, Lockfile, LockfileState};
use crate::model::{INFO_FILE, META_FILE};
use crate::sources::Pins;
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
    pub(crate) inherited_origins: Option<Pins>,
    pub(crate) workspace_lock: Arc<FolderLock>,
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
        let mut lockfile_state = LockfileState::read(&workspace.root)?;
        if matches!(lockfile_state, LockfileState::Missing) && workspace.is_declared {
            lockfile_state = members_lockfiles(&workspace)?;
        }
        if let LockfileState::Current(lockfile) = &mut lockfile_state {
            restore_fixed_paths(lockfile, &config.overrides, &workspace.root);
        }
        let workspace_lock = Arc::new(lock);
        let inherited_origins = None;
        Ok(Self {
            session,
            workspace,
            config,
            members,
            lockfile_state,
            inherited_origins,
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
