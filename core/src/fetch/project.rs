//! Fetches the files that a locked source pins, for every kind of source.

use std::sync::Arc;

use super::archive::{cached_archive, cached_packed, fetch_archive};
use super::client::Client;
use super::directory::{directory_archive, directory_key};
use super::git_source::{checkout_key, git_archive};
use super::spec::GitSpec;
use super::verified::{HashedArchive, VerifiedArchive};
use crate::Result;
use crate::kpar::{Directory, ManifestFiles};
use crate::model::{Location, Manifest, Source};

/// Fetches the files that `source` pins. Returns `None` if they no longer exist.
pub async fn fetch_source(
    client: &Arc<Client>,
    source: &Source,
) -> Result<Option<VerifiedArchive>> {
    match source {
        Source::Archive { location, pin, .. } => fetch_archive(client, location, *pin).await,
        Source::Folder { location, project_digest, files_digest } => {
            directory_archive(client, location, *project_digest, *files_digest).await
        }
        Source::Git { url, selection, commit } => {
            Ok(Some(git_archive(client, &GitSpec::new(url, selection), commit.as_ref()).await?.1))
        }
        Source::Editable(_) => Ok(None),
    }
}

/// Returns the files that `source` pins, if they are in the cache.
pub(crate) async fn cached_source(
    client: &Client,
    source: &Source,
) -> Result<Option<VerifiedArchive>> {
    match source {
        Source::Archive { location, pin, .. } => cached_archive(client, *pin, location)
            .await?
            .map(|archive| archive.verify(*pin))
            .transpose(),
        Source::Folder { location, project_digest, files_digest } => {
            cached_packed(client, &directory_key(*project_digest, *files_digest), location).await
        }
        Source::Git { .. } | Source::Editable(_) => Ok(None),
    }
}

/// Returns the manifest of `source`, if its files are in the cache or at a local path.
pub(crate) fn stored_manifest(client: &Client, source: &Source) -> Option<Manifest> {
    let pin = match source {
        Source::Archive { pin, .. } => *pin,
        Source::Folder { location: Location::Path(directory), project_digest, .. } => {
            let manifest = ManifestFiles::read(&mut Directory::new(directory)).ok()?.manifest;
            let digest = manifest.project_digest(|_| None);
            return digest.is_none_or(|digest| digest.matches(*project_digest)).then_some(manifest);
        }
        Source::Folder { project_digest, files_digest, .. } => {
            client.cache.get_json(&directory_key(*project_digest, *files_digest))?
        }
        Source::Git { url, selection, commit } => client.cache.get_json(&checkout_key(
            &GitSpec::new(url, selection),
            commit.as_ref()?,
            true,
        ))?,
        Source::Editable(_) => return None,
    };
    let archive = match (client.cache.archive(pin.digest), source.location()) {
        (Some(file), _) => HashedArchive::of(file, source.to_string().as_ref()).ok()?,
        (None, Some(Location::Path(path))) => HashedArchive::at(path).ok()??,
        (None, _) => return None,
    };
    Some(ManifestFiles::read(&mut archive.verify(pin).ok()?.open().ok()?).ok()?.manifest)
}
