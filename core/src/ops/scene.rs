//! The start of every operation on a project: find it, wait for it, read it.

use std::sync::Arc;
use std::thread::{Builder, Scope};

use crate::env::{Environment, Survey};
use crate::files::{self, FolderLock};
use crate::index::Refresh;
use crate::lockfile::{LOCK_FILE, LockedProject, Lockfile, Stored};
use crate::model::{INFO_FILE, META_FILE};
use crate::sources::{Indexes, Pins};
use crate::workspace::{CONFIG_FILE, Config, Member, Workspace};
use crate::{Result, Session};

/// A workspace that no other Kerpin is working in, as it was when its turn came.
pub(super) struct Scene<'a> {
    pub(super) session: &'a Session,
    pub(super) workspace: Workspace,
    pub(super) config: Config,
    pub(super) members: Vec<Member>,
    pub(super) stored: Stored,
    /// Where projects come from, if that is not for `stored` to say.
    pub(super) inherited_origins: Option<Pins>,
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
        Self::of(session, session.require_workspace()?)
    }

    /// Also reads `.sysand/`, at the same time: reading is most of what an idle `sync` does.
    pub(super) fn enter_with_env(session: &'a Session) -> Result<(Self, Result<Environment>)> {
        let workspace = session.require_workspace()?;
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
            stored = members_lockfiles(&workspace)?;
        }
        Ok(Self { session, workspace, config, members, stored, inherited_origins: None, turn })
    }

    pub(super) fn origins(&self) -> Pins {
        match &self.inherited_origins {
            Some(origins) => origins.clone(),
            None => self.stored.origins(&self.config.overrides),
        }
    }

    pub(super) fn lock_path(&self) -> std::path::PathBuf {
        self.workspace.root.join(LOCK_FILE)
    }
}

/// What a command that can run outside a project knows of the one that it is run in.
pub(super) struct Surroundings {
    pub(super) config: Config,
    pub(super) stored: Stored,
}

impl Surroundings {
    pub(super) fn read(session: &Session) -> Result<Self> {
        let workspace = session.find_workspace()?;
        let mut stored = Stored::Missing;
        if let Some(workspace) = &workspace {
            stored = Stored::read_leniently(&workspace.root)?;
            if matches!(stored, Stored::Missing) && workspace.is_declared {
                stored = members_lockfiles(workspace).unwrap_or(Stored::Missing);
            }
        }
        Ok(Self { config: session.config(workspace.as_ref())?, stored })
    }

    pub(super) fn origins(&self) -> Pins {
        self.stored.origins(&self.config.overrides)
    }

    pub(super) fn indexes(&self, session: &Session, refresh: Refresh) -> Indexes {
        session.indexes(&self.config, self.origins(), refresh)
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
fn members_lockfiles(workspace: &Workspace) -> Result<Stored> {
    let mut projects = Vec::<LockedProject>::new();
    let mut all_earlier_pins = Vec::new();
    for (folder, _) in &workspace.members {
        let stored = Stored::read(folder)?;
        projects.extend_from_slice(stored.pins());
        if let Stored::Salvaged { earlier_pins, .. } = stored {
            all_earlier_pins.extend(earlier_pins);
        }
    }
    if projects.is_empty() {
        return Ok(Stored::Missing);
    }
    Ok(Stored::Salvaged {
        why: "is missing, though members have their own".to_owned(),
        pins: Lockfile { projects },
        earlier_pins: all_earlier_pins,
    })
}
