//! Provides the solver with each project, from the first source that has the project.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;
use tokio_util::sync::CancellationToken;

use super::indexes::{Indexes, ListedProject};
use super::local::{LocalProjects, LocalSource, project_not_found};
use super::locked_project::{OwnUrl, list_locked, list_project};
use super::pins::PinOrigin;
use crate::cache::Freshness;
use crate::error::Hint;
use crate::fetch::{Client, GitSpec, SourceSpec, open_first, specs_of};
use crate::index::{ReadEnvironment, ReleaseUsages};
use crate::model::{
    Commit, Iri, Manifest, Project, ProjectInfo, Release, Usage, solver_version, standard,
};
use crate::once_map::OnceMap;
use crate::solve::{PackageProvider, ReleaseDependencies};
use crate::{Error, ErrorKind, Result};

/// The solver's [`PackageProvider`] for all the sources that a workspace can use.
pub(crate) struct Sources {
    client: Arc<Client>,
    pub(crate) locals: Arc<LocalProjects>,
    pub(crate) indexes: Indexes,
    include_std: bool,
    locked: Arc<LockedFacts>,
    lookups: OnceMap<Iri, Option<Arc<ProjectReleases>>>,
    projects: OnceMap<(Iri, Version), Project>,
    /// Cancels prefetches that outlive a solve, when the whole resolution ends or is dropped.
    background: CancellationToken,
}

/// Data that is read from the lockfile instead of being looked up.
#[derive(Default)]
pub(crate) struct LockedFacts {
    /// The locked commits of git repositories.
    pub(crate) commits: HashMap<Iri, (GitSpec, Commit)>,
    /// Standard libraries that were locked with `--include-std`. They replace the built-in copies.
    pub(crate) libraries: HashMap<Iri, Project>,
    /// The lockfile's description of each locked release, for when stale index data does not list
    /// the release. The value is `None` if the lockfile records too little to keep the release.
    pub(crate) releases: HashMap<Iri, Option<Project>>,
}

/// The releases of one project. Version lists, dependencies and files all come from this source.
enum ProjectReleases {
    ListedProject(Arc<ListedProject>),
    Single { releases: Arc<[Release]>, project: Box<Project>, is_users_own: bool },
}

impl ProjectReleases {
    fn single(project: Project, is_users_own: bool) -> Result<Option<Arc<Self>>> {
        let version = match solver_version(&project.version, project.source.as_ref()) {
            Ok(version) => version,
            Err(cause) => {
                let location = project
                    .source
                    .as_ref()
                    .map_or_else(|| project.name.clone(), ToString::to_string);
                let message =
                    format!("the version `{}` of `{location}` is not semver", project.version);
                let error = Error::input(message).caused_by(cause);
                return Err(error.hint("give that project a version such as `1.0.0`"));
            }
        };
        let releases = [Release::new(version)].into();
        Ok(Some(Arc::new(Self::Single { releases, project: Box::new(project), is_users_own })))
    }
}

impl Sources {
    pub(crate) fn new(
        client: Arc<Client>,
        locals: Arc<LocalProjects>,
        indexes: Indexes,
        include_std: bool,
        locked: Arc<LockedFacts>,
        background: CancellationToken,
    ) -> Arc<Self> {
        let (lookups, projects) = Default::default();
        Arc::new(Self {
            client,
            locals,
            indexes,
            include_std,
            locked,
            lookups,
            projects,
            background,
        })
    }

    /// Returns a copy that uses different `indexes`, and has no cached lookups.
    pub(crate) fn with_indexes(&self, indexes: Indexes) -> Arc<Self> {
        let Self { client, locals, include_std, locked, background, .. } = self;
        Self::new(
            client.clone(),
            locals.clone(),
            indexes,
            *include_std,
            locked.clone(),
            background.clone(),
        )
    }

    async fn lookup(&self, iri: &Iri) -> Result<Option<Arc<ProjectReleases>>> {
        self.lookups.get(iri, || self.find(iri)).await
    }

