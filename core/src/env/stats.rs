//! The names, sizes and times of the files in `.sysand/lib/`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::{DirEntry, Metadata};
use std::path::{Path, PathBuf};

use super::names::LIB;
use crate::Result;
use crate::fs::files_under;
use crate::workspace::ENV_FOLDER;

/// As [`files_under`] gives them.
pub(super) type FolderFiles = [(String, Metadata)];

/// Folders that were listed ahead of need. It only saves time: any other is listed on demand.
#[derive(Default)]
pub(crate) struct FileStats(HashMap<PathBuf, Box<FolderFiles>>);

impl FileStats {
    /// Leaves out what it cannot list, so that only a folder that matters causes an error.
    pub(crate) fn take(root: &Path) -> Self {
        let lib = root.join(ENV_FOLDER).join(LIB);
        if lib.is_symlink() {
            return Self::default();
        }
        let list = |entry: DirEntry| {
            let folder = entry.file_type().ok()?.is_dir().then(|| entry.path())?;
            let files = files_under(&folder).ok()?;
            Some((folder, files.into()))
        };
        Self(lib.read_dir().into_iter().flatten().flatten().filter_map(list).collect())
    }

    /// `None` if nothing is at `folder`.
    pub(super) fn files(&self, folder: &Path) -> Result<Option<Cow<'_, FolderFiles>>> {
        Ok(match self.0.get(folder) {
            Some(files) => Some(Cow::Borrowed(files)),
            None if folder.symlink_metadata().is_err() => None,
            None => Some(Cow::Owned(files_under(folder)?)),
        })
    }
}
