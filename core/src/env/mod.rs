//! `.sysand/`: plan the difference from the lockfile, then apply it.
//!
//! What a folder holds is judged from the folder and its receipt, never from `env.toml` alone.
//! So a run that was killed between any two renames leaves a state that the next one understands.

mod apply;
mod installed;
mod listing;
mod names;
mod plan;
mod receipt;
mod survey;
mod verify;

use std::path::{Path, PathBuf};

pub(crate) use apply::{Staged, Staging, unpack_locked};
pub use installed::Installed;
pub(crate) use listing::Entry;
pub(crate) use plan::{Goal, Job};
pub(crate) use survey::Survey;

use self::listing::Listing;
use self::receipt::Receipts;
use crate::workspace::ENV_FOLDER;
use crate::{Error, Result};

const LIB: &str = "lib";

/// One `.sysand/` folder, as it was when it was read.
pub(crate) struct Environment {
    /// The folder that holds `.sysand/`.
    root: PathBuf,
    listing: Option<Listing>,
    receipts: Receipts,
    survey: Survey,
}

impl Environment {
    pub(crate) fn read(root: &Path) -> Result<Self> {
        let folder = root.join(ENV_FOLDER);
        if folder.join(LIB).is_symlink() {
            return Err(Error::input(format!(
                "`{}` is a link, and Kerpin writes and deletes only inside `{ENV_FOLDER}`",
                folder.join(LIB).display()
            ))
            .hint("remove the link, and run `kerpin sync`"));
        }
        Ok(Self {
            root: root.to_owned(),
            listing: Listing::read(&folder)?,
            receipts: Receipts::read(&folder)?,
            survey: Survey::default(),
        })
    }

    pub(crate) fn with_survey(self, survey: Survey) -> Self {
        Self { survey, ..self }
    }

    pub(crate) fn exists(&self) -> bool {
        self.listing.is_some()
    }

    pub(crate) fn entries(&self) -> &[Entry] {
        self.listing.as_ref().map_or(&[], |listing| &listing.entries)
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.root.join(ENV_FOLDER)
    }

    /// Where the files of `entry` are.
    pub(crate) fn path_of(&self, entry: &Entry) -> PathBuf {
        crate::files::resolve(
            &if entry.editable { self.root.clone() } else { self.folder() },
            &entry.path,
        )
    }

    fn slot(&self, name: &names::Slot) -> PathBuf {
        self.folder().join(LIB).join(name.as_str())
    }
}