    async fn find(&self, iri: &Iri) -> Result<Option<Arc<ProjectReleases>>> {
        self.client.progress.resolving(iri.short());
        match self.locals.source_of(iri) {
            Some(LocalSource::Local(project)) => {
                return ProjectReleases::single(project.as_ref().clone(), true);
            }
            Some(LocalSource::Broken(error)) => return Err(error.clone()),
            Some(LocalSource::Remote(specs)) => {
                let project = self.download(iri, specs).await?;
                let location = specs.first().and_then(SourceSpec::location);
                return project.map(Some).ok_or_else(|| {
                    self.client.add_auth_hint_for_404(project_not_found(iri, specs), location)
                });
            }
            None => {}
        }
        if let Some(library) = standard::find(iri)
            && self.is_built_in(iri)
        {
            let locked = self.locked.libraries.get(iri).cloned();
            return ProjectReleases::single(locked.unwrap_or_else(|| library.project()), false);
        }
        let specs = specs_of(iri)?;
        let listed = match list_project(&self.indexes, iri).await {
            Err(error) if !specs.is_empty() && self.indexes.pin(iri).is_none() => {
                return Err(explain_index_before_url(error, iri));
            }
            listed => listed?,
        };
        if let Some(mut listed) = listed {
            self.keep_unlisted_pin(iri, &mut listed)?;
            return Ok(Some(Arc::new(ProjectReleases::ListedProject(Arc::new(listed)))));
        }
        let Some(pin) = self.indexes.pin(iri) else { return self.download(iri, &specs).await };
        let may_use_own_url = (self.indexes.is_empty() && !pin.origin.is_custom())
            || self.indexes.moves.of(iri).is_switch();
        if pin.origin != PinOrigin::OwnUrl && !may_use_own_url {
            return Ok(None);
        }
        let downloaded = self.download(iri, &specs).await;
        if pin.origin == PinOrigin::OwnUrl
            && !matches!(downloaded, Ok(Some(_)))
            && let Ok(Some(mirrored)) =
                Box::pin(list_locked(&self.indexes, iri, pin, OwnUrl::Failed)).await
        {
            return Ok(Some(Arc::new(ProjectReleases::ListedProject(Arc::new(mirrored)))));
        }
        downloaded
    }

    /// Adds the locked version to a stale version list that is missing it, so that it stays locked.
    fn keep_unlisted_pin(&self, iri: &Iri, listed: &mut ListedProject) -> Result<()> {
        let (Some(pin), Some(locked)) = (self.indexes.pin(iri), self.locked.releases.get(iri))
        else {
            return Ok(());
        };
        if !listed.is_stale || listed.release(&pin.version).is_some() {
            return Ok(());
        }
        if locked.is_some() {
            listed.add_unlisted(pin.version.clone());
            return Ok(());
        }
        Err(self.indexes.stale_data_error(listed, pin))
    }

    /// Returns the lockfile's description of `version`, if `listed` is too stale to include it.
    fn unlisted_pin(
        &self,
        iri: &Iri,
        listed: &ListedProject,
        version: &Version,
    ) -> Option<&Project> {
        if listed.unlisted_pin.as_ref() != Some(version) {
            return None;
        }
        self.locked.releases.get(iri)?.as_ref()
    }

    /// Whether `iri` is a standard library that is not looked up.
    pub(crate) fn is_built_in(&self, iri: &Iri) -> bool {
        let is_switching =
            self.indexes.pin(iri).is_some() && self.indexes.moves.of(iri).is_switch();
        iri.is_standard_library()
            && !self.include_std
            && !is_switching
            && self.locals.source_of(iri).is_none()
    }

