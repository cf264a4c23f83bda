//! Projects that are named by where they are.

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

/// Opens the first of `places` that has a project. A repository stays at the `pinned` commit.
pub(crate) async fn open_first(
    client: &Arc<Client>,
    places: &[SourceSpec],
    pinned: Option<&(GitSpec, Commit)>,
    freshness: Freshness,
) -> Result<Option<OpenedProject>> {
    let is_guessing = places.len() > 1;
    let mut doubt = None;
    for place in places {
        let opened = match place {
            SourceSpec::Archive(location) => open_archive(client, location, freshness).await,
            SourceSpec::Directory(location) => open_directory(client, location, freshness).await,
            SourceSpec::Editable(_) => open_local(place),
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
            // Asked for the wrong kind of thing, servers also answer 403 or with a web page.
            Err(error)
                if is_guessing
                    && matches!(error.kind(), ErrorKind::Unauthorized | ErrorKind::Offline) =>
            {
                doubt = doubt.or(Some(error))
            }
            opened => return opened,
        }
    }
    if let Some(error) = doubt {
        return Err(error);
    }
    for place in places {
        if let SourceSpec::Directory(directory @ Location::Url(_)) = place {
            let manifest = directory.join_trusted(MODEL_TOML);
            if client.exists(&manifest, freshness).await.unwrap_or(false) {
                return Err(model_toml_error(directory));
            }
        }
    }
    Ok(None)
}

/// Opens the project at `place` with no runtime. Returns `None` for a place that is not a local path.
pub(crate) fn open_local(place: &SourceSpec) -> Result<Option<OpenedProject>> {
    match place {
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

/// Asks the way git would, since running git on any URL could not tell absent from unreachable.
async fn may_be_repository(client: &Client, url: &GitUrl, freshness: Freshness) -> bool {
    let probe = format!("{}/info/refs?service=git-upload-pack", url.as_str().trim_end_matches('/'));
    match Location::web(&probe) {
        // A server that wants a sign-in may accept the one that git has.
        Ok(location) => client.serves(&location, freshness).await.unwrap_or(true),
        Err(_) => true,
    }
}
