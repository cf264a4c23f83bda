//! What the solver sees: each project from the first place that answers for it.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use semver::Version;
use tokio_util::sync::CancellationToken;

use super::indexes::{Indexes, ListedProject};
use super::local::{LocalProjects, LocalSource, not_there};
use super::locked_project::{OwnUrl, list_locked, list_project};
use super::pins::Home;
use crate::cache::Freshness;
use crate::error::Hint;
use crate::fetch::{Client, GitSpec, SourceSpec, open_first, specs_of};
use crate::index::{ReadEnvironment, ReleaseUsages};
use crate::model::{
    Commit, Iri, Manifest, Project, ProjectInfo, Release, Usage, solver_version, standard,
};
use crate::once_map::OnceMap;
use crate::solve::{PackageProvider, ReleaseNeeds};
use crate::{Error, ErrorKind, Result};

/// The solver's [`PackageProvider`], over everything that a workspace can reach.
pub(crate) struct Sources {
    client: Arc<Client>,
    pub(crate) locals: Arc<LocalProjects>,
    pub(crate) indexes: Indexes,
    include_std: bool,
    locked: Arc<LockedFacts>,
    offers: OnceMap<Iri, Option<Arc<ProjectOffer>>>,
    projects: OnceMap<(Iri, Version), Project>,
    /// Stops the prefetches that outlive a solve, when the whole resolution ends or is dropped.
    background: CancellationToken,
}

/// What is taken from the lockfile instead of being looked up.
#[derive(Default)]
pub(crate) struct LockedFacts {
    /// The commits to keep repositories at.
    pub(crate) commits: HashMap<Iri, (GitSpec, Commit)>,
    /// Standard libraries that `--include-std` once fetched, to stand for the built-in ones.
    pub(crate) libraries: HashMap<Iri, Project>,
    /// Pinned releases as the lockfile describes them, for an index whose data is too old to list
    /// them. `None` if the lockfile does not say enough to keep the pin.
    pub(crate) releases: HashMap<Iri, Option<Project>>,
}

/// The releases of one project. What is listed, solved and installed all come from it.
enum ProjectOffer {
    ListedProject(Arc<ListedProject>),
    Single { releases: Arc<[Release]>, project: Box<Project>, is_users_own: bool },
}

