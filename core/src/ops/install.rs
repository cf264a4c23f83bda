//! Fetching what a plan needs, from where it is locked or else from a mirror.

use std::sync::Arc;

use super::Change;
use crate::env::{Environment, Goal, Job, Staged, Staging};
use crate::error::blocking;
use crate::files::FolderLock;
use crate::index::{Index, IndexOptions, Refresh};
use crate::lockfile::LockedProject;
use crate::model::{Source, Status, shell_word};
use crate::sources::Indexes;
use crate::transport::{Client, IndexUrl, VerifiedArchive};
use crate::workspace::Config;
use crate::{Error, ErrorKind, Result, Session, tasks};

/// Each download holds a socket and a file.
const DOWNLOADS: usize = 128;

/// Brings `env` to `goal`.
pub(super) async fn reach(
    session: &Session,
    config: &Config,
    env: &Environment,
    goal: &Goal<'_>,
    turn: &Arc<FolderLock>,
) -> Result<Vec<Change>> {
    let progress = session.progress();
    let staging = env.staging(turn.clone())?;
    let mut plan = env.plan(goal, progress)?;
    let jobs = std::mem::take(&mut plan.jobs);
    let mut staged = Vec::new();
    if !jobs.is_empty() {
        let fetcher = Fetcher::new(session, config);
        let sizes = jobs.iter().filter_map(|job| Some(job.project.sources.first()?.pin()?.size));
        progress.fetching(jobs.len(), sizes.fold(0, u64::saturating_add));
        let outcome = tasks::all(
            jobs.into_iter().map(|job| fetcher.clone().stage(job, staging.clone())),
            DOWNLOADS,
        )
        .await;
        progress.finished();
        staged = outcome?;
    }
    let changes = std::mem::take(&mut plan.changes);
    env.apply(plan, staged, &staging).map(|()| changes)
}

#[derive(Clone)]
pub(super) struct Fetcher {
    client: Arc<Client>,
    /// The indexes that the user configured.
    mirrors: Indexes,
}

impl Fetcher {
    pub(super) fn new(session: &Session, config: &Config) -> Self {
        Self {
            client: session.client.clone(),
            mirrors: session.indexes(config.own_indexes(), Refresh::Everything),
        }
    }

    async fn stage(self, job: Job, staging: Arc<Staging>) -> Result<Staged> {
        let (label, version) = (job.project.label().to_owned(), job.project.version.clone());
        if let Some(Source::Git { url, commit: None }) = job.project.sources.first() {
            self.client.progress.warning(&format!(
                "the lockfile pins no commit of `{url}`, so its default branch is installed; \
                 `kerpin update {}` pins it",
                shell_word(&label)
            ));
        }
        let archive = self.fetch(&job.project).await.map_err(|error| match error.kind() {
            ErrorKind::Offline => error.context(format!("the files of {label} {version}")),
            _ => error,
        })?;
        let staged = blocking(move || staging.unpack(job, &archive)).await?;
        self.client.progress.fetched(&label, &version);
        Ok(staged)
    }

    pub(super) async fn fetch(&self, project: &LockedProject) -> Result<VerifiedArchive> {
        let mut unreachable = None;
        for source in &project.sources {
            match self.client.fetch(source).await {
                Ok(Some(archive)) => return Ok(archive),
                Ok(None) => {}
                // A configured index that fails is an outage. A host that only the lockfile
                // remembers may be gone for good, or on the other side of a firewall.
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::Network | ErrorKind::Unauthorized | ErrorKind::Offline
                    ) && !self.is_configured(source) =>
                {
                    unreachable = unreachable.or(Some(error));
                }
                Err(error) => return Err(error),
            }
        }
        Box::pin(self.fetch_elsewhere(project, unreachable)).await
    }

    fn is_configured(&self, source: &Source) -> bool {
        let place = source.to_string();
        self.mirrors.all.iter().any(|index| place.starts_with(&index.url().prefix()))
    }

    async fn fetch_elsewhere(
        &self,
        project: &LockedProject,
        unreachable: Option<Error>,
    ) -> Result<VerifiedArchive> {
        let name = format!("{} {}", project.label(), project.version);
        let place = project.sources.first().map(ToString::to_string).unwrap_or_default();
        let mut notes = Vec::new();
        if let (Some(locked), Some(iri), Some(version)) =
            (project.sources.first(), project.identifiers.first(), project.semver())
        {
            let home = self.home_index(locked, project).filter(|_| unreachable.is_none());
            for index in self.mirrors.all.iter().chain(&home) {
                let url = index.url();
                match Indexes::lookup(index, iri, &version).await {
                    Ok(Some((release, _))) if release.status == Status::Removed => {
                        notes.push(format!("it was {} from `{url}`", release.standing()))
                    }
                    Ok(Some((_, Some(offered)))) if has_same_files(locked, &offered) => {
                        if let Some(archive) = self.client.fetch(&offered).await? {
                            self.client.progress.notice(&format!(
                                "Took {name} from `{url}`, since `{place}` cannot be had"
                            ));
                            return Ok(archive);
                        }
                    }
                    Ok(Some((_, Some(_)))) => {
                        notes.push(format!("`{url}` lists that version with another digest"))
                    }
                    Ok(_) => {}
                    Err(error) => notes.push(error.one_line()),
                }
            }
        }
        let hint = format!(
            "name a mirror that has it with `--index`, or move on with `kerpin update {}`",
            shell_word(project.label())
        );
        let error = unreachable.unwrap_or_else(|| {
            Error::new(ErrorKind::Gone, format!("{name} is gone from `{place}`"))
        });
        Err(error.listing(notes).hint(hint))
    }

    /// The tree index that `source` is in, if the user has not configured it; it knows of a removal.
    fn home_index(&self, source: &Source, project: &LockedProject) -> Option<Index> {
        let tail = format!(
            "{}/{}/project.kpar",
            project.identifiers.first()?.index_folder(),
            project.version
        );
        let url = IndexUrl::web(source.to_string().strip_suffix(&tail)?)
            .ok()
            .filter(|_| !self.is_configured(source))?;
        Some(Index::new(
            url,
            self.client.clone(),
            IndexOptions { strict: false, refresh: Refresh::Everything },
        ))
    }
}

/// A folder that was packed for a mirror keeps its `project_digest`, which unpacking checks again.
fn has_same_files(locked: &Source, offered: &Source) -> bool {
    match locked {
        Source::Archive { pin, .. } => offered.pin() == Some(*pin),
        Source::Folder { project_digest, .. } => {
            offered.project_digest().is_none_or(|offered| offered == *project_digest)
        }
        _ => false,
    }
}
