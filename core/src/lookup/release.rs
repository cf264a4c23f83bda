//! Looks up one project, without resolving its dependencies.

use std::path::Path;
use std::sync::Arc;

use super::identify::TypedProject;
use crate::cache::Freshness;
use crate::fetch::{GitSpec, SourceSpec, open_first};
use crate::index::Refresh;
use crate::lockfile::{LockedProject, LockfileState, misnamed, pins_of, release_before_patch};
use crate::model::{
    INFO_FILE, Iri, Location, OpenedProject, Project, Release, Status, VersionSelector, typed,
};
use crate::resolve::merge_member_lockfiles;
use crate::solve::PackageProvider;
use crate::sources::{Indexes, LocalProjects, LockedFacts, Pins, Sources, explain_missing};
use crate::workspace::{Config, Workspace};
use crate::{Error, ErrorKind, Result, Session, Unsolvable, fs};

/// The configuration and lockfile of the current project, for commands that also work without one.
pub(crate) struct LookupContext {
    pub(crate) config: Config,
    pub(crate) lockfile_state: LockfileState,
    /// The releases that patches replace, if the lookup ignores patches.
    patched_releases: Vec<LockedProject>,
}

impl LookupContext {
    pub(crate) fn read(session: &Session) -> Result<Self> {
        let workspace = session.find_workspace()?;
        let lockfile_state =
            workspace.as_ref().map_or(Ok(LockfileState::Missing), Self::lockfile_of)?;
        let config = session.config(workspace.as_ref())?;
        Ok(Self { config, lockfile_state, patched_releases: Vec::new() })
    }

    /// Like [`Self::read`], for a command in which a name means the published project. A patched
    /// project is looked up where it came from before the patch.
    pub(crate) fn read_without_patches(session: &Session) -> Result<Self> {
        let Self { config, lockfile_state, .. } = Self::read(session)?;
        let patched_releases = config.overrides.iter().filter_map(release_before_patch).collect();
        Ok(Self { config: config.without_patches(), lockfile_state, patched_releases })
    }

    /// Reads as much of the workspace's lockfile as possible, even if the file is invalid.
    pub(crate) fn lockfile_of(workspace: &Workspace) -> Result<LockfileState> {
        match LockfileState::read_leniently(&workspace.root)? {
            LockfileState::Missing if workspace.is_declared => {
                Ok(merge_member_lockfiles(workspace).unwrap_or(LockfileState::Missing))
            }
            state => Ok(state),
        }
    }

    /// Returns the lockfile's entry for `iri`, or the entry from before an ignored patch.
    pub(crate) fn locked(&self, iri: &Iri) -> Option<&LockedProject> {
        let mut projects = self.patched_releases.iter().chain(self.lockfile_state.projects());
        projects.find(|project| project.identifiers.contains(iri))
    }

    pub(crate) fn is_patched(&self, iri: &Iri) -> bool {
        self.patched_releases.iter().any(|release| release.identifiers.contains(iri))
    }

    pub(crate) fn pins(&self) -> Pins {
        let mut pins = self.lockfile_state.pins(&self.config.overrides);
        for (iri, pin) in pins_of(&self.patched_releases, &self.config.overrides).iter() {
            pins.insert(iri.clone(), pin.clone());
        }
        pins
    }

    pub(crate) fn indexes_to_search(&self, session: &Session) -> Indexes {
        session.indexes_to_search(&self.config, self.pins())
    }

    pub(crate) fn indexes(&self, session: &Session, refresh: Refresh) -> Indexes {
        session.indexes(&self.config, self.pins(), refresh)
    }
}

/// A project that was looked up by name.
pub(crate) struct FoundProject {
    pub(crate) iri: Iri,
    pub(crate) sources: Arc<Sources>,
    pub(crate) releases: Arc<[Release]>,
    /// The version, constraint or tag that the user typed.
    pub(crate) selector: Option<VersionSelector>,
}

impl FoundProject {
    /// Looks up the project `typed`. `verb` is the name of the running command, for hints.
    pub(crate) async fn look_up(
        session: &Session,
        lookup: &LookupContext,
        verb: &str,
        typed: &str,
        version: Option<&str>,
    ) -> Result<Self> {
        let locals = LocalProjects::gather(session.progress(), &[], &lookup.config.overrides)?;
        let indexes = lookup.indexes(session, Refresh::Everything);
        let (name, attached) = typed::split(typed);
        let wanted = TypedProject { verb, name, constraint: version.or(attached) };
        let iri = locals.key(&wanted.identify(lookup.lockfile_state.projects(), &indexes).await?);
        let mut found = Self::list(session, lookup, iri, locals, indexes).await?;
        found.selector = wanted.constraint.map(str::parse).transpose()?;
        Ok(found)
    }

