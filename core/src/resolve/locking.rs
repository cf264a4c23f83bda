//! Deciding whether the lockfile is up to date, and making one that is.
//!
//! Every command gets its answer from [`WorkspaceContext::verdict`], so no two commands disagree.

use super::context::WorkspaceContext;
use super::local_edits::with_local_edits;
use super::request::ResolveRequest;
use super::validity;
use crate::index::Refresh;
use crate::lockfile::{Change, Lockfile, LockfileState, misnamed_projects};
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

impl WorkspaceContext<'_> {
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
                return Ok(self.compared(self.resolve(&locals, request).await?));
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
        Ok(self.locked(self.resolve(&locals, request).await?, true))
    }

    /// Resolves on revalidated listings, after installing has shown that a lockfile cannot be used.
    pub(crate) async fn lock_again(&self) -> Result<Locked> {
        let request = ResolveRequest { revalidates: true, ..ResolveRequest::default() };
        Ok(self.locked(self.resolve(&self.locals()?, &request).await?, true))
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
        let locked = self.compared(self.resolve(&locals, request).await?);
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
            members: self.members.iter().map(|member| member.folder.clone()).collect(),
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
        for (iri, _) in self.locked_projects(locals) {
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
