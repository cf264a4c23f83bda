//! Fetching the files that a source pins.

use std::sync::Arc;

use super::client::Client;
use super::folder::folder_key;
use super::spec::GitSpec;
use super::verified::VerifiedArchive;
use crate::Result;
use crate::model::Source;

impl Client {
    /// The files that `source` pins, or `None` if they are gone.
    pub async fn fetch(self: &Arc<Self>, source: &Source) -> Result<Option<VerifiedArchive>> {
        match source {
            Source::Archive { location, pin, .. } => self.archive(location, *pin).await,
            Source::Folder { location, project_digest, files_digest } => {
                self.folder_archive(location, *project_digest, *files_digest).await
            }
            Source::Git { url, selection, commit } => {
                Ok(Some(self.git_archive(&GitSpec::new(url, selection), commit.as_ref()).await?.1))
            }
            Source::Editable(_) => Ok(None),
        }
    }

    /// The files that `source` pins, if the cache has them.
    pub(crate) async fn cached(&self, source: &Source) -> Result<Option<VerifiedArchive>> {
        match source {
            Source::Archive { location, pin, .. } => self
                .cached_archive(*pin, location)
                .await?
                .map(|archive| archive.verify(*pin))
                .transpose(),
            Source::Folder { location, project_digest, files_digest } => {
                self.recall_packed(&folder_key(*project_digest, *files_digest), location).await
            }
            Source::Git { .. } | Source::Editable(_) => Ok(None),
        }
    }
}