    /// Looks up the releases of `iri` in the indexes, even if an override replaces the project.
    pub(crate) async fn look_up_published(
        session: &Session,
        lookup: &LookupContext,
        iri: &Iri,
    ) -> Result<Self> {
        let locals = LocalProjects::gather(session.progress(), &[], &[])?;
        let indexes = lookup.indexes(session, Refresh::Everything);
        Self::list(session, lookup, iri.clone(), locals, indexes).await
    }

    async fn list(
        session: &Session,
        lookup: &LookupContext,
        iri: Iri,
        locals: Arc<LocalProjects>,
        indexes: Indexes,
    ) -> Result<Self> {
        let include_std = session.settings.include_std;
        let mut facts = LockedFacts::default();
        let locked = lookup.locked(&iri);
        if let Some(commit) =
            locked.and_then(|project| GitSpec::pinned_by(project.sources.first()?))
        {
            facts.commits.insert(iri.clone(), commit);
        }
        let sources = Sources::new(
            session.client.clone(),
            locals,
            indexes,
            include_std,
            facts.into(),
            Default::default(),
        );
        let releases = sources.releases(&iri).await?;
        session.progress().finished();
        let Some(releases) = releases else {
            let message = format!("no index has {}", iri.short());
            let error =
                Error::new(ErrorKind::Unsolvable(Unsolvable::NotFound), message).about([&iri]);
            return Err(explain_missing(error, &sources.indexes, &[iri], &[]).await);
        };
        Ok(Self { iri, sources, releases, selector: None })
    }

    /// Returns the lockfile entry that `release` would have, which says where its files are.
    pub(crate) async fn as_locked(
        &self,
        session: &Session,
        release: &Release,
    ) -> Result<LockedProject> {
        let Self { iri, sources, .. } = self;
        let project = sources.project(iri, &release.version).await?;
        if project.source.is_none() {
            return Err(Error::input(format!(
                "{} is a standard library, which modelling tools include",
                project.name
            ))
            .hint("pass `--include-std` to fetch it"));
        }
        let listed = sources.listed(iri).await?;
        let mut project = as_locked(project, vec![iri.clone()]);
        project.custom_index = listed.and_then(|listed| listed.custom_index(&release.version));
        if let Some(warning) = misnamed(&project, None) {
            session.progress().warning(&warning);
        }
        Ok(project)
    }
}

/// Looks up the release that a command will copy or install.
pub(crate) async fn find_release(
    session: &Session,
    lookup: &LookupContext,
    verb: &str,
    typed: &str,
    version: Option<&str>,
) -> Result<LockedProject> {
    let found = FoundProject::look_up(session, lookup, verb, typed, version).await?;
    let FoundProject { iri, sources, releases, selector } = &found;
    let selector = selector.clone().unwrap_or_else(VersionSelector::latest);
    let locked = sources.indexes.pin(iri).map(|pin| &pin.version);
    let release = selector.choose(iri, releases, session.settings.exclude_newer, locked)?;
    if release.status == Status::Yanked {
        let label = format!("{} {}", iri.short(), release.version);
        session.progress().warning(&format!("{label} is {}, but is locked", release.standing()));
    }
    release.warn_if_deprecated(iri, session.progress());
    found.as_locked(session, release).await
}

pub(crate) fn as_locked(project: Project, identifiers: Vec<Iri>) -> LockedProject {
    let usages = project.usages.iter().filter_map(|usage| usage.iri().ok()).collect();
    LockedProject::new(project, identifiers, usages)
}

/// Opens the project in the directory or archive at `path`.
pub(crate) async fn open_path(session: &Session, path: &Path) -> Result<OpenedProject> {
    let path = fs::absolute(&session.directory().join(path))?;
    let sources = [
        SourceSpec::Archive(Location::Path(path.clone())),
        SourceSpec::Directory(Location::Path(path.clone())),
    ];
    let opened = open_first(&session.client, &sources, None, Freshness::Recent).await?;
    opened.ok_or_else(|| {
        Error::input(format!("there is no project at `{}`", path.display()))
            .hint(format!("pass a `.kpar` file, or a directory that contains `{INFO_FILE}`"))
    })
}
