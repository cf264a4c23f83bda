//! Deciding whether the lockfile can stay, and making the one that fits.

use super::context::WorkspaceContext;
use super::local_edits::with_local_edits;
use super::request::ResolveRequest;
use super::stale::why_stale;
use crate::index::Refresh;
use crate::lockfile::{Change, Lockfile, LockfileState};
use crate::settings::Resolution;
use crate::sources::{Home, LocalProjects};
use crate::{Error, ErrorKind, Result, tasks};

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
    /// The folders of the user's own projects.
    pub members: Vec<std::path::PathBuf>,
}

impl WorkspaceContext<'_> {
    /// The lockfile as it should be. Nothing is written.
    pub(crate) async fn lock(&self, request: &ResolveRequest) -> Result<Locked> {
        let (locals, progress) = (self.locals().await?, self.session.progress());
        if request.moves_nothing() {
            self.check_publishers(&locals).await?;
        }
        let may_stay = request.moves_nothing()
            && !request.excludes_newer_pins
            && self.session.settings.resolution == Resolution::Highest;
        match &self.lockfile_state {
            LockfileState::Current(lockfile) if may_stay => {
                match why_stale(lockfile, &locals, self.session.settings.include_std) {
                    None => {
                        return Ok(self.locked(lockfile.clone(), false));
                    }
                    Some(why) => progress.debug(format_args!("the lockfile is out of date: {why}")),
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

    pub(crate) fn save(&self, locked: &Locked) -> Result<()> {
        if locked.is_new {
            locked.lockfile.save(&self.workspace.root)?;
        }
        Ok(())
    }

    /// The lockfile as it is, whether or not it fits.
    pub(crate) fn frozen(&self) -> Result<Locked> {
        match &self.lockfile_state {
            LockfileState::Current(lockfile) => Ok(self.locked(lockfile.clone(), false)),
            LockfileState::Salvaged { why, .. } => Err(self.stale(why)),
            LockfileState::Missing => Err(self.stale("does not exist")),
        }
    }

    /// The lockfile as it is, if it fits.
    pub(crate) async fn require_fresh(&self) -> Result<Locked> {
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
                && !indexes.allows(&iri, home)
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

    pub(crate) fn stale(&self, why: &str) -> Error {
        Error::new(ErrorKind::StaleLockfile, format!("`{}` {why}", self.lock_path().display()))
            .hint("run `kerpin lock`, and commit the result")
    }
}
