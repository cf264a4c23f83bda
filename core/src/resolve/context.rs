//! A workspace during one operation: reading it, and deciding whether its lockfile is up to date.
//!
//! Every command gets that answer from [`WorkspaceContext::verdict`], so no two commands disagree.

use std::sync::{Arc, OnceLock};

use super::local_edits::with_local_edits;
use super::preferences::locked_projects;
use super::previous::{read_lockfile, stored_constraints};
use super::request::ResolveRequest;
use super::resolver::{Previous, Resolver};
use super::validity;
use crate::env::Environment;
use crate::fs::{self, DirectoryLock, LockPurpose};
use crate::index::Refresh;
use crate::lockfile::{
    Change, LOCK_FILE, Lockfile, LockfileState, ManifestConstraints, misnamed_projects,
};
use crate::model::{INFO_FILE, META_FILE};
use crate::sources::{Home, LocalProjects, Pins, list_project};
use crate::workspace::{CONFIG_FILE, Config, Member, Workspace};
use crate::{Error, ErrorKind, Result, Session, tasks};

/// A workspace that no other Kerpin is working in, as it was when it was locked.
pub(crate) struct WorkspaceContext<'a> {
    pub(crate) session: &'a Session,
    pub(crate) workspace: Workspace,
    pub(crate) config: Config,
    pub(crate) members: Vec<Member>,
    pub(crate) lockfile_state: LockfileState,
    /// Where projects come from, if that is not for the lockfile to say.
    pub(crate) inherited_pins: Option<Pins>,
    pub(crate) workspace_lock: Arc<DirectoryLock>,
    /// `.sysand/` as it was before this command changed it. It is read on first use.
    pub(crate) environment: OnceLock<Result<Environment>>,
    pub(crate) manifest_constraints: OnceLock<ManifestConstraints>,
}

/// A lockfile that a command made or kept.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Locked {
    /// Its contents.
    pub lockfile: Lockfile,
    /// How the dependencies differ from those locked before.
    pub changes: Vec<Change>,
    /// Whether the file on disk was out of date or missing.
    pub is_new: bool,
    /// The directories of the user's own projects.
    pub members: Vec<std::path::PathBuf>,
    /// Whether `lock` or `update` found that `.sysand/` does not match the lockfile.
    #[doc(hidden)]
    pub needs_sync: bool,
}

