//! Fetches a project from a git repository, pins its commit, and caches its files.

use std::sync::Arc;

use super::archive::{cached_packed, pack_and_cache};
use super::client::{Client, not_cached};
use super::git::{checkout, remote};
use super::spec::GitSpec;
use super::verified::VerifiedArchive;
use crate::Result;
use crate::fs::Text;
use crate::kpar::{Contents, ManifestFiles};
use crate::model::{Commit, OpenedProject, RelPath, Source};
use crate::tasks::blocking;

/// Reads a project at `commit`, or else at the commit that `git` currently selects.
pub(crate) async fn open_git(
    client: &Arc<Client>,
    git: &GitSpec,
    commit: Option<&Commit>,
) -> Result<OpenedProject> {
    let (commit, archive) = git_archive(client, git, commit).await?;
    let manifest_files = blocking(move || ManifestFiles::read(&mut archive.open()?)).await?;
    let GitSpec { url, selection } = git.clone();
    Ok(OpenedProject {
        manifest: manifest_files.manifest,
        source: Source::Git { url, selection, commit: Some(commit) },
    })
}

pub(super) async fn git_archive(
    client: &Arc<Client>,
    git: &GitSpec,
    commit: Option<&Commit>,
) -> Result<(Commit, VerifiedArchive)> {
    let url = &git.url;
    let head_key = match &git.selection.reference {
        Some(reference) => format!("GIT-HEAD {url} {reference}"),
        None => format!("GIT-HEAD {url}"),
    };
    let offline = client.is_offline_for(url);
    let last_head =
        || Text::decode(&client.cache.get_record(&head_key)?, url).ok()?.as_str().parse().ok();
    let known = commit.cloned().or_else(|| git.selection.commit());
    if let Some(commit) = known.or_else(|| offline.then(last_head).flatten()) {
        // A checkout with missing documentation is used only offline, when a retry is impossible.
        let choices: &[bool] = if offline { &[true, false] } else { &[true] };
        for is_complete in choices {
            let key = checkout_key(git, &commit, *is_complete);
            if let Some(archive) = cached_packed(client, &key, &git.origin()).await? {
                return Ok((commit, archive));
            }
        }
    }
    if offline {
        return Err(not_cached(url));
    }
    client.progress.debug(format_args!("git fetch {url}"));
    let shared = client.git_fetches.join(format!("{head_key} {commit:?}"));
    let mut fetched = shared.outcome.clone().lock_owned().await;
    let runner = shared.runner.clone();
    let (client, git, pinned) = (client.clone(), git.clone(), commit.cloned());
    blocking(move || {
        let outcome = fetched.get_or_insert_with(|| remote::fetch(&git, pinned.as_ref(), &runner));
        let (repository, commit) = outcome.as_ref().map_err(Clone::clone)?;
        let (mut files, skipped) = checkout::read(repository, commit, &git)?;
        // Do not cache the checkout if a file was skipped only because the download was cancelled.
        if let Some(error) = skipped.first()
            && runner.is_stopped()
        {
            return Err(error.clone());
        }
        for error in &skipped {
            client
                .progress
                .warning(&format!("skipping a documentation file: {}", error.one_line()));
        }
        let contents = Contents::verify(&mut files)?;
        let is_complete = skipped.is_empty();
        let archive = pack_and_cache(
            &client,
            &checkout_key(&git, commit, is_complete),
            &contents,
            &mut files,
        )?;
        if pinned.is_none() {
            client.cache.put_record(&head_key, commit.to_string().into_bytes());
        }
        Ok((commit.clone(), archive.packed_from_verified_files()))
    })
    .await
}

pub(super) fn checkout_key(git: &GitSpec, commit: &Commit, is_complete: bool) -> String {
    let directory = git.selection.subdirectory.as_ref().map_or("", RelPath::as_str);
    format!("CHECKOUT {commit} {is_complete} {directory}")
}
