//! Projects in git repositories, pinned by commit.

use std::sync::Arc;

use super::client::{Client, not_cached};
use super::repository;
use super::verified::VerifiedArchive;
use crate::Result;
use crate::fs::Text;
use crate::kpar::{Contents, ManifestFiles};
use crate::model::{Commit, GitUrl, PinnedProject, Source};
use crate::tasks::blocking;

impl Client {
    /// Reads a repository at `commit`, or else at its default branch.
    pub(crate) async fn open_git(
        self: &Arc<Self>,
        url: &GitUrl,
        commit: Option<&Commit>,
    ) -> Result<PinnedProject> {
        let (commit, archive) = self.git_archive(url, commit).await?;
        let manifest_files = blocking(move || ManifestFiles::read(&mut archive.open()?)).await?;
        Ok(PinnedProject {
            manifest: manifest_files.manifest,
            source: Source::Git { url: url.clone(), commit: Some(commit) },
        })
    }

    pub(super) async fn git_archive(
        self: &Arc<Self>,
        url: &GitUrl,
        commit: Option<&Commit>,
    ) -> Result<(Commit, VerifiedArchive)> {
        let head_key = format!("GIT-HEAD {url}");
        let offline = self.offline && !url.as_str().starts_with("file:");
        let last_head =
            || Text::decode(&self.cache.recall(&head_key)?, url).ok()?.as_str().parse().ok();
        if let Some(commit) = commit.cloned().or_else(|| offline.then(last_head).flatten())
            && let Some(archive) = self.recall_packed(&format!("GIT {commit}"), url).await?
        {
            return Ok((commit, archive));
        }
        if offline {
            return Err(not_cached(url));
        }
        self.progress.debug(format_args!("git fetch {url}"));
        let (client, url, wanted) = (self.clone(), url.clone(), commit.cloned());
        blocking(move || {
            let (commit, mut files) = repository::read(&url, wanted.as_ref())?;
            let contents = Contents::verify(&mut files)?;
            let archive = client.keep_packed(&format!("GIT {commit}"), &contents, &mut files)?;
            if wanted.is_none() {
                client.cache.remember(&head_key, commit.to_string().into_bytes());
            }
            Ok((commit, archive.packed_from_verified_files()))
        })
        .await
    }
}
