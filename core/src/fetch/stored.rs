//! Reading a pinned project's manifest from this machine, with no request.

use super::client::Client;
use super::folder::folder_key;
use super::git_source::checkout_key;
use super::spec::GitSpec;
use super::verified::HashedArchive;
use crate::kpar::{Folder, ManifestFiles};
use crate::model::{ArchivePin, Location, Manifest, Source};

impl Client {
    /// The manifest of the files that `source` pins, if they are in the cache or at a local path.
    pub(crate) fn stored_manifest(&self, source: &Source) -> Option<Manifest> {
        let pin = match source {
            Source::Archive { pin, .. } => *pin,
            Source::Folder { location: Location::Path(folder), project_digest, .. } => {
                let manifest = ManifestFiles::read(&mut Folder::new(folder)).ok()?.manifest;
                let digest = manifest.project_digest(|_| None);
                return digest.is_none_or(|it| it.matches(*project_digest)).then_some(manifest);
            }
            Source::Folder { project_digest, files_digest, .. } => {
                self.packed_pin(&folder_key(*project_digest, *files_digest))?
            }
            Source::Git { url, selection, commit } => self.packed_pin(&checkout_key(
                &GitSpec::new(url, selection),
                commit.as_ref()?,
                true,
            ))?,
            Source::Editable(_) => return None,
        };
        let archive = self.stored_archive(pin, source)?.verify(pin).ok()?;
        Some(ManifestFiles::read(&mut archive.open().ok()?).ok()?.manifest)
    }

    fn stored_archive(&self, pin: ArchivePin, source: &Source) -> Option<HashedArchive> {
        match (self.cache.archive(pin.digest), source.location()) {
            (Some(file), _) => HashedArchive::of(file, source.to_string().as_ref()).ok(),
            (None, Some(Location::Path(path))) => HashedArchive::at(path).ok()?,
            (None, _) => None,
        }
    }
}