    async fn download(
        &self,
        iri: &Iri,
        specs: &[SourceSpec],
    ) -> Result<Option<Arc<ProjectReleases>>> {
        // The future is large and rarely needed. Boxing it keeps the future of every lookup small.
        let commit = self.locked.commits.get(iri);
        let freshness = self.indexes.freshness(iri);
        let opened = Box::pin(open_first(&self.client, specs, commit, freshness)).await?;
        opened.map_or(Ok(None), |opened| ProjectReleases::single(opened.project(), false))
    }

    /// Returns everything that the lockfile records about a chosen release.
    pub(crate) async fn project(&self, iri: &Iri, version: &Version) -> Result<Project> {
        self.projects.get(&(iri.clone(), version.clone()), || self.open(iri, version)).await
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Project> {
        let project = match self.lookup(iri).await?.as_deref() {
            Some(ProjectReleases::Single { project, .. }) => Some(project.as_ref().clone()),
            Some(ProjectReleases::ListedProject(listed)) => {
                if let Some(project) = self.unlisted_pin(iri, listed, version) {
                    return Ok(project.clone());
                }
                let listing = listed.listing(version);
                listing.index.open(&listing.iri, version).await?
            }
            None => None,
        };
        if let Some(project) = project {
            return Ok(project);
        }
        let message = format!("{} {version} is listed, but its files are missing", iri.short());
        Err(Box::pin(self.with_contact(
            iri,
            Error::new(ErrorKind::Gone, message).with_hint(Hint::CONTACT_MAINTAINER),
        ))
        .await)
    }

    /// Adds the contact address of the index that lists `iri` to `error`.
    pub(crate) async fn with_contact(&self, iri: &Iri, error: Error) -> Error {
        match self.listed(iri).await {
            Ok(Some(listed)) => error.with_contact(listed.first.index.contact().await),
            _ => error,
        }
    }

    /// Returns the `.project.json` and `.meta.json` of a release.
    pub(crate) async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        match self.lookup(iri).await?.as_deref() {
            Some(ProjectReleases::ListedProject(listed)) => {
                let listing = listed.listing(version);
                listing.index.manifest(&listing.iri, version).await
            }
            Some(ProjectReleases::Single { project, .. }) if project.source.is_some() => {
                let specs: Vec<_> = project.source.iter().map(SourceSpec::of).collect();
                let commit = project.source.as_ref().and_then(GitSpec::pinned_by);
                let opened =
                    open_first(&self.client, &specs, commit.as_ref(), Freshness::Recent).await?;
                Ok(opened.map(|opened| opened.manifest))
            }
            Some(ProjectReleases::Single { project, .. }) => {
                let Project { name, version, usages: usage, .. } = project.as_ref().clone();
                Ok(Some(Manifest::new(
                    ProjectInfo { name, version, usage, ..ProjectInfo::default() },
                    Default::default(),
                )))
            }
            None => Ok(None),
        }
    }

    /// Returns the project's version list, if the project comes from an index.
    pub(crate) async fn listed(&self, iri: &Iri) -> Result<Option<Arc<ListedProject>>> {
        match self.lookup(iri).await?.as_deref() {
            Some(ProjectReleases::ListedProject(listed)) => Ok(Some(listed.clone())),
            _ => Ok(None),
        }
    }

    /// Like [`Self::listed`], but makes no request. Returns `Some(None)` if an earlier lookup found
    /// nothing, and `None` if there was no lookup or the source is not an index.
    pub(crate) fn known_listing(&self, iri: &Iri) -> Option<Option<Arc<ListedProject>>> {
        match self.lookups.peek(iri)?.as_deref() {
            Some(ProjectReleases::ListedProject(listed)) => Some(Some(listed.clone())),
            Some(ProjectReleases::Single { .. }) => None,
            None => Some(None),
        }
    }

    /// Returns the project if its source has only one version, as a path or URL does.
    pub(crate) async fn only_release(&self, iri: &Iri) -> Option<Project> {
        match self.lookup(iri).await.ok()?.as_deref()? {
            ProjectReleases::Single { project, .. } => Some(project.as_ref().clone()),
            ProjectReleases::ListedProject(_) => None,
        }
    }

