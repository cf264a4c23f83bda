//! Stores the pages of a static site in a directory or a bucket.

use std::collections::BTreeSet;
use std::path::PathBuf;

use kerpin_core::internal::fs::{DirectoryLock, LockPurpose, remove_tree};
use kerpin_core::internal::limits;
use kerpin_core::{Progress, Result};

use crate::backend::{Backend, Directory, create_public_dir, write_public_text};
use crate::faults::if_readable;
use crate::tree_index::{TreeIndex, Writer};

pub(crate) enum SiteTarget {
    Directory { directory: Directory, _lock: DirectoryLock },
    Bucket(Writer),
}

impl SiteTarget {
    /// Opens the directory `root`, or else the bucket of `index`.
    pub(crate) fn open(
        index: &TreeIndex,
        root: Option<PathBuf>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let Some(root) = root else { return Ok(Self::Bucket(Writer::new(index, progress)?)) };
        create_public_dir(&root)?;
        let _lock = DirectoryLock::acquire(&root, LockPurpose::Write, progress)?;
        Ok(Self::Directory { directory: Directory { root }, _lock })
    }

    pub(crate) fn backend(&self) -> &(dyn Backend + 'static) {
        match self {
            Self::Directory { directory, .. } => directory,
            Self::Bucket(writer) => &*writer.backend,
        }
    }

    pub(super) fn names_in(&self, directory: &str) -> Result<BTreeSet<String>> {
        Ok(self.backend().children(directory)?.into_iter().map(|child| child.name).collect())
    }

    /// Returns the text of the file `key`, or `None` if it is missing or cannot be read.
    pub(super) fn read(&self, key: &str) -> Result<Option<String>> {
        let file = if_readable(self.backend().read(key, limits::LISTING))?.flatten();
        Ok(file.map(|(_, bytes)| String::from_utf8_lossy(&bytes).into_owned()))
    }

    /// Writes a page unless it already has this text. Returns whether the page was written.
    pub(super) fn put(&self, key: &str, html: &str) -> Result<bool> {
        match self {
            Self::Directory { directory, .. } => {
                let path = directory.path(key);
                path.parent().map(create_public_dir).transpose()?;
                write_public_text(&path, html)
            }
            Self::Bucket(writer) => {
                let mut is_changed = false;
                writer.backend.rewrite(&*writer.session, key, |old| {
                    is_changed |= old != Some(html.as_bytes());
                    Ok(Some(html.into()))
                })?;
                Ok(is_changed)
            }
        }
    }

    pub(super) fn delete(&self, key: &str) -> Result<()> {
        match self {
            Self::Directory { directory, .. } => {
                let path = directory.path(key);
                remove_tree(&path)?;
                // This succeeds only if the directory is now empty.
                let _ = path.parent().map(std::fs::remove_dir);
                Ok(())
            }
            Self::Bucket(writer) => writer.delete(key),
        }
    }
}
