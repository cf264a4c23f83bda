//! Opens a project that is specified by a path or URL.

use std::sync::Arc;

use super::archive::{open_archive, project_in_archive};
use super::client::Client;
use super::directory::{open_directory, open_local_directory};
use super::git_source::open_git;
use super::spec::{GitSpec, SourceSpec};
use super::verified::HashedArchive;
use crate::cache::Freshness;
use crate::fs::is_dir;
use crate::kpar::{MODEL_TOML, model_toml_error, read_editable};
use crate::model::{Commit, GitUrl, Location, OpenedProject, Source};
use crate::{ErrorKind, Result};

/// Opens the first of `specs` that contains a project. A git repository is opened at the `pinned`
/// commit, if there is one.
pub(crate) async fn open_first(
    client: &Arc<Client>,
    specs: &[SourceSpec],
    pinned: Option<&(GitSpec, Commit)>,
    freshness: Freshness,
) -> Result<Option<OpenedProject>> {
    let is_guessing = specs.len() > 1;
    let mut first_error = None;
    for spec in specs {
        let opened = match spec {
            SourceSpec::Archive(location) => open_archive(client, location, freshness).await,
            SourceSpec::Directory(location) => open_directory(client, location, freshness).await,
            SourceSpec::Editable(_) => open_local(spec),
            SourceSpec::Git(git) => {
                let commit = pinned.filter(|(pinned, _)| pinned == git).map(|(_, commit)| commit);
                if is_guessing
                    && commit.is_none()
                    && !may_be_repository(client, &git.url, freshness).await
                {
                    continue;
                }
                open_git(client, git, commit).await.map(Some)
            }
        };
        match opened {
            Ok(None) => {}
            // If the guessed kind of source is wrong, a server may return 403 or an HTML page.
            Err(error)
                if is_guessing
                    && matches!(error.kind(), ErrorKind::Unauthorized | ErrorKind::Offline) =>
            {
                first_error = first_error.or(Some(error))
            }
            opened => return opened,
        }
    }
    if let Some(error) = first_error {
        return Err(error);
    }
    for spec in specs {
        if let SourceSpec::Directory(directory @ Location::Url(_)) = spec {
            let manifest = directory.join_trusted(MODEL_TOML);
            if client.exists(&manifest, freshness).await.unwrap_or(false) {
                return Err(model_toml_error(directory));
            }
        }
    }
    Ok(None)
}

/// Opens a local project without an async runtime. Returns `None` if `spec` is not a local path.
pub(crate) fn open_local(spec: &SourceSpec) -> Result<Option<OpenedProject>> {
    match spec {
        SourceSpec::Editable(path) if is_dir(path)? => {
            let source = Source::Editable(path.clone());
            Ok(Some(OpenedProject { manifest: read_editable(path)?, source }))
        }
        SourceSpec::Directory(Location::Path(path)) => open_local_directory(path),
        SourceSpec::Archive(location @ Location::Path(path)) => {
            let archive = HashedArchive::at(path)?;
            archive.map(|archive| project_in_archive(&archive, location.clone())).transpose()
        }
        _ => Ok(None),
    }
}

/// Probes `url` with the same HTTP request as git. Running git instead would not distinguish a
/// missing repository from an unreachable server.
async fn may_be_repository(client: &Client, url: &GitUrl, freshness: Freshness) -> bool {
    let probe = format!("{}/info/refs?service=git-upload-pack", url.as_str().trim_end_matches('/'));
    match Location::web(&probe) {
        // A server that requires authentication may accept git's own credentials.
        Ok(location) => client.exists_with_get(&location, freshness).await.unwrap_or(true),
        Err(_) => true,
    }
}
