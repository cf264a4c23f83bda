//! Reads a workspace for one operation, and decides whether its lockfile is up to date.
//!
//! Every command makes that decision with [`WorkspaceContext::check_lockfile`], so all agree.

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
use crate::model::{INFO_FILE, META_FILE, Source, shell_word};
use crate::sources::{LocalProjects, PinOrigin, Pins, list_project};
use crate::workspace::{CONFIG_FILE, Config, ConfigFile, Member, Workspace};
use crate::{Error, ErrorKind, Result, Session, tasks};

/// A snapshot of a workspace, with a directory lock that keeps other Kerpin processes out.
pub(crate) struct WorkspaceContext<'a> {
    pub(crate) session: &'a Session,
    pub(crate) workspace: Workspace,
    pub(crate) config: Config,
    pub(crate) members: Vec<Member>,
    pub(crate) lockfile_state: LockfileState,
    /// The origins of locked projects, if they should not be read from this workspace's lockfile.
    pub(crate) inherited_pins: Option<Pins>,
    pub(crate) workspace_lock: Arc<DirectoryLock>,
    /// `.sysand/` as it was before this command changed it. It is read on first use.
    pub(crate) environment: OnceLock<Result<Environment>>,
    pub(crate) manifest_constraints: OnceLock<ManifestConstraints>,
}

/// A lockfile that a command created, updated or left unchanged.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Locked {
    /// The contents of the lockfile.
    pub lockfile: Lockfile,
    /// The changes to the dependencies, compared with the previous lockfile.
    pub changes: Vec<Change>,
    /// Whether the file on disk was out of date or missing.
    pub is_new: bool,
    /// The directories of the user's own projects.
    pub members: Vec<std::path::PathBuf>,
    /// Whether `lock` or `update` found that `.sysand/` does not match the lockfile.
    #[doc(hidden)]
    pub needs_sync: bool,
}

