//! Projects in git repositories, pinned by commit.

mod checkout;
mod lfs;
mod remote;
mod repository;
mod tree;

use std::sync::Arc;

use super::client::{Client, not_cached};
use super::spec::GitSpec;
use super::verified::VerifiedArchive;
use crate::Result;
use crate::fs::Text;
use crate::kpar::{Contents, ManifestFiles};
use crate::model::{Commit, PinnedProject, RelPath, Source};
use crate::tasks::blocking;

impl Client {
    /// Reads a project at `commit`, or else at the commit that `git` names now.
    pub(crate) async fn open_git(
        self: &Arc<Self>,
        git: &GitSpec,
        commit: Option<&Commit>,
    ) -> Result<PinnedProject> {
        let (commit, archive) = self.git_archive(git, commit).await?;
        let manifest_files = blocking(move || ManifestFiles::read(&mut archive.open()?)).await?;
        let GitSpec { url, selection } = git.clone();
        Ok(PinnedProject {
            manifest: manifest_files.manifest,
            source: Source::Git { url, selection, commit: Some(commit) },
        })
    }

    pub(super) async fn git_archive(
        self: &Arc<Self>,
        git: &GitSpec,
        commit: Option<&Commit>,
    ) -> Result<(Commit, VerifiedArchive)> {
        let url = &git.url;
        let head_key = match &git.selection.reference {
            Some(reference) => format!("GIT-HEAD {url} {reference}"),
            None => format!("GIT-HEAD {url}"),
        };
        let offline = self.offline && !url.as_str().starts_with("file:");
        let last_head =
            || Text::decode(&self.cache.recall(&head_key)?, url).ok()?.as_str().parse().ok();
        if let Some(commit) = commit.cloned().or_else(|| offline.then(last_head).flatten())
            && let Some(archive) =
                self.recall_packed(&checkout_key(git, &commit), &git.origin()).await?
        {
            return Ok((commit, archive));
        }
        if offline {
            return Err(not_cached(&git.origin()));
        }
        self.progress.debug(format_args!("git fetch {url}"));
        let (client, git, pinned) = (self.clone(), git.clone(), commit.cloned());
        blocking(move || {
            let (repository, commit) = remote::fetch(&git, pinned.as_ref())?;
            let mut files = checkout::read(&repository, &commit, &git, &*client.progress)?;
            let contents = Contents::verify(&mut files)?;
            let archive =
                client.keep_packed(&checkout_key(&git, &commit), &contents, &mut files)?;
            if pinned.is_none() {
                client.cache.remember(&head_key, commit.to_string().into_bytes());
            }
            Ok((commit, archive.packed_from_verified_files()))
        })
        .await
    }
}

fn checkout_key(git: &GitSpec, commit: &Commit) -> String {
    let folder = git.selection.subdirectory.as_ref().map_or("", RelPath::as_str);
    format!("CHECKOUT {commit} {folder}")
}