impl ProjectOffer {
    fn single(project: Project, is_users_own: bool) -> Result<Option<Arc<Self>>> {
        let version = match solver_version(&project.version, project.source.as_ref()) {
            Ok(version) => version,
            Err(cause) => {
                let place = project
                    .source
                    .as_ref()
                    .map_or_else(|| project.name.clone(), ToString::to_string);
                let message =
                    format!("the version `{}` of `{place}` is not semver", project.version);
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
        let (offers, projects) = Default::default();
        Arc::new(Self {
            client,
            locals,
            indexes,
            include_std,
            locked,
            offers,
            projects,
            background,
        })
    }

    /// The same sources with other `indexes`, and with nothing looked up yet.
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

    async fn offer(&self, iri: &Iri) -> Result<Option<Arc<ProjectOffer>>> {
        self.offers.get(iri, || self.find(iri)).await
    }

    async fn find(&self, iri: &Iri) -> Result<Option<Arc<ProjectOffer>>> {
        self.client.progress.resolving(iri.short());
        match self.locals.claim(iri) {
            Some(LocalSource::Local(project)) => {
                return ProjectOffer::single(project.as_ref().clone(), true);
            }
            Some(LocalSource::Broken(error)) => return Err(error.clone()),
            Some(LocalSource::Remote(places)) => {
                let project = self.download(iri, places).await?;
                let location = places.first().and_then(SourceSpec::location);
                return project
                    .map(Some)
                    .ok_or_else(|| self.client.doubt_absence(not_there(iri, places), location));
            }
            None => {}
        }
        if let Some(library) = standard::find(iri)
            && self.is_built_in(iri)
        {
            let held = self.locked.libraries.get(iri).cloned();
            return ProjectOffer::single(held.unwrap_or_else(|| library.project()), false);
        }
        let places = specs_of(iri)?;
        let listed = match list_project(&self.indexes, iri).await {
            Err(error) if !places.is_empty() && self.indexes.pin(iri).is_none() => {
                return Err(explain_index_before_url(error, iri));
            }
            listed => listed?,
        };
        if let Some(mut listed) = listed {
            self.keep_unlisted_pin(iri, &mut listed)?;
            return Ok(Some(Arc::new(ProjectOffer::ListedProject(Arc::new(listed)))));
        }
        let Some(pin) = self.indexes.pin(iri) else { return self.download(iri, &places).await };
        let may_leave = (self.indexes.is_empty() && !pin.home.is_custom())
            || self.indexes.moves.of(iri).is_switch();
        if pin.home != Home::OwnUrl && !may_leave {
            return Ok(None);
        }
        let downloaded = self.download(iri, &places).await;
        if pin.home == Home::OwnUrl
            && !matches!(downloaded, Ok(Some(_)))
            && let Ok(Some(mirrored)) =
                Box::pin(list_locked(&self.indexes, iri, pin, OwnUrl::Failed)).await
        {
            return Ok(Some(Arc::new(ProjectOffer::ListedProject(Arc::new(mirrored)))));
        }
        downloaded
    }

    /// Adds the pinned version to a listing that is too old to have it, so that the pin cannot move.
    fn keep_unlisted_pin(&self, iri: &Iri, listed: &mut ListedProject) -> Result<()> {
        let (Some(pin), Some(held)) = (self.indexes.pin(iri), self.locked.releases.get(iri)) else {
            return Ok(());
        };
        if !listed.is_behind || listed.release(&pin.version).is_some() {
            return Ok(());
        }
        if held.is_some() {
            listed.add_unlisted(pin.version.clone());
            return Ok(());
        }
        Err(self.indexes.lag_error(listed, pin))
    }

    /// The locked project, if `version` is a pin that `listed` is too old to have.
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
            && self.locals.claim(iri).is_none()
    }

    async fn download(
        &self,
        iri: &Iri,
        places: &[SourceSpec],
    ) -> Result<Option<Arc<ProjectOffer>>> {
        // Boxed, since it is large and rare, and every lookup would carry its size.
        let commit = self.locked.commits.get(iri);
        let freshness = self.indexes.freshness(iri);
        let opened = Box::pin(open_first(&self.client, places, commit, freshness)).await?;
        opened.map_or(Ok(None), |opened| ProjectOffer::single(opened.project(), false))
    }

    /// All that the lockfile needs of a chosen release.
    pub(crate) async fn project(&self, iri: &Iri, version: &Version) -> Result<Project> {
        self.projects.get(&(iri.clone(), version.clone()), || self.open(iri, version)).await
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Project> {
        let project = match self.offer(iri).await?.as_deref() {
            Some(ProjectOffer::Single { project, .. }) => Some(project.as_ref().clone()),
            Some(ProjectOffer::ListedProject(listed)) => {
                if let Some(project) = self.unlisted_pin(iri, listed, version) {
                    return Ok(project.clone());
                }
                let holder = listed.holder(version);
                holder.index.open(&holder.iri, version).await?
            }
            None => None,
        };
        if let Some(project) = project {
            return Ok(project);
        }
        let message = format!("{} {version} is listed, but its files are gone", iri.short());
        Err(Box::pin(
            self.with_contact(iri, Error::new(ErrorKind::Gone, message).advise(Hint::TELL_OWNER)),
        )
        .await)
    }

    /// `error`, with the contact of the index that lists `iri`.
    pub(crate) async fn with_contact(&self, iri: &Iri, error: Error) -> Error {
        match self.listed(iri).await {
            Ok(Some(listed)) => error.with_contact(listed.first.index.contact().await),
            _ => error,
        }
    }

    /// The two JSON files of a release.
    pub(crate) async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        match self.offer(iri).await?.as_deref() {
            Some(ProjectOffer::ListedProject(listed)) => {
                let holder = listed.holder(version);
                holder.index.manifest(&holder.iri, version).await
            }
            Some(ProjectOffer::Single { project, .. }) if project.source.is_some() => {
                let places: Vec<_> = project.source.iter().map(SourceSpec::of).collect();
                let commit = project.source.as_ref().and_then(GitSpec::pinned_by);
                let opened =
                    open_first(&self.client, &places, commit.as_ref(), Freshness::Recent).await?;
                Ok(opened.map(|opened| opened.manifest))
            }
            Some(ProjectOffer::Single { project, .. }) => {
                let Project { name, version, usages: usage, .. } = project.as_ref().clone();
                Ok(Some(Manifest::new(
                    ProjectInfo { name, version, usage, ..ProjectInfo::default() },
                    Default::default(),
                )))
            }
            None => Ok(None),
        }
    }

    /// The project's listing, if an index answers for it.
    pub(crate) async fn listed(&self, iri: &Iri) -> Result<Option<Arc<ListedProject>>> {
        match self.offer(iri).await?.as_deref() {
            Some(ProjectOffer::ListedProject(listed)) => Ok(Some(listed.clone())),
            _ => Ok(None),
        }
    }

    /// Like [`Self::listed`], but `None` unless the project has been looked up already.
    pub(crate) fn known_listing(&self, iri: &Iri) -> Option<Option<Arc<ListedProject>>> {
        match self.offers.peek(iri)?.as_deref() {
            Some(ProjectOffer::ListedProject(listed)) => Some(Some(listed.clone())),
            Some(ProjectOffer::Single { .. }) => None,
            None => Some(None),
        }
    }

    /// The project, if it comes from a place that holds just one version.
    pub(crate) async fn only_release(&self, iri: &Iri) -> Option<Project> {
        match self.offer(iri).await.ok()?.as_deref()? {
            ProjectOffer::Single { project, .. } => Some(project.as_ref().clone()),
            ProjectOffer::ListedProject(_) => None,
        }
    }

    /// The projects that could not be looked up for want of the network.
    pub(crate) fn not_cached(&self) -> Vec<Iri> {
        let is_offline = |error: &Error| *error.kind() == ErrorKind::Offline;
        let mut offers = self.offers.answers();
        offers.retain(|(_, offer)| offer.as_ref().is_err_and(is_offline));
        let mut iris: Vec<_> = offers.into_iter().map(|(iri, _)| iri).collect();
        iris.sort();
        iris
    }

    fn check(&self, usages: &[Usage], is_users_own: bool) -> ReleaseNeeds {
        let checked = |usage: &Usage| {
            let requirement = self.locals.requirement(usage).map_err(|error| error.one_line())?;
            // With an override, the user has said where the project is.
            let is_trusted = is_users_own || self.locals.is_declared(&requirement.iri);
            match usage.local_path() {
                Some(path) if !is_trusted => Err(format!(
                    "it uses the local path `{path}`, which a downloaded project may not"
                )),
                _ => Ok(requirement),
            }
        };
        let requirements: Result<_, _> = usages.iter().map(checked).collect();
        requirements.map_or_else(ReleaseNeeds::Unusable, ReleaseNeeds::These)
    }
}

/// Someone who wrote a URL does not expect an index to be in the way.
fn explain_index_before_url(error: Error, iri: &Iri) -> Error {
    if *error.kind() == ErrorKind::Offline {
        return error;
    }
    let word = iri.for_shell();
    error
        .detail(format!("the indexes are asked for `{iri}` before that URL itself is tried"))
        .without_hints()
        .hint(format!("to fetch it from its URL and ask no index for it, run `kerpin add {word} --from-url {word}`"))
        .hint("or try again when that index is back; `--no-index` asks none at all")
}

#[async_trait]
impl PackageProvider for Sources {
    fn prepare(self: Arc<Self>, iri: Iri, version: Version) {
        let background = self.background.clone();
        tokio::spawn(background.run_until_cancelled_owned(async move {
            // A failure is remembered, and reported if the release is chosen.
            let _ = self.project(&iri, &version).await;
        }));
    }

