//! One install, from plan to renames.

use std::sync::Arc;

use super::Environment;
use super::fetcher::Fetcher;
use super::plan::InstallGoal;
use super::signed::Signatures;
use crate::fs::{FolderLock, open_at_once};
use crate::lockfile::Change;
use crate::workspace::Config;
use crate::{Result, Session, tasks};

/// Each download holds a socket and a file.
const DOWNLOADS: usize = 128;

/// Brings `env` to `goal`.
pub(crate) async fn install_goal(
    session: &Session,
    config: &Config,
    env: &Environment,
    goal: &InstallGoal<'_>,
    workspace_lock: &Arc<FolderLock>,
) -> Result<Vec<Change>> {
    let progress = session.progress();
    let staging = env.staging(workspace_lock.clone())?;
    let mut plan = env.plan(goal, progress)?;
    // Also of what is installed already, which may be from before the signer was named.
    let signatures = if config.signers.is_empty() {
        Signatures::default()
    } else {
        Signatures::kept_in(&env.folder()).required_for(session, config, &goal.projects).await?
    };
    let jobs = std::mem::take(&mut plan.jobs);
    let mut staged = Vec::new();
    if !jobs.is_empty() {
        let fetcher = Fetcher::new(session, config, jobs.iter().map(|job| &job.project));
        let sizes = jobs.iter().filter_map(|job| Some(job.project.sources.first()?.pin()?.size));
        progress.fetching(jobs.len(), sizes.fold(0, u64::saturating_add));
        let downloads = jobs.into_iter().map(|job| fetcher.clone().stage(job, staging.clone()));
        let outcome = tasks::all(downloads, open_at_once(DOWNLOADS)).await;
        progress.finished();
        staged = outcome?;
    }
    let changes = std::mem::take(&mut plan.changes);
    env.apply(plan, staged, &staging)?;
    signatures.save(&env.folder(), env.entries().iter().any(goal.keeps))?;
    Ok(changes)
}
