//! Taking back the steps of an install that could not be finished.

use std::path::{Path, PathBuf};

use crate::fs::{self, SetAside};
use crate::{Result, limits};

/// Changes `.sysand/`, and remembers how. Going back passes through the same states as going
/// forward, so a kill or a failure on the way is safe.
#[derive(Default)]
pub(super) struct UndoLog(Vec<Step>);

enum Step {
    Moved { from: PathBuf, to: PathBuf },
    Wrote { path: PathBuf, old: Option<Vec<u8>> },
}

impl UndoLog {
    pub(super) fn write(&mut self, path: PathBuf, bytes: &[u8]) -> Result<()> {
        let old = if path.is_symlink() { None } else { fs::read_bytes(&path, limits::UNPACKED)? };
        fs::write_own_file(&path, bytes)?;
        self.0.push(Step::Wrote { path, old });
        Ok(())
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        fs::rename(from, to)?;
        self.0.push(Step::Moved { from: from.to_owned(), to: to.to_owned() });
        Ok(())
    }

    pub(super) fn set_aside(&mut self, path: &Path, aside: PathBuf) -> Result<()> {
        match fs::set_aside(path, &aside)? {
            SetAside::Moved => self.0.push(Step::Moved { from: path.to_owned(), to: aside }),
            // There is no way back past this.
            SetAside::Deleted => self.0.clear(),
        }
        Ok(())
    }

    pub(super) fn undo(self) -> Result<()> {
        for step in self.0.into_iter().rev() {
            match step {
                Step::Moved { from, to } => fs::rename(&to, &from)?,
                Step::Wrote { path, old: Some(old) } => fs::write_own_file(&path, &old)?,
                Step::Wrote { path, old: None } => fs::remove_tree(&path)?,
            }
        }
        Ok(())
    }
}