/// What can be said of the lockfile without resolving.
enum Verdict<'a> {
    UpToDate(&'a Lockfile),
    /// It is a valid solution, but this command asks for versions that only resolving finds.
    MayChange(&'static str),
    /// It is not a solution, for this reason.
    Invalid(&'a Lockfile, String),
    /// It is missing, or is good only for its pins. The text continues "the lockfile …".
    Unusable(&'a str),
}

/// Waits for the workspace, for an operation that is not async.
pub(crate) fn lock_workspace(session: &Session, workspace: &Workspace) -> Result<DirectoryLock> {
    let lock = DirectoryLock::acquire(&workspace.root, LockPurpose::Write, session.progress())?;
    clear_leftovers(workspace);
    Ok(lock)
}

/// Removes the temporary files of a command that was killed. The caller holds the lock.
fn clear_leftovers(workspace: &Workspace) {
    for directory in
        workspace.members.iter().map(|(directory, _)| directory).chain([&workspace.root])
    {
        for name in [LOCK_FILE, INFO_FILE, META_FILE, CONFIG_FILE] {
            fs::clear_leftover(&directory.join(name));
        }
    }
}

impl<'a> WorkspaceContext<'a> {
    pub(crate) async fn enter(session: &'a Session, purpose: LockPurpose) -> Result<Self> {
        let workspace = session.require_workspace()?;
        let lock =
            DirectoryLock::acquire_async(&workspace.root, purpose, session.progress()).await?;
        Self::read(session, workspace, lock)
    }

    pub(crate) fn read(
        session: &'a Session,
        workspace: Workspace,
        lock: DirectoryLock,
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

    pub(crate) fn resolver(&self, locals: Arc<LocalProjects>) -> Resolver<'_> {
        let previous = Previous {
            lockfile: &self.lockfile_state,
            pins: self.pins(),
            constraints: self.manifest_constraints(),
        };
        Resolver::new(self.session, &self.config, locals, previous)
    }

    pub(crate) fn lock_path(&self) -> std::path::PathBuf {
        self.workspace.root.join(LOCK_FILE)
    }

    async fn verdict(
        &self,
        locals: &LocalProjects,
        request: &ResolveRequest,
    ) -> Result<Verdict<'_>> {
        let lockfile = match self.lockfile_state.whole() {
            Ok(lockfile) => lockfile,
            Err(why) => return Ok(Verdict::Unusable(why)),
        };
        if let Some(why) = self.why_invalid(lockfile, locals) {
            return Ok(Verdict::Invalid(lockfile, why));
        }
        if request.moves_nothing() {
            self.check_publishers(locals).await?;
        }
        Ok(match request.reason_to_move_pins(&self.session.settings) {
            Some(reason) => Verdict::MayChange(reason),
            None => Verdict::UpToDate(lockfile),
        })
    }

    fn why_invalid(&self, lockfile: &Lockfile, locals: &LocalProjects) -> Option<String> {
        let include_std = self.session.settings.include_std;
        validity::why_invalid(lockfile, locals, self.manifest_constraints(), include_std)
    }

    /// The lockfile as it should be. Nothing is written.
    pub(crate) async fn lock(&self, request: &ResolveRequest) -> Result<Locked> {
        let locals = self.locals()?;
        let progress = self.session.progress();
        match self.verdict(&locals, request).await? {
            Verdict::UpToDate(lockfile) => return Ok(self.locked(lockfile.clone(), false)),
            Verdict::MayChange(_) => {
                return Ok(self.compared(self.resolver(locals).resolve(request).await?));
            }
            Verdict::Invalid(lockfile, why) => {
                progress.debug(format_args!("the lockfile is out of date: {why}"));
                if request.reason_to_move_pins(&self.session.settings).is_none()
                    && let Some(edited) =
                        with_local_edits(lockfile, &locals, self.manifest_constraints())
                    && self.why_invalid(&edited, &locals).is_none()
                {
                    return Ok(self.locked(edited, true));
                }
                if let Some(unmet) = lockfile.unmet_constraint(self.manifest_constraints()) {
                    self.warn_of_repair(&unmet);
                }
            }
            Verdict::Unusable(_) if matches!(self.lockfile_state, LockfileState::Missing) => {}
            Verdict::Unusable(why) => progress.warning(&format!(
                "`{}` {why}; rebuilding it from the pins",
                self.lock_path().display()
            )),
        }
        Ok(self.locked(self.resolver(locals).resolve(request).await?, true))
    }

    /// Resolves on revalidated listings, after installing has shown that a lockfile cannot be used.
    pub(crate) async fn lock_again(&self) -> Result<Locked> {
        let request = ResolveRequest { revalidates: true, ..ResolveRequest::default() };
        Ok(self.locked(self.resolver(self.locals()?).resolve(&request).await?, true))
    }

    /// The lockfile as it is. Fails if [`Self::lock`] would change it.
    pub(crate) async fn require_up_to_date(&self, request: &ResolveRequest) -> Result<Locked> {
        let locals = self.locals()?;
        let reason = match self.verdict(&locals, request).await? {
            Verdict::UpToDate(lockfile) => return Ok(self.locked(lockfile.clone(), false)),
            Verdict::Unusable(why) => return Err(self.stale(why)),
            Verdict::Invalid(_, why) => return Err(self.stale("is out of date").detail(why)),
            Verdict::MayChange(reason) => reason,
        };
        let locked = self.compared(self.resolver(locals).resolve(request).await?);
        if !locked.is_new {
            return Ok(locked);
        }
        let hint = format!("run `kerpin {reason}`, and commit the result");
        Err(self
            .stale(&format!("would be changed by `kerpin {reason}`"))
            .without_hints()
            .hint(hint))
    }

    /// The lockfile as it is, with a warning if its projects do not meet each other's constraints.
    pub(crate) fn frozen(&self) -> Result<Locked> {
        let lockfile = self.lockfile_state.whole().map_err(|why| self.stale(why))?;
        if let Some(unmet) = lockfile.unmet_constraint(self.manifest_constraints()) {
            self.warn_of_unmet(&unmet);
        }
        Ok(self.locked(lockfile.clone(), false))
    }

    /// For a command that downloads nothing: says so if a constraint could not be checked.
    pub(crate) fn report_unchecked_constraints(&self, locked: &Locked) {
        let manifests = self.manifest_constraints();
        let mut dependencies = locked.lockfile.dependencies();
        if let Some(project) =
            dependencies.find(|it| manifests.of(it).is_none() && !it.is_standard())
        {
            self.session.progress().notice(&format!(
                "The lockfile does not record the constraints of every project, such as {}; `kerpin \
                 sync` checks those before it installs",
                project.label()
            ));
        }
    }

    pub(crate) fn warn_of_unmet(&self, unmet: &str) {
        self.session.progress().warning(&format!(
            "the lockfile is not a valid solution: {unmet}; `kerpin sync` repairs it"
        ));
    }

    fn warn_of_repair(&self, unmet: &str) {
        self.session.progress().warning(&format!(
            "the lockfile is not a valid solution, so it is resolved again: {unmet}"
        ));
    }

    /// For a lockfile that was resolved although the one on disk is valid.
    fn compared(&self, lockfile: Lockfile) -> Locked {
        let old = self.lockfile_state.whole();
        let is_same = old.is_ok_and(|old| lockfile.says_no_more_than(old, &self.workspace.root));
        self.locked(lockfile, !is_same)
    }

    fn locked(&self, lockfile: Lockfile, is_new: bool) -> Locked {
        let old = self.lockfile_state.projects();
        for warning in misnamed_projects(&lockfile, if is_new { old } else { &[] }) {
            self.session.progress().warning(&warning);
        }
        Locked {
            changes: if is_new { Change::between(old, &lockfile.projects) } else { Vec::new() },
            lockfile,
            is_new,
            members: self.members.iter().map(|member| member.directory.clone()).collect(),
            needs_sync: false,
        }
    }

    pub(crate) fn save(&self, locked: &Locked) -> Result<()> {
        if locked.is_new {
            locked.lockfile.save(&self.lock_path())?;
        }
        Ok(())
    }

    /// Refuses a valid lockfile that has a pin from an index that `publishers` rules out. Only such
    /// a pin costs a request, to learn whether the index that `publishers` names mirrors it.
    async fn check_publishers(&self, locals: &LocalProjects) -> Result<()> {
        if self.config.indexes.iter().all(|index| index.publishers.is_empty()) {
            return Ok(());
        }
        let indexes = self.session.indexes(&self.config, self.pins(), Refresh::Nothing);
        let mut checks = Vec::new();
        for (iri, _) in locked_projects(&self.lockfile_state, locals) {
            if let Some(Home::Index(home)) = indexes.pin(&iri).map(|pin| &pin.home)
                && indexes.is_reserved(&iri)
                && !indexes.allows(&iri, home)
            {
                let indexes = indexes.clone();
                checks.push(async move {
                    match list_project(&indexes, &iri).await {
                        Err(error) if *error.kind() == ErrorKind::StaleLockfile => Err(error),
                        _ => Ok(()),
                    }
                });
            }
        }
        tasks::all(checks, 64).await.map(drop)
    }

    pub(crate) fn stale(&self, why: &str) -> Error {
        Error::new(ErrorKind::StaleLockfile, format!("`{}` {why}", self.lock_path().display()))
            .hint("run `kerpin lock`, and commit the result")
    }
}
