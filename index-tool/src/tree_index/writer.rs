//! The right to change an index, and the last steps of every change.

use kerpin_core::internal::fs::{FolderLock, LockPurpose, Text, pretty_json};
use kerpin_core::internal::index::{INDEX_FILE, IndexConfig, SETTINGS_FILE};
use kerpin_core::{Iri, Progress, Result, Status};

use super::projects::Projects;
use super::{TreeIndex, listing_key};
use crate::backend::{BackendWriter, Backoff, Batch, BatchOutcome, Replacement};
use crate::faults::catch_fault;

/// In a folder it is the only one. In a bucket others work beside it, so each step may be planned again.
pub(crate) struct Writer {
    index: TreeIndex,
    pub(super) session: Box<dyn BackendWriter>,
}

impl std::ops::Deref for Writer {
    type Target = TreeIndex;

    fn deref(&self) -> &TreeIndex {
        &self.index
    }
}

impl TreeIndex {
    /// Fails as a writer would, and changes nothing.
    pub(crate) async fn can_write(&self, progress: &dyn Progress) -> Result<()> {
        match self.backend.folder() {
            Some(root) => {
                FolderLock::acquire_async(root, LockPurpose::WriteIndex, progress).await.map(drop)
            }
            None => self.backend.writer(progress).map(drop),
        }
    }

    /// Waits for other writers of a folder.
    pub(crate) fn writer(&self, progress: &dyn Progress) -> Result<Writer> {
        self.require_valid_settings()?;
        Ok(Writer { index: self.clone(), session: self.backend.writer(progress)? })
    }
}

impl Writer {
    /// Whether a killed writer had left anything half-written.
    pub(crate) fn found_leftovers(&self) -> bool {
        self.session.found_leftovers()
    }

    /// Brings all that follows from the listings of `iris` up to date. A command calls it even if it
    /// changed nothing, which is how it finishes a run that was killed.
    pub(crate) fn finish(&self, iris: &[Iri]) -> Result<()> {
        let projects = self.projects()?;
        let mut unlisted = Vec::new();
        for iri in iris {
            match projects.status(iri) {
                None if self.has(&listing_key(iri))? => unlisted.push(iri),
                // A release may have been added while its project was being removed.
                Some(Status::Removed) => drop(catch_fault(self.remove_releases(iri, None))?),
                _ => {}
            }
        }
        if !unlisted.is_empty() {
            self.edit_projects(|projects| projects.with(unlisted.iter().copied()))?;
        }
        self.tell_of(iris)
    }

    /// The part of [`Self::finish`] that comes after `index.json`.
    pub(super) fn tell_of(&self, iris: &[Iri]) -> Result<()> {
        self.update_catalog(iris)?;
        self.session.announce(&iris.iter().map(listing_key).collect::<Vec<_>>())
    }

    /// Says whether `edit` changed `index.json`.
    pub(super) fn edit_projects(
        &self,
        edit: impl Fn(&Projects) -> Result<Option<Replacement>>,
    ) -> Result<bool> {
        let mut backoff = Backoff::default();
        while let Some(file) = edit(&*self.projects()?)? {
            let batch = Batch { project_list: Some(&file), ..Batch::default() };
            if self.session.apply(&batch)? == BatchOutcome::Done {
                return Ok(true);
            }
            backoff.wait(&self.backend.location(INDEX_FILE))?;
        }
        Ok(false)
    }

    /// Saves the settings if `edit` changes them.
    pub(crate) fn edit_settings(&self, edit: impl Fn(&mut IndexConfig)) -> Result<()> {
        self.backend.rewrite(&*self.session, SETTINGS_FILE, |old| {
            let parse = |bytes| Text::decode(bytes, self.backend.location(SETTINGS_FILE))?.json();
            let mut config: IndexConfig = old.map(parse).transpose()?.unwrap_or_default();
            let before = pretty_json(&config)?;
            edit(&mut config);
            Ok(Some(pretty_json(&config)?).filter(|after| *after != before).map(String::into_bytes))
        })
    }

    /// Makes the file at `key` hold `bytes`, whatever it held.
    pub(crate) fn put(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.backend.rewrite(&*self.session, key, |_| Ok(Some(bytes.to_vec())))
    }

    pub(super) fn delete(&self, key: &str) -> Result<()> {
        self.session.apply(&Batch { deletions: vec![key.to_owned()], ..Batch::default() }).map(drop)
    }
}
