//! `lock` and `update`.

use super::Change;
use super::resolve::Updating;
use super::scene::Scene;
use super::unsolvable::did_you_mean;
use crate::index::Refresh;
use crate::lockfile::{Lockfile, Stored, why_stale, with_local_edits};
use crate::model::{Iri, standard};
use crate::solve::Resolution;
use crate::{Error, ErrorKind, Result, Session};

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LockOptions {
    /// Fail with [`ErrorKind::StaleLockfile`] if the lockfile would have to change.
    pub check: bool,
    /// Resolve, but write nothing.
    pub dry_run: bool,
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
    let scene = Scene::enter(session)?;
    if options.check {
        return scene.require_fresh().await;
    }
    let locked = scene.lock(&Updating::Nothing, Refresh::Nothing).await?;
    if !options.dry_run {
        scene.save(&locked)?;
    }
    Ok(locked)
}

/// Moves `projects`, and whatever they force, to the newest versions that fit; all if none is named.
pub async fn update(
    session: &Session,
    projects: &[String],
    options: &LockOptions,
) -> Result<Locked> {
    let scene = Scene::enter(session)?;
    let named = projects.iter().map(|typed| {
        find_locked(scene.stored.pins(), typed).map(|project| project.identifiers.first().cloned())
    });
    let named: Vec<_> = named.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    let updating = if projects.is_empty() { Updating::Everything } else { Updating::These(named) };
    let locked = scene.lock(&updating, Refresh::Everything).await?;
    if options.check && locked.is_new {
        return Err(scene.stale("has newer versions available"));
    }
    if !options.dry_run {
        scene.save(&locked)?;
    }
    Ok(locked)
}

/// The project that a user means by `typed`: an IRI, `publisher/name`, or a name that only one has.
pub(super) fn find_locked<'a>(
    projects: &'a [crate::LockedProject],
    typed: &str,
) -> Result<&'a crate::LockedProject> {
    let iri = Iri::from_argument(typed).ok().map(standard::listed_spelling);
    if let Some(project) = projects
        .iter()
        .find(|project| iri.as_ref().is_some_and(|iri| project.identifiers.contains(iri)))
    {
        return Ok(project);
    }
    let named: Vec<_> =
        projects.iter().filter(|project| project.name.eq_ignore_ascii_case(typed)).collect();
    if let Some(first) = named
        .first()
        .filter(|first| named.iter().all(|other| other.identifiers == first.identifiers))
    {
        return Ok(first);
    }
    let error = Error::input(format!(
        "`{}` does not name one project of the lockfile",
        crate::model::redact(typed)
    ));
    Err(error.hint(
        did_you_mean(typed, projects.iter().map(|project| project.label()))
            .unwrap_or_else(|| "`kerpin tree` shows what is locked".to_owned()),
    ))
}

impl Lockfile {
    /// The project that a user means by `typed`: an IRI, `publisher/name`, or a name that only one has.
    pub fn find(&self, typed: &str) -> Result<&crate::LockedProject> {
        find_locked(&self.projects, typed)
    }
}

impl Scene<'_> {
    /// The lockfile as it should be. Nothing is written.
    pub(super) async fn lock(&self, updating: &Updating, refresh: Refresh) -> Result<Locked> {
        let (locals, progress) = (self.locals().await?, self.session.progress());
        let may_stay = matches!(updating, Updating::Nothing)
            && self.session.settings.resolution == Resolution::Highest;
        match &self.stored {
            Stored::Current(lockfile) if may_stay => {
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
            Stored::Salvaged { why, .. } => progress.warning(&format!(
                "`{}` {why}; rebuilding it from the pins",
                self.lock_path().display()
            )),
            _ => {}
        }
        let lockfile = self.resolve(&locals, updating, refresh).await?;
        let root = &self.workspace.root;
        let is_new =
            !matches!(&self.stored, Stored::Current(old) if old.has_same_entries(&lockfile, root));
        Ok(self.locked(lockfile, is_new))
    }

    fn locked(&self, lockfile: Lockfile, is_new: bool) -> Locked {
        let changes = if is_new {
            Change::between(self.stored.pins(), &lockfile.projects)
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
        match &self.stored {
            Stored::Current(lockfile) => Ok(self.locked(lockfile.clone(), false)),
            Stored::Salvaged { why, .. } => Err(self.stale(why)),
            Stored::Missing => Err(self.stale("does not exist")),
        }
    }

    /// The lockfile as it is, if it fits.
    pub(super) async fn require_fresh(&self) -> Result<Locked> {
        let locked = self.frozen()?;
        match why_stale(&locked.lockfile, &*self.locals().await?, self.session.settings.include_std)
        {
            Some(why) => Err(self.stale("is out of date").detail(why)),
            None => Ok(locked),
        }
    }

    fn stale(&self, why: &str) -> Error {
        Error::new(ErrorKind::StaleLockfile, format!("`{}` {why}", self.lock_path().display()))
            .hint("run `kerpin lock`, and commit the result")
    }
}
