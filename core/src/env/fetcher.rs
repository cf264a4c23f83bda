//! Fetching a locked project, from where it is locked or from a mirror.

use std::sync::Arc;
use std::time::Duration;

use super::apply::{StagedProject, Staging};
use super::plan::InstallJob;
use crate::fetch::{Client, VerifiedArchive};
use crate::index::{Index, IndexUrl, Refresh};
use crate::lockfile::LockedProject;
use crate::model::{Iri, Source, shell_word, standard};
use crate::resolve::changed_at_url;
use crate::sources::{
    Home, Indexes, Pin, PinMatch, Pins, offered_by, reserved_elsewhere, unreachable_home,
};
use crate::tasks::blocking;
use crate::workspace::Config;
use crate::{Error, ErrorKind, Result, Session};

const CONTACT_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Fetcher {
    client: Arc<Client>,
    indexes: Indexes,
}

/// An index that may have a locked release.
pub(super) enum PossibleIndex {
    /// The root that the lockfile names.
    Locked(IndexUrl),
    Configured(Arc<Index>),
}

impl Fetcher {
    pub(crate) fn new<'a>(
        session: &Session,
        config: &Config,
        projects: impl IntoIterator<Item = &'a LockedProject>,
    ) -> Self {
        let pins = Pins::of(projects, &config.overrides);
        Self {
            client: session.client.clone(),
            indexes: session.indexes(config, pins, Refresh::Everything),
        }
    }

    /// The project's own index and its possible mirrors, with those that are configured first.
    pub(super) fn indexes_for(&self, project: &LockedProject) -> Vec<PossibleIndex> {
        let Some(iri) = project.identifiers.first().cloned().map(standard::listed_spelling) else {
            return Vec::new();
        };
        let Some(Pin { home: Home::Index(home), .. }) = project.pinned_release() else {
            return Vec::new();
        };
        let mirrors =
            self.indexes.possible_mirrors(&iri).into_iter().filter(|index| *index.url() != home);
        let mut indexes: Vec<_> = mirrors.cloned().map(PossibleIndex::Configured).collect();
        if self.indexes.is_configured(&iri, &home) {
            indexes.insert(0, PossibleIndex::Locked(home));
        } else if !self.indexes.is_reserved(&iri) {
            indexes.push(PossibleIndex::Locked(home));
        }
        indexes
    }

    /// `error`, with the contact of the index that `project` is locked from.
    pub(super) async fn with_contact(&self, project: &LockedProject, error: Error) -> Error {
        match project.pinned_release() {
            Some(Pin { home: Home::Index(home), .. }) if error.wants_contact() => {
                let index = Index::new(home, self.client.clone(), Default::default());
                // Its host may be the very one that is out of reach.
                let contact = tokio::time::timeout(CONTACT_WAIT, index.contact()).await;
                error.with_contact(contact.ok().flatten())
            }
            _ => error,
        }
    }

    pub(super) async fn stage(
        self,
        job: InstallJob,
        staging: Arc<Staging>,
    ) -> Result<StagedProject> {
        let project = job.project.clone();
        match self.fetch_and_unpack(job, staging).await {
            Err(error) => Err(Box::pin(self.with_contact(&project, error)).await),
            staged => staged,
        }
    }

    async fn fetch_and_unpack(
        &self,
        job: InstallJob,
        staging: Arc<Staging>,
    ) -> Result<StagedProject> {
        let (label, version) = (job.project.label().to_owned(), job.project.version.clone());
        if let Some(Source::Git { url, selection, commit: None }) = job.project.sources.first() {
            let head = selection
                .reference
                .as_ref()
                .map_or("default branch".to_owned(), ToString::to_string);
            self.client.progress.warning(&format!(
                "the lockfile pins no commit of `{url}`, so its {head} is installed; \
                 `kerpin update {}` pins it",
                shell_word(&label)
            ));
        }
        let archive = self.fetch(&job.project).await.map_err(|error| match error.kind() {
            ErrorKind::Offline => error.context(format!("the files of {label} {version}")),
            _ => error,
        })?;
        let staged = blocking(move || staging.unpack(job, &archive)).await?;
        if let Some(unchecked) = &staged.unchecked {
            self.client.progress.warning(&format!("{label} {version}: {unchecked}"));
        }
        self.client.progress.fetched(&label, &version);
        Ok(staged)
    }

    pub(crate) async fn fetch(&self, project: &LockedProject) -> Result<VerifiedArchive> {
        let iri = project.identifiers.first().cloned().map(standard::listed_spelling);
        let Some((iri, pin)) = iri.as_ref().and_then(|iri| Some((iri, self.indexes.pin(iri)?)))
        else {
            return self
                .fetch_as_locked(project, false)
                .await?
                .ok_or_else(|| self.gone(project, Vec::new()));
        };
        let mut notes = Vec::new();

        // A host that only the lockfile remembers may be gone, or on the other side of a firewall.
        let mut has_asked_mirrors = false;
        let is_configured =
            matches!(&pin.home, Home::Index(home) if self.indexes.is_configured(iri, home));
        if let Home::Index(home) = &pin.home
            && !is_configured
        {
            let is_reserved = self.indexes.is_reserved(iri);
            if !is_reserved && let Some(archive) = self.cached(project).await? {
                return Ok(archive);
            }
            if (is_reserved || home.folder().is_none())
                && !self.indexes.is_first_root(iri, home).await
            {
                has_asked_mirrors = true;
                if let Some(archive) =
                    Box::pin(self.fetch_from_mirror(iri, pin, None, &mut notes)).await?
                {
                    return Ok(archive);
                }
                if is_reserved {
                    return Err(self.why_not_reserved(iri, home, notes).await);
                }
            }
        }

        let unreachable = match self.fetch_as_locked(project, pin.home != Home::OwnUrl).await {
            Ok(Some(archive)) => return Ok(archive),
            Ok(None) => None,
            Err(error) if error.is_unreachable() => Some(error),
            Err(error) if error.is_web_page() && is_configured => {
                let down = match &pin.home {
                    Home::Index(home) => Some(home),
                    Home::OwnUrl => None,
                };
                return Box::pin(self.fetch_from_mirror(iri, pin, down, &mut notes))
                    .await?
                    .ok_or(error);
            }
            Err(error) if error.is_web_page() => Some(blocked(project)),
            Err(error) => return Err(error),
        };
        let down = match (&unreachable, &pin.home) {
            (Some(_), Home::Index(home)) => Some(home),
            _ => None,
        };
        if !has_asked_mirrors
            && let Some(archive) =
                Box::pin(self.fetch_from_mirror(iri, pin, down, &mut notes)).await?
        {
            return Ok(archive);
        }
        match (unreachable, &pin.home) {
            (Some(error), Home::Index(home)) => {
                Err(unreachable_home(error.listing(notes), iri, home))
            }
            (Some(error), Home::OwnUrl) => {
                Err(error.listing(notes).hint("or name an index that has it with `--index`"))
            }
            (None, home) => {
                // Its own index knows of a removal, or keeps the files elsewhere by now.
                if let Home::Index(home) = home
                    && let Some(index) = self.indexes.unconfigured(home)
                    && let Some(archive) =
                        Box::pin(self.fetch_from(index, iri, pin, &mut notes)).await?
                {
                    return Ok(archive);
                }
                if !is_configured && *home != Home::OwnUrl {
                    return Err(self.gone(project, notes).hint(
                        "if its index has moved, name the new one, and run `kerpin lock --switch-index` or `kerpin update --switch-index`",
                    ));
                }
                Err(self.gone(project, notes))
            }
        }
    }

    /// The index that `publishers` names is down, or else it does not have what is locked.
    async fn why_not_reserved(&self, iri: &Iri, home: &IndexUrl, notes: Vec<String>) -> Error {
        match self.indexes.list(iri).await {
            Err(error) => error,
            Ok(_) => reserved_elsewhere(iri, home).listing(notes),
        }
    }

    fn gone(&self, project: &LockedProject, notes: Vec<String>) -> Error {
        let place = project.sources.first().map(ToString::to_string).unwrap_or_default();
        let message = format!("{} {} is gone from `{place}`", project.label(), project.version);
        let update = format!("kerpin update {}", shell_word(project.label()));
        let hint = format!("name a mirror that has it with `--index`, or move on with `{update}`");
        let error = Error::new(ErrorKind::Gone, message).listing(notes).hint(hint);
        self.client.doubt_absence(error, project.sources.first().and_then(Source::location))
    }

    async fn cached(&self, project: &LockedProject) -> Result<Option<VerifiedArchive>> {
        match project.sources.first() {
            Some(source) => self.client.cached(source).await,
            None => Ok(None),
        }
    }

    /// From the first of its sources that answers; `None` if the files are gone from all.
    async fn fetch_as_locked(
        &self,
        project: &LockedProject,
        is_from_index: bool,
    ) -> Result<Option<VerifiedArchive>> {
        let mut unreachable = None;
        for source in &project.sources {
            match self.client.fetch(source).await {
                Ok(None) => {}
                Err(error) if error.is_unreachable() => unreachable = unreachable.or(Some(error)),
                Err(error)
                    if matches!(error.kind(), ErrorKind::DigestMismatch(_))
                        && !error.is_web_page()
                        && source.pin().is_some()
                        && !is_from_index
                        && !project.identifiers.is_empty() =>
                {
                    return Err(changed_at_url(error, project));
                }
                fetched => return fetched,
            }
        }
        unreachable.map_or(Ok(None), Err)
    }

    /// From any configured index but the one that is `down`.
    async fn fetch_from_mirror(
        &self,
        iri: &Iri,
        pin: &Pin,
        down: Option<&IndexUrl>,
        notes: &mut Vec<String>,
    ) -> Result<Option<VerifiedArchive>> {
        for index in self.indexes.possible_mirrors(iri) {
            if Some(index.url()) != down
                && let Some(archive) = self.fetch_from(index, iri, pin, notes).await?
            {
                return Ok(Some(archive));
            }
        }
        Ok(None)
    }

    /// `None`, and perhaps a note of why, if `index` cannot give the pinned files.
    async fn fetch_from(
        &self,
        index: &Arc<Index>,
        iri: &Iri,
        pin: &Pin,
        notes: &mut Vec<String>,
    ) -> Result<Option<VerifiedArchive>> {
        let url = index.url();
        let is_home = |url: &IndexUrl| matches!(&pin.home, Home::Index(home) if home == url);
        let source = match offered_by(index, iri, pin).await {
            Some(PinMatch::Same(source)) => source,
            Some(PinMatch::Failed(error)) if !is_home(url) => {
                self.indexes.warn_of_failed_mirror(url, &error);
                return Ok(None);
            }
            offered => {
                notes.extend(offered.and_then(|offered| offered.note(url, iri, pin)));
                return Ok(None);
            }
        };
        match self.client.fetch(&source).await {
            Ok(Some(archive)) => {
                if !index.root().await.is_ok_and(is_home) {
                    let (name, Pin { version, home, .. }) = (iri.short(), &pin);
                    let notice = format!("Took {name} {version} from `{url}`, a mirror of {home}");
                    self.client.progress.notice(&notice);
                }
                Ok(Some(archive))
            }
            Err(error) if error.is_unreachable() || error.is_web_page() => {
                notes.push(error.one_line());
                Ok(None)
            }
            fetched => fetched,
        }
    }
}

fn blocked(project: &LockedProject) -> Error {
    let place = project.sources.first().map(ToString::to_string).unwrap_or_default();
    Error::new(ErrorKind::Unauthorized, format!("could not fetch `{place}`"))
        .detail("the answer was an HTML page, such as a firewall's or a sign-in page")
        .hint("check that this machine may reach that host, and any credentials for it")
}