    /// Returns the projects that could not be looked up in offline mode.
    pub(crate) fn not_cached(&self) -> Vec<Iri> {
        let is_offline = |error: &Error| *error.kind() == ErrorKind::Offline;
        let mut lookups = self.lookups.results();
        lookups.retain(|(_, lookup)| lookup.as_ref().is_err_and(is_offline));
        let mut iris: Vec<_> = lookups.into_iter().map(|(iri, _)| iri).collect();
        iris.sort();
        iris
    }

    fn check_dependencies(&self, usages: &[Usage], is_users_own: bool) -> ReleaseDependencies {
        let checked = |usage: &Usage| {
            let requirement = self.locals.requirement(usage).map_err(|error| error.one_line())?;
            // A path is safe if the user wrote it, or if a member or override replaces it.
            let is_trusted = is_users_own || self.locals.is_declared(&requirement.iri);
            match usage.local_path() {
                Some(path) if !is_trusted => Err(format!(
                    "it depends on the local path `{path}`, which is not allowed in a downloaded \
                     project"
                )),
                _ => Ok(requirement),
            }
        };
        let requirements: Result<_, _> = usages.iter().map(checked).collect();
        requirements.map_or_else(ReleaseDependencies::Unusable, ReleaseDependencies::Requirements)
    }
}

/// Explains why an index was queried for a URL dependency, which the user may not expect.
fn explain_index_before_url(error: Error, iri: &Iri) -> Error {
    if *error.kind() == ErrorKind::Offline {
        return error;
    }
    let quoted_iri = iri.for_shell();
    error
        .detail(format!("Kerpin looks for `{iri}` in the indexes before it tries the URL itself"))
        .without_hints()
        .hint(format!(
            "to fetch the project directly from its URL, run `kerpin add {quoted_iri} \
             --from-url {quoted_iri}`"
        ))
        .hint("or retry when the index is available, or pass `--no-index` to skip all indexes")
}

#[async_trait]
impl PackageProvider for Sources {
    fn prepare(self: Arc<Self>, iri: Iri, version: Version) {
        let background = self.background.clone();
        tokio::spawn(background.run_until_cancelled_owned(async move {
            // An error is cached, and is reported if the release is chosen.
            let _ = self.project(&iri, &version).await;
        }));
    }

    fn may_be_in_memory(&self) -> bool {
        self.indexes.configured.iter().all(|entry| entry.index.url().custom_name().is_some())
    }

    fn report_slow_solve(&self, message: &str) {
        self.client.progress.notice(message);
    }

    async fn releases(&self, iri: &Iri) -> Result<Option<Arc<[Release]>>> {
        Ok(self.lookup(iri).await?.map(|lookup| match &*lookup {
            ProjectReleases::ListedProject(listed) => listed.releases.clone(),
            ProjectReleases::Single { releases, .. } => releases.clone(),
        }))
    }

    async fn dependencies(&self, iri: &Iri, version: &Version) -> Result<ReleaseDependencies> {
        let usages = match self.lookup(iri).await?.as_deref() {
            Some(ProjectReleases::Single { project, is_users_own, .. }) => {
                return Ok(self.check_dependencies(&project.usages, *is_users_own));
            }
            Some(ProjectReleases::ListedProject(listed)) => {
                if let Some(project) = self.unlisted_pin(iri, listed, version) {
                    return Ok(self.check_dependencies(&project.usages, false));
                }
                let listing = listed.listing(version);
                listing.index.usages(&listing.iri, version).await?
            }
            None => ReleaseUsages::Missing,
        };
        Ok(match usages {
            ReleaseUsages::Listed(usages) => self.check_dependencies(&usages, false),
            ReleaseUsages::Malformed(error) => ReleaseDependencies::Unusable(error.one_line()),
            ReleaseUsages::Missing => ReleaseDependencies::Unusable(
                "it is listed, but its files are missing from the index".to_owned(),
            ),
        })
    }
}