    fn may_be_in_memory(&self) -> bool {
        self.indexes.configured.iter().all(|entry| entry.index.url().custom_name().is_some())
    }

    fn struggling(&self, sentence: &str) {
        self.client.progress.notice(sentence);
    }

    async fn releases(&self, iri: &Iri) -> Result<Option<Arc<[Release]>>> {
        Ok(self.offer(iri).await?.map(|offer| match &*offer {
            ProjectOffer::ListedProject(listed) => listed.releases.clone(),
            ProjectOffer::Single { releases, .. } => releases.clone(),
        }))
    }

    async fn needs(&self, iri: &Iri, version: &Version) -> Result<ReleaseNeeds> {
        let usages = match self.offer(iri).await?.as_deref() {
            Some(ProjectOffer::Single { project, is_users_own, .. }) => {
                return Ok(self.check(&project.usages, *is_users_own));
            }
            Some(ProjectOffer::ListedProject(listed)) => {
                if let Some(project) = self.unlisted_pin(iri, listed, version) {
                    return Ok(self.check(&project.usages, false));
                }
                let holder = listed.holder(version);
                holder.index.usages(&holder.iri, version).await?
            }
            None => ReleaseUsages::Missing,
        };
        Ok(match usages {
            ReleaseUsages::Listed(usages) => self.check(&usages, false),
            ReleaseUsages::Malformed(error) => ReleaseNeeds::Unusable(error.one_line()),
            ReleaseUsages::Missing => ReleaseNeeds::Unusable(
                "it is listed, but its files are missing from the index".to_owned(),
            ),
        })
    }
}
