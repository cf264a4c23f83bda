//! Writes releases to disk, either into `.sysand/` or into a directory of the user's choice.
//!
//! These are the only two ways to unpack a release, and both apply the trust policy first.

use std::path::Path;
use std::sync::Arc;

use super::apply::{StagedProject, Staging, apply, unpack_locked};
use super::environment::Environment;
use super::plan::{InstallGoal, InstallJob, plan_install};
use crate::download::Fetcher;
use crate::fs::{DirectoryLock, max_open_files};
use crate::kpar::{Contents, Directory};
use crate::lockfile::{Change, LockedProject};
use crate::model::{Location, Source, shell_word};
use crate::trust::Signatures;
use crate::workspace::Config;
use crate::{ErrorKind, Result, Session, tasks};

/// The maximum number of concurrent downloads. Each download keeps a socket and a file open.
const MAX_DOWNLOADS: usize = 256;

/// Installs and removes projects so that `env` matches `goal`.
pub(crate) async fn install_goal(
    session: &Session,
    config: &Config,
    env: &Environment,
    goal: &InstallGoal<'_>,
    workspace_lock: &Arc<DirectoryLock>,
) -> Result<Vec<Change>> {
    let progress = session.progress();
    let staging = Staging::new(env, workspace_lock.clone())?;
    let mut plan = plan_install(env, goal, progress)?;
    // Projects that are already installed are checked too, because the signer may have been
    // configured after they were installed.
    let signatures = if config.signers.is_empty() {
        Signatures::default()
    } else {
        Signatures::read_from(&env.directory())?
            .required_for(session, config, &goal.projects)
            .await?
    };
    let jobs = std::mem::take(&mut plan.jobs);
    let mut staged = Vec::new();
    if !jobs.is_empty() {
        let fetcher = Fetcher::new(session, config, jobs.iter().map(|job| &job.project));
        let sizes = jobs.iter().filter_map(|job| Some(job.project.sources.first()?.pin()?.size));
        progress.fetching(jobs.len(), sizes.fold(0, u64::saturating_add));
        let downloads = jobs.into_iter().map(|job| stage(fetcher.clone(), job, staging.clone()));
        let outcome = tasks::all(downloads, max_open_files(MAX_DOWNLOADS)).await;
        progress.finished();
        staged = outcome?;
    }
    let manifests: Vec<_> = staged.iter().map(|it| (&it.job.project, &it.usages[..])).collect();
    (goal.check)(&manifests)?;
    let changes = std::mem::take(&mut plan.changes);
    apply(env, plan, staged, &staging)?;
    signatures.save(&env.directory(), env.entries().iter().any(goal.keeps))?;
    Ok(changes)
}

/// Unpacks the verified files of `project` into `directory`, which must be empty.
pub(crate) async fn copy_release(
    session: &Session,
    config: &Config,
    project: &LockedProject,
    directory: &Path,
    directory_lock: &Arc<DirectoryLock>,
) -> Result<()> {
    Signatures::default().required_for(session, config, &[project]).await?;
    // Read a local directory directly, because packing it would omit its README and licences.
    if let Some(Source::Editable(path) | Source::Folder { location: Location::Path(path), .. }) =
        project.sources.first()
    {
        return Contents::unpack(&mut Directory::with_documents(path), directory).map(drop);
    }
    let archive = Fetcher::new(session, config, [project]).fetch(project).await?;
    let (project, directory, directory_lock) =
        (project.clone(), directory.to_owned(), directory_lock.clone());
    tasks::blocking(move || {
        // The task keeps writing if the future is dropped, so the task must also own the lock.
        let _guard = directory_lock;
        unpack_locked(&project, &archive, &directory).map(drop)
    })
    .await
}

async fn stage(fetcher: Fetcher, job: InstallJob, staging: Arc<Staging>) -> Result<StagedProject> {
    let project = job.project.clone();
    match fetch_and_unpack(&fetcher, job, staging).await {
        Err(error) => Err(Box::pin(fetcher.with_contact(&project, error)).await),
        staged => staged,
    }
}

async fn fetch_and_unpack(
    fetcher: &Fetcher,
    job: InstallJob,
    staging: Arc<Staging>,
) -> Result<StagedProject> {
    let (label, version) = (job.project.label().to_owned(), job.project.version.clone());
    if let Some(Source::Git { url, selection, commit: None }) = job.project.sources.first() {
        let head =
            selection.reference.as_ref().map_or("default branch".to_owned(), ToString::to_string);
        fetcher.client.progress.warning(&format!(
            "the lockfile has no commit for `{url}`, so Kerpin installs its {head}. To lock a \
             commit, run `kerpin update {}`",
            shell_word(&label)
        ));
    }
    let archive = fetcher.fetch(&job.project).await.map_err(|error| match error.kind() {
        ErrorKind::Offline => error.context(format!("the files of {label} {version}")),
        _ => error,
    })?;
    let staged = tasks::blocking(move || staging.unpack(job, &archive)).await?;
    if let Some(checksum_warning) = &staged.checksum_warning {
        fetcher.client.progress.warning(&format!("{label} {version}: {checksum_warning}"));
    }
    fetcher.client.progress.fetched(&label, &version);
    Ok(staged)
}
