//! `lock` and `update`.

use super::context::WorkspaceContext;
use super::resolve::ResolveRequest;
use super::upgrade::Upgrade;
use super::{Change, typed};
use crate::index::Refresh;
use crate::lockfile::{Lockfile, LockfileState, why_stale, with_local_edits};
use crate::model::shell_word;
use crate::solve::Resolution;
use crate::sources::{Home, LocalProjects};
use crate::{Error, ErrorKind, Result, Session, tasks};

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LockOptions {
    /// Fail with [`ErrorKind::StaleLockfile`] if the lockfile would have to change.
    pub check: bool,
    /// Resolve, but write nothing.
    pub dry_run: bool,
    /// Take locked projects from the configured indexes, whichever they were locked from. [`lock`]
    /// insists on the same files.
    pub switch_index: bool,
    /// For [`update`] of one project: the version to take.
    pub precise: Option<String>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Locked {
    pub lockfile: Lockfile,
    /// How the dependencies differ from those locked before.
    pub changes: Vec<Change>,
    /// Whether the file on disk was out of date or missing.
    pub is_new: bool,
    /// The folders of the user's own projects.
    pub members: Vec<std::path::PathBuf>,
}

/// Brings the lockfile up to date, keeping every pin that still fits. One that already satisfies
/// the project is left byte for byte, with no request.
pub async fn lock(session: &Session, options: &LockOptions) -> Result<Locked> {
    let context = WorkspaceContext::enter(session)?;
    if options.check && !options.switch_index {
        return context.require_fresh().await;
    }
    let locked = context
        .lock(&ResolveRequest { switch_index: options.switch_index, ..ResolveRequest::default() })
        .await?;
    if options.check && locked.is_new {
        return Err(context.stale("has projects that would switch index"));
    }
    if !options.dry_run {
        context.save(&locked)?;
    }
    Ok(locked)
}

/// Moves `projects`, and whatever they force, to the newest versions that fit; all if none is named.
pub async fn update(
    session: &Session,
    projects: &[String],
    options: &LockOptions,
) -> Result<Locked> {
    let context = WorkspaceContext::enter(session)?;
    let mut named = Vec::new();
    for text in projects {
        if let (name, Some(version)) = typed::split(text) {
            let name = shell_word(typed::find_locked(context.lockfile_state.pins(), name)?.label());
            return Err(Error::input(format!("`update` takes no version after `{name}`")).hint(
                match typed::version(version) {
                    Ok(version) => format!("run `kerpin update {name} --precise {version}`"),
                    Err(_) => format!("run `{}`", typed::add_command(&name, Some(version))),
                },
            ));
        }
        named.extend(
            typed::find_locked(context.lockfile_state.pins(), text)?.identifiers.first().cloned(),
        );
    }
    let precise = options.precise.as_deref().map(typed::version).transpose()?;
    if precise.is_some() && named.len() != 1 {
        return Err(Error::input(
            "`--precise` needs exactly one locked project to give that version",
        )
        .hint("run `kerpin update PROJECT --precise VERSION`"));
    }
    let upgrade = if projects.is_empty() { Upgrade::Everything } else { Upgrade::These(named) };
    let request =
        ResolveRequest { upgrade, precise, switch_index: options.switch_index, added: Vec::new() };
    let locked = context.lock(&request).await?;
    if options.check && locked.is_new {
        return Err(context.stale("has newer versions available"));
    }
    if !options.dry_run {
        context.save(&locked)?;
    }
    Ok(locked)
}

impl Lockfile {
    /// The project that a user means by `typed`: an IRI, `publisher/name`, or a name that only one has.
    pub fn find(&self, typed: &str) -> Result<&crate::LockedProject> {
        typed::find_locked(&self.projects, typed)
    }
}

impl WorkspaceContext<'_> {
    /// The lockfile as it should be. Nothing is written.
    pub(super) async fn lock(&self, request: &ResolveRequest) -> Result<Locked> {
        let (locals, progress) = (self.locals().await?, self.session.progress());
        if request.moves_nothing() {
            self.check_publishers(&locals).await?;
        }
        let may_stay =
            request.moves_nothing() && self.session.settings.resolution == Resolution::Highest;
        match &self.lockfile_state {
            LockfileState::Current(lockfile) if may_stay => {
                match why_stale(lockfile, &locals, self.session.settings.include_std) {
                    None => {
                        return Ok(self.locked(lockfile.clone(), false));
                    }
                    Some(why) => progress.trace(format_args!("the lockfile is out of date: {why}")),
                }
                if let Some(edited) = with_local_edits(lockfile, &locals)
                    && why_stale(&edited, &locals, self.session.settings.include_std).is_none()
                {
                    return Ok(self.locked(edited, true));
                }
            }
            LockfileState::Salvaged { why, .. } => progress.warning(&format!(
                "`{}` {why}; rebuilding it from the pins",
                self.lock_path().display()
            )),
            _ => {}
        }
        let lockfile = self.resolve(&locals, request).await?;
        let root = &self.workspace.root;
        let is_new = !matches!(&self.lockfile_state, LockfileState::Current(old) if old.has_same_entries(&lockfile, root));
        Ok(self.locked(lockfile, is_new))
    }

    fn locked(&self, lockfile: Lockfile, is_new: bool) -> Locked {
        let changes = if is_new {
            Change::between(self.lockfile_state.pins(), &lockfile.projects)
        } else {
            Vec::new()
        };
        Locked {
            lockfile,
            changes,
            is_new,
            members: self.members.iter().map(|member| member.folder.clone()).collect(),
        }
    }

    pub(super) fn save(&self, locked: &Locked) -> Result<()> {
        if locked.is_new {
            locked.lockfile.save(&self.workspace.root)?;
        }
        Ok(())
    }

    /// The lockfile as it is, whether or not it fits.
    pub(super) fn frozen(&self) -> Result<Locked> {
        match &self.lockfile_state {
            LockfileState::Current(lockfile) => Ok(self.locked(lockfile.clone(), false)),
            LockfileState::Salvaged { why, .. } => Err(self.stale(why)),
            LockfileState::Missing => Err(self.stale("does not exist")),
        }
    }

    /// The lockfile as it is, if it fits.
    pub(super) async fn require_fresh(&self) -> Result<Locked> {
        let locked = self.frozen()?;
        let locals = self.locals().await?;
        self.check_publishers(&locals).await?;
        match why_stale(&locked.lockfile, &locals, self.session.settings.include_std) {
            Some(why) => Err(self.stale("is out of date").detail(why)),
            None => Ok(locked),
        }
    }

    /// Refuses a lockfile that fits but for a pin from an index that `publishers` rules out. Only
    /// such a pin costs a request, to learn whether the index that is named mirrors it.
    async fn check_publishers(&self, locals: &LocalProjects) -> Result<()> {
        let LockfileState::Current(lockfile) = &self.lockfile_state else { return Ok(()) };
        if self.config.indexes.iter().all(|index| index.publishers.is_empty())
            || why_stale(lockfile, locals, self.session.settings.include_std).is_some()
        {
            return Ok(());
        }
        let indexes = self.session.indexes(&self.config, self.origins(), Refresh::Nothing);
        let mut checks = Vec::new();
        for (iri, _) in self.pins(locals) {
            if let Some(Home::Index(home)) = indexes.pin(&iri).map(|pin| &pin.home)
                && indexes.is_reserved(&iri)
                && !indexes.is_configured(&iri, home)
            {
                let indexes = indexes.clone();
                checks.push(async move {
                    match indexes.list(&iri).await {
                        Err(error) if *error.kind() == ErrorKind::StaleLockfile => Err(error),
                        _ => Ok(()),
                    }
                });
            }
        }
        tasks::all(checks, 64).await.map(drop)
    }

    fn stale(&self, why: &str) -> Error {
        Error::new(ErrorKind::StaleLockfile, format!("`{}` {why}", self.lock_path().display()))
            .hint("run `kerpin lock`, and commit the result")
    }
}
