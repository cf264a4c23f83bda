//! Downloads a locked project from the source that the index selection rule chooses.

use std::sync::Arc;
use std::time::Duration;

use crate::error::Hint;
use crate::fetch::{Client, VerifiedArchive, cached_source, fetch_source, read_archive};
use crate::index::{Index, ReadEnvironment, Refresh, unavailable_custom_index};
use crate::lockfile::{LockedProject, changed_at_url, pins_of};
use crate::model::{Iri, Location, Source, shell_word, standard};
use crate::sources::{
    Indexes, LookupResult, MissingReason, Pin, PinMatch, PinOrigin, PinSearch, Place, Step,
    compare_in_index,
};
use crate::workspace::Config;
use crate::{Error, ErrorKind, Result, Session};

const CONTACT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Fetcher {
    pub(crate) client: Arc<Client>,
    pub(crate) indexes: Indexes,
}

impl Fetcher {
    pub(crate) fn new<'a>(
        session: &Session,
        config: &Config,
        projects: impl IntoIterator<Item = &'a LockedProject>,
    ) -> Self {
        let pins = pins_of(projects, &config.overrides);
        Self {
            client: session.client.clone(),
            indexes: session.indexes(config, pins, Refresh::Everything),
        }
    }

    /// Returns the IRI under which indexes list `project`, and the project's [`Pin`].
    pub(crate) fn pin_of(&self, project: &LockedProject) -> Option<(Iri, &Pin)> {
        let iri = project.listed_iri()?;
        self.indexes.pin(&iri).map(|pin| (iri, pin))
    }

    /// Adds the contact of the project's origin index to `error`.
    pub(crate) async fn with_contact(&self, project: &LockedProject, error: Error) -> Error {
        match project.pinned_release() {
            Some(Pin { origin: PinOrigin::Index(origin), .. }) if error.wants_contact() => {
                let index = Index::new(origin, self.client.clone(), Default::default());
                // The original error may be that this host is unreachable, so limit the wait.
                let contact = tokio::time::timeout(CONTACT_TIMEOUT, index.contact()).await;
                error.with_contact(contact.ok().flatten())
            }
            _ => error,
        }
    }

    pub(crate) async fn fetch(&self, project: &LockedProject) -> Result<VerifiedArchive> {
        let Some((iri, pin)) = self.pin_of(project) else {
            let archive = self.fetch_as_locked(project, false).await?;
            return archive.ok_or_else(|| {
                self.missing_files_error(project, Vec::new(), MissingReason::Unexplained)
            });
        };
        let mut search = PinSearch::for_files(&self.indexes, &iri, pin).await;
        let mut fetched = None;
        loop {
            match (search.next_step(), fetched.take()) {
                (Step::Use(_), Some(archive)) => {
                    search.warn_about_skipped_indexes().await;
                    return Ok(archive);
                }
                (Step::Use(_), None) => {
                    return Err(self.missing_files_error(
                        project,
                        Vec::new(),
                        MissingReason::Unexplained,
                    ));
                }
                (Step::Fail(failure), _) => {
                    let absence = search.missing_reason;
                    let notes = search.fail(failure).await?;
                    return Err(self.missing_files_error(project, notes, absence));
                }
                (Step::Request(place @ Place::Cache), _) => {
                    fetched = self.cached(project).await?;
                    search.record(place, offer_of(fetched.as_ref())).await;
                }
                (Step::Request(Place::LockedSource), _) => {
                    fetched = self.try_locked_source(project, pin, &mut search).await?;
                }
                (Step::Request(place), _) => {
                    fetched = Box::pin(self.try_index(place, &iri, pin, &mut search)).await?;
                }
            }
        }
    }

    /// Tries the URL or path in the lockfile. A digest mismatch is an error, with no fallback.
    async fn try_locked_source(
        &self,
        project: &LockedProject,
        pin: &Pin,
        search: &mut PinSearch<'_>,
    ) -> Result<Option<VerifiedArchive>> {
        let error = match self.fetch_as_locked(project, pin.origin != PinOrigin::OwnUrl).await {
            Ok(archive) => {
                search.record(Place::LockedSource, offer_of(archive.as_ref())).await;
                return Ok(archive);
            }
            Err(error) if error.is_web_page() && !search.is_origin_configured() => {
                html_page_error(project)
            }
            Err(error) if error.is_web_page() || error.is_unreachable() => error,
            Err(error) => return Err(error),
        };
        search.record_error(Place::LockedSource, error).await;
        Ok(None)
    }

    /// Tries the index at `place`, if it lists the locked version with the locked digest.
    async fn try_index(
        &self,
        place: Place,
        iri: &Iri,
        pin: &Pin,
        search: &mut PinSearch<'_>,
    ) -> Result<Option<VerifiedArchive>> {
        let mut archive = None;
        if let Some(index) = search.index(place)
            && let Some(found) = compare_in_index(index, iri, pin).await
        {
            let url = index.url();
            let PinMatch::Same(source) = found else {
                search.record_match(place, url, found).await;
                return Ok(None);
            };
            match self.fetch_through(index, iri, pin, &source).await {
                Err(error) if error.is_unreachable() || error.is_web_page() => {
                    search.note(error.one_line());
                }
                fetched => archive = fetched?,
            }
            if archive.is_some() && !search.is_origin(place).await {
                let (name, Pin { version, origin, .. }) = (iri.short(), pin);
                let notice = format!("Fetched {name} {version} from `{url}`, a mirror of {origin}");
                self.client.progress.notice(&notice);
            }
        }
        search.record(place, offer_of(archive.as_ref())).await;
        Ok(archive)
    }

    /// Fetches the files of `source`. For a custom index, the cache and `read_archive` are tried
    /// before the source's URL or path.
    async fn fetch_through(
        &self,
        index: &Index,
        iri: &Iri,
        pin: &Pin,
        source: &Source,
    ) -> Result<Option<VerifiedArchive>> {
        if let Source::Archive { location, pin: expected, .. } = source
            && index.url().custom_name().is_some()
        {
            if let Some(cached) = cached_source(&self.client, source).await? {
                return Ok(Some(cached));
            }
            for spelling in standard::spellings(iri) {
                if let Some(reader) = index.read_archive(&spelling, &pin.version).await? {
                    return read_archive(&self.client, reader, location, *expected).await.map(Some);
                }
            }
        }
        if is_placeholder(source) { Ok(None) } else { fetch_source(&self.client, source).await }
    }

    fn missing_files_error(
        &self,
        project: &LockedProject,
        notes: Vec<String>,
        absence: MissingReason,
    ) -> Error {
        let place = project.sources.first().map(ToString::to_string).unwrap_or_default();
        let message = format!("{} {} is gone from `{place}`", project.label(), project.version);
        let pin = self.pin_of(project).map(|(_, pin)| pin);
        let mut error = Error::new(ErrorKind::Gone, message).listing(notes);
        if project.sources.first().is_some_and(is_placeholder) {
            error =
                error.detail("that URL is a placeholder, and `read_archive` returned no archive");
        }
        if pin.is_some() {
            error = error.hint("if a mirror has this release, pass the mirror with `--index`");
        }
        error = match pin {
            Some(pin) if pin.origin != PinOrigin::OwnUrl => {
                with_index_hints(error, project, pin, absence)
            }
            _ => error.hint(
                "restore the files, or write their new location in `.project.json` or \
                 `sysand.toml` and run `kerpin lock`",
            ),
        };
        self.client.add_auth_hint_for_404(error, project.sources.first().and_then(Source::location))
    }

    async fn cached(&self, project: &LockedProject) -> Result<Option<VerifiedArchive>> {
        match project.sources.first() {
            Some(source) => cached_source(&self.client, source).await,
            None => Ok(None),
        }
    }

    /// Tries the locked sources in order. Returns `None` if the files are missing from all of them.
    async fn fetch_as_locked(
        &self,
        project: &LockedProject,
        is_from_index: bool,
    ) -> Result<Option<VerifiedArchive>> {
        if let (Some((iri, pin)), Some(source)) = (self.pin_of(project), project.sources.first())
            && let Some(name) = &project.custom_index
        {
            return match self.indexes.configured_origin(pin) {
                Some(index) => Box::pin(self.fetch_through(index, &iri, pin, source)).await,
                None if is_placeholder(source) => {
                    let cached = cached_source(&self.client, source).await?;
                    cached.map(Some).ok_or_else(|| unavailable_custom_index(name))
                }
                None => fetch_source(&self.client, source).await,
            };
        }
        let mut unreachable = None;
        for source in &project.sources {
            match fetch_source(&self.client, source).await {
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
}

/// Adds the hints for a release whose files are missing from its origin index.
fn with_index_hints(
    error: Error,
    project: &LockedProject,
    pin: &Pin,
    absence: MissingReason,
) -> Error {
    let update = format!("kerpin update {}", shell_word(project.label()));
    if absence != MissingReason::Unexplained {
        // If a tree index no longer lists the locked version, a plain `update` keeps that version.
        let is_kept = absence == MissingReason::Unlisted && pin.is_from_tree;
        let switch = if is_kept { " --switch-index" } else { "" };
        return error.hint(format!("to use another version, run `{update}{switch}`"));
    }
    // The index may still list the release, in which case `update` would choose it again.
    let error = error.with_hint(Hint::ToMaintainer(&format!(
        "ask the index's maintainer to restore the file, or to remove the release so that \
         `{update}` chooses another version"
    )));
    if project.custom_index.is_some() {
        return error;
    }
    error.hint(
        "if the index has moved, run `kerpin lock --switch-index` or `kerpin update \
         --switch-index`, and pass the new address with `--index`",
    )
}

/// Whether the source's URL is only a placeholder, which must not be requested.
fn is_placeholder(source: &Source) -> bool {
    source.location().is_some_and(Location::is_placeholder)
}

fn offer_of(archive: Option<&VerifiedArchive>) -> LookupResult {
    if archive.is_some() { LookupResult::Pinned } else { LookupResult::Nothing }
}

fn html_page_error(project: &LockedProject) -> Error {
    let place = project.sources.first().map(ToString::to_string).unwrap_or_default();
    Error::new(ErrorKind::Unauthorized, format!("could not fetch `{place}`"))
        .detail("the server returned an HTML page, such as a firewall notice or a sign-in page")
        .hint("check that this machine can access that host, and check your credentials for it")
}