/// The status of the lockfile, as far as it is known without resolving.
enum LockfileStatus<'a> {
    UpToDate(&'a Lockfile),
    /// The lockfile is valid, but the command named here may choose other versions.
    MayChange(&'static str),
    /// The lockfile is not a valid solution, for this reason.
    Invalid(&'a Lockfile, String),
    /// The lockfile is missing, or only its locked versions can be used. The text continues "the
    /// lockfile …".
    Unusable(&'a str),
}

/// Blocks until the workspace's directory lock is acquired. This is for synchronous operations.
pub(crate) fn lock_workspace(session: &Session, workspace: &Workspace) -> Result<DirectoryLock> {
    let lock = DirectoryLock::acquire(&workspace.root, LockPurpose::Write, session.progress())?;
    remove_temporary_files(workspace);
    Ok(lock)
}

/// Removes temporary files left by a command that was killed. The caller must hold the lock.
fn remove_temporary_files(workspace: &Workspace) {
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
        remove_temporary_files(&workspace);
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

    /// Loads the configuration again, with the unsaved edits in `file`.
    pub(crate) fn use_edited_config(&mut self, file: &ConfigFile) -> Result<()> {
        let (settings, progress) = (&self.session.settings, self.session.progress());
        self.config = Config::load(settings, Some(&self.workspace), &[file.edited()?], progress)?;
        Ok(())
    }

    pub(crate) fn locals(&self) -> Result<Arc<LocalProjects>> {
        LocalProjects::gather(self.session.progress(), &self.members, &self.config.overrides)
    }

    pub(crate) fn environment(&self) -> Result<&Environment> {
        let read = || Environment::read(&self.workspace.root);
        self.environment.get_or_init(read).as_ref().map_err(Clone::clone)
    }

    /// Returns the constraints that the lockfile does not record, from locally stored manifests.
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
        let prefixes =
            self.members.iter().map(|it| self.workspace.command_prefix(&it.directory)).collect();
        Resolver::new(self.session, &self.config, locals, previous, prefixes)
    }

    pub(crate) fn lock_path(&self) -> std::path::PathBuf {
        self.workspace.root.join(LOCK_FILE)
    }

    async fn check_lockfile(
        &self,
        locals: &LocalProjects,
        request: &ResolveRequest,
    ) -> Result<LockfileStatus<'_>> {
        let lockfile = match self.lockfile_state.usable() {
            Ok(lockfile) => lockfile,
            Err(why) => return Ok(LockfileStatus::Unusable(why)),
        };
        if let Some(why) = self.why_invalid(lockfile, locals) {
            return Ok(LockfileStatus::Invalid(lockfile, why));
        }
        if request.keeps_all_pins() {
            self.check_publishers(locals).await?;
        }
        Ok(match request.command_that_changes_pins(&self.session.settings) {
            Some(command) => LockfileStatus::MayChange(command),
            None => LockfileStatus::UpToDate(lockfile),
        })
    }

    fn why_invalid(&self, lockfile: &Lockfile, locals: &LocalProjects) -> Option<String> {
        let include_std = self.session.settings.include_std;
        validity::why_invalid(lockfile, locals, self.manifest_constraints(), include_std)
    }

    /// Returns an up-to-date lockfile, without writing it.
    pub(crate) async fn lock(&self, request: &ResolveRequest) -> Result<Locked> {
        let locals = self.locals()?;
        let progress = self.session.progress();
        match self.check_lockfile(&locals, request).await? {
            LockfileStatus::UpToDate(lockfile) => return Ok(self.locked(lockfile.clone(), false)),
            LockfileStatus::MayChange(_) => {
                return Ok(self.compare_with_disk(self.resolver(locals).resolve(request).await?));
            }
            LockfileStatus::Invalid(lockfile, why) => {
                progress.debug(format_args!("the lockfile is out of date: {why}"));
                if request.command_that_changes_pins(&self.session.settings).is_none()
                    && let Some(edited) =
                        with_local_edits(lockfile, &locals, self.manifest_constraints())
                    && self.why_invalid(&edited, &locals).is_none()
                {
                    return Ok(self.locked(edited, true));
                }
                if let Some(unmet) = lockfile.unmet_constraint(self.manifest_constraints()) {
                    self.warn_about_repair(&unmet);
                }
            }
            LockfileStatus::Unusable(_)
                if matches!(self.lockfile_state, LockfileState::Missing) => {}
            LockfileStatus::Unusable(why) => progress.warning(&format!(
                "`{}` {why}; rebuilding it from the locked versions",
                self.lock_path().display()
            )),
        }
        Ok(self.locked(self.resolver(locals).resolve(request).await?, true))
    }

    /// Resolves with revalidated index data, after an installation found the lockfile unusable.
    pub(crate) async fn lock_again(&self) -> Result<Locked> {
        let request = ResolveRequest { revalidates: true, ..ResolveRequest::default() };
        Ok(self.locked(self.resolver(self.locals()?).resolve(&request).await?, true))
    }

    /// Returns the existing lockfile. Fails if [`Self::lock`] would change it.
    pub(crate) async fn require_up_to_date(&self, request: &ResolveRequest) -> Result<Locked> {
        let locals = self.locals()?;
        let command = match self.check_lockfile(&locals, request).await? {
            LockfileStatus::UpToDate(lockfile) => return Ok(self.locked(lockfile.clone(), false)),
            LockfileStatus::Unusable(why) => return Err(self.stale(why)),
            LockfileStatus::Invalid(_, why) => {
                return Err(self.stale("is out of date").detail(why));
            }
            LockfileStatus::MayChange(command) => command,
        };
        let locked = self.compare_with_disk(self.resolver(locals).resolve(request).await?);
        if !locked.is_new {
            return Ok(locked);
        }
        let hint = format!("run `kerpin {command}`, and commit the result");
        Err(self
            .stale(&format!("would be changed by `kerpin {command}`"))
            .without_hints()
            .hint(hint))
    }

    /// Returns the existing lockfile, and warns if a locked version violates a constraint.
    pub(crate) fn frozen(&self) -> Result<Locked> {
        let lockfile = self.lockfile_state.usable().map_err(|why| self.stale(why))?;
        if let Some(unmet) = lockfile.unmet_constraint(self.manifest_constraints()) {
            self.warn_about_violated_constraint(&unmet);
        }
        Ok(self.locked(lockfile.clone(), false))
    }

    /// Reports if a constraint could not be checked. This is for commands that download nothing.
    pub(crate) fn report_unchecked_constraints(&self, locked: &Locked) {
        let manifests = self.manifest_constraints();
        let mut dependencies = locked.lockfile.dependencies();
        if let Some(project) =
            dependencies.find(|project| manifests.of(project).is_none() && !project.is_standard())
        {
            self.session.progress().notice(&format!(
                "The lockfile does not record the constraints of some projects, such as {}. \
                 `kerpin sync` checks those constraints before it installs",
                project.label()
            ));
        }
    }

    /// Reminds the user of each patch, because a forgotten patch hides the published releases.
    pub(crate) fn report_patches(&self, lockfile: &Lockfile, looks_for_updates: bool) {
        for project in lockfile.projects.iter().filter(|project| project.is_patched(&self.config)) {
            let Some(Source::Editable(directory)) = project.sources.first() else { continue };
            let (name, version) = (project.label(), &project.version);
            let directory = fs::relative(self.session.directory(), directory);
            let mut notice = format!("Using the patched copy of {name} {version} in `{directory}`");
            if looks_for_updates {
                notice +=
                    &format!(". To see its newer releases, run `kerpin info {}`", shell_word(name));
            }
            self.session.progress().notice(&notice);
        }
    }

    pub(crate) fn warn_about_violated_constraint(&self, unmet: &str) {
        self.session.progress().warning(&format!(
            "the lockfile is not a valid solution: {unmet}. Run `kerpin sync` to repair it"
        ));
    }

    fn warn_about_repair(&self, unmet: &str) {
        self.session.progress().warning(&format!(
            "the lockfile is not a valid solution, so it is resolved again: {unmet}"
        ));
    }

    /// Compares a newly resolved lockfile with the valid lockfile on disk.
    fn compare_with_disk(&self, lockfile: Lockfile) -> Locked {
        let old = self.lockfile_state.usable();
        let is_same = old.is_ok_and(|old| lockfile.has_same_entries_as(old, &self.workspace.root));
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

    /// Rejects a valid lockfile if a project is locked from an index that `publishers` forbids.
    ///
    /// Only such a project costs a request, which checks whether an allowed index mirrors it.
    async fn check_publishers(&self, locals: &LocalProjects) -> Result<()> {
        if self.config.indexes.iter().all(|index| index.publishers.is_empty()) {
            return Ok(());
        }
        let indexes = self.session.indexes(&self.config, self.pins(), Refresh::Nothing);
        let mut checks = Vec::new();
        for (iri, _) in locked_projects(&self.lockfile_state, locals) {
            if let Some(PinOrigin::Index(origin)) = indexes.pin(&iri).map(|pin| &pin.origin)
                && indexes.is_reserved(&iri)
                && !indexes.allows(&iri, origin)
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
