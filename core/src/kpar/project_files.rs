//! Reads a project's files from a directory or from memory, and recognizes Git LFS pointers.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::fs::{CopyError, files_under, if_present, is_file, is_os_metadata_file};
use crate::model::{ArchivePin, RelPath};
use crate::{Digest, Error, Result};

/// Read access to the files of one project.
pub trait ProjectFiles {
    /// Returns the URL or path that errors show for the project.
    fn origin(&self) -> String;

    /// Opens a file, if it exists.
    fn open(&mut self, file: &RelPath) -> Result<Option<Box<dyn Read + '_>>>;

    /// Returns the paths of the project's README, changelog and licences.
    fn documents(&self) -> Result<Vec<RelPath>>;

    /// Returns the error for a failure to read `file` after it was opened.
    fn unreadable(&self, file: &RelPath, cause: &io::Error) -> Error {
        Error::io("read", &file.under(self.origin().as_ref()), cause)
    }

    /// Returns the error for a failure to copy `file`.
    fn copy_failed(&self, file: &RelPath, to: &Path, cause: &CopyError) -> Error {
        match cause {
            CopyError::Read(cause) => self.unreadable(file, cause),
            CopyError::Write(cause) => Error::io("write", to, cause),
        }
    }
}

/// The directory of a project that contains the texts of its licences.
pub(crate) const LICENCE_DIRECTORY: &str = "LICENSES";

/// A project directory on this machine.
pub struct Directory {
    root: PathBuf,
    with_documents: bool,
    /// The directory whose `LICENSES/` is read, if that is not `root`.
    licence_owner: Option<PathBuf>,
}

impl Directory {
    /// Reads only the manifests and model files, which are all that a directory's digest covers.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), with_documents: false, licence_owner: None }
    }

    /// Also reads the project's README, changelog and licences.
    pub fn with_documents(root: impl Into<PathBuf>) -> Self {
        Self { with_documents: true, ..Self::new(root) }
    }

    /// Reads `LICENSES/` from the directory `owner` instead.
    pub(crate) fn with_licences_of(self, owner: &Path) -> Self {
        Self { licence_owner: Some(owner.to_owned()), ..self }
    }

    /// Returns the directory that the path `name` is relative to.
    fn base_of(&self, name: &str) -> &Path {
        match &self.licence_owner {
            Some(owner) if name.split('/').next() == Some(LICENCE_DIRECTORY) => owner,
            _ => &self.root,
        }
    }
}

impl ProjectFiles for Directory {
    fn origin(&self) -> String {
        self.root.display().to_string()
    }

    fn open(&mut self, file: &RelPath) -> Result<Option<Box<dyn Read + '_>>> {
        let path = file.under(self.base_of(file.as_str()));
        Ok(if_present(File::open(&path), &path)?.map(|file| Box::new(file) as Box<dyn Read>))
    }

    fn documents(&self) -> Result<Vec<RelPath>> {
        if !self.with_documents {
            return Ok(Vec::new());
        }
        let licences = files_under(&self.base_of(LICENCE_DIRECTORY).join(LICENCE_DIRECTORY))?;
        let licences = licences.iter().map(|(name, _)| format!("{LICENCE_DIRECTORY}/{name}"));
        let names = ["README.md", "CHANGELOG.md"].map(str::to_owned).into_iter().chain(licences);
        let mut present = Vec::new();
        for name in names {
            if !is_os_metadata_file(&name) && is_file(&self.base_of(&name).join(&name))? {
                present.push(RelPath::parse(&name)?);
            }
        }
        Ok(present)
    }
}

/// A project's files in memory, after they were downloaded one by one.
pub(crate) struct InMemory {
    pub origin: String,
    pub files: BTreeMap<RelPath, Vec<u8>>,
}

impl ProjectFiles for InMemory {
    fn origin(&self) -> String {
        self.origin.clone()
    }

    fn open(&mut self, file: &RelPath) -> Result<Option<Box<dyn Read + '_>>> {
        Ok(self.files.get(file).map(|bytes| Box::new(bytes.as_slice()) as Box<dyn Read>))
    }

    fn documents(&self) -> Result<Vec<RelPath>> {
        Ok(self.files.keys().filter(|file| file.is_document()).cloned().collect())
    }
}

const LFS_VERSION: &str = "version https://git-lfs.github.com/spec/v1";
/// The maximum size of a pointer in bytes, according to the Git LFS specification.
const MAX_POINTER_SIZE: usize = 1024;

/// If `bytes` are a Git LFS pointer, returns the size and digest of the file that it points to.
pub(crate) fn parse_lfs_pointer(bytes: &[u8]) -> Option<ArchivePin> {
    if bytes.len() > MAX_POINTER_SIZE {
        return None;
    }
    let text = std::str::from_utf8(bytes).ok()?.strip_prefix(LFS_VERSION)?;
    let value = |key: &str| text.lines().find_map(|line| line.strip_prefix(key));
    Some(ArchivePin::new(value("size ")?.parse().ok()?, Digest::from_hex(value("oid sha256:")?)?))
}

/// Returns a Git LFS pointer to `file`. It has no `ext-` line, which would name a program to run.
pub(crate) fn lfs_pointer(file: ArchivePin) -> String {
    format!("{LFS_VERSION}\noid sha256:{}\nsize {}\n", file.digest.hex(), file.size)
}
