//! The start of every operation on a project: find it, wait for it, read it.

use std::sync::Arc;
use std::thread::{Builder, Scope};

use crate::env::{Environment, Survey};
use crate::files::{self, FolderLock};
use crate::lockfile::{LOCK_FILE, LockedProject, Lockfile, Stored};
use crate::model::{INFO_FILE, META_FILE};
use crate::workspace::{CONFIG_FILE, Config, Member, Workspace};
use crate::{Result, Session};

/// A workspace that no other Kerpin is working in, as it was when its turn came.
pub(super) struct Scene<'a> {
    pub(super) session: &'a Session,
    pub(super) workspace: Workspace,
    pub(super) config: Config,
    pub(super) members: Vec<Member>,
    pub(super) stored: Stored,
    pub(super) turn: Arc<FolderLock>,
}

/// Waits for the workspace, and clears what a killed command left in it.
pub(super) fn take_turn(session: &Session, workspace: &Workspace) -> Result<Arc<FolderLock>> {
    let turn = FolderLock::acquire(&workspace.root, session.progress())?;
    for folder in workspace.members.iter().map(|(folder, _)| folder).chain([&workspace.root]) {
        [LOCK_FILE, INFO_FILE, META_FILE, CONFIG_FILE]
            .iter()
            .for_each(|name| files::clear_leftover(&folder.join(name)));
    }
    Ok(Arc::new(turn))
}

impl<'a> Scene<'a> {
    pub(super) fn enter(session: &'a Session) -> Result<Self> {
        Self::of(session, Workspace::require(session.directory())?)
    }

    /// Also reads `.sysand/`, at the same time: reading is most of what an idle `sync` does.
    pub(super) fn enter_with_env(session: &'a Session) -> Result<(Self, Result<Environment>)> {
        let workspace = Workspace::require(session.directory())?;
        let (turn, root) = (take_turn(session, &workspace)?, workspace.root.clone());
        std::thread::scope(|scope| {
            let env = aside(scope, || Environment::read(&root));
            let survey = aside(scope, || Survey::take(&root));
            let scene = Self::read(session, workspace, turn)?;
            Ok((scene, env().map(|env| env.with_survey(survey()))))
        })
    }

    pub(super) fn of(session: &'a Session, workspace: Workspace) -> Result<Self> {
        let turn = take_turn(session, &workspace)?;
        Self::read(session, workspace, turn)
    }

    fn read(session: &'a Session, workspace: Workspace, turn: Arc<FolderLock>) -> Result<Self> {
        let (members, config) = (workspace.read_members()?, session.config(Some(&workspace))?);
        let mut stored = Stored::read(&workspace.root)?;
        if matches!(stored, Stored::Missing) && workspace.is_declared {
            stored = members_lockfiles(&members)?;
        }
        Ok(Self { session, workspace, config, members, stored, turn })
    }

    pub(super) fn lock_path(&self) -> std::path::PathBuf {
        self.workspace.root.join(LOCK_FILE)
    }
}

/// Starts `work` on a thread, and gives a way to its result, which does the work if no thread did.
fn aside<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl Fn() -> T + Copy + Send + 'scope,
) -> impl FnOnce() -> T {
    let thread = Builder::new().spawn_scoped(scope, work);
    move || thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(work)
}

/// sysand keeps a lockfile in each member; their pins carry over into the workspace's first one.
fn members_lockfiles(members: &[Member]) -> Result<Stored> {
    let mut projects = Vec::<LockedProject>::new();
    for member in members {
        projects.extend_from_slice(Stored::read(&member.folder)?.pins());
    }
    Ok(match projects.is_empty() {
        true => Stored::Missing,
        false => Stored::Salvaged {
            why: "is missing, though members have their own".to_owned(),
            pins: Lockfile { projects },
        },
    })
}
