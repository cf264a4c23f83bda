//! Stores the tokens in a local file, or in a bucket object that several servers can share.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kerpin_core::internal::fs::{AtomicFile, DirectoryLock, LockPurpose, Text, create_dir};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::redact_address;
use kerpin_core::{Error, ErrorKind, NetworkSettings, Progress, Result};

use crate::backend::{self, Backend, Directory, is_bucket_address};
use crate::tree_index::TreeIndex;

pub(super) enum Storage {
    File(PathBuf),
    Object(Arc<dyn Backend>, String),
}

impl Storage {
    pub(super) fn outside_any_index(address: &Path, network: &NetworkSettings) -> Result<Self> {
        let (storage, ancestors) = match address.to_str().filter(|text| is_bucket_address(text)) {
            Some(url) => Self::object(url, network)?,
            None => Self::file(address)?,
        };
        for root in ancestors {
            let index = TreeIndex::at(&root, network)?;
            let exists = match index.exists() {
                // Each further location would wait for the same outage again.
                Err(error) if *error.kind() == ErrorKind::Network => {
                    return Err(error.context(format!("could not read `{storage}`")));
                }
                // A server may have permission to read only the tokens.
                outcome => outcome.unwrap_or(false),
            };
            if exists && index.projects().is_ok() {
                let message = format!(
                    "`{storage}` is inside the index `{}`, so a static web server would publish it",
                    index.root()
                );
                return Err(Error::input(message).hint(
                    "keep the token file outside the index, in a location that is not public",
                ));
            }
        }
        Ok(storage)
    }

    /// Returns the storage for a local file, and the file's ancestor directories.
    fn file(address: &Path) -> Result<(Self, Vec<PathBuf>)> {
        let path = Directory::at(address)?.root;
        let real = path.canonicalize().or_else(|_| path.parent().unwrap_or(&path).canonicalize());
        let ancestors = real.as_ref().unwrap_or(&path).ancestors().map(Path::to_owned).collect();
        Ok((Self::File(path), ancestors))
    }

    /// Returns the storage for a bucket object, and the object's parent prefixes.
    fn object(url: &str, network: &NetworkSettings) -> Result<(Self, Vec<PathBuf>)> {
        let prefixes = url.rmatch_indices('/').map(|(end, _)| &url[..end]);
        let ancestors: Vec<_> = prefixes.take_while(|prefix| !prefix.ends_with(":/")).collect();
        let (Some(prefix), false) = (ancestors.first(), url.ends_with('/')) else {
            return Err(Error::input(format!("`{}` does not name an object", redact_address(url)))
                .hint("use the form `s3://bucket/tokens.toml`"));
        };
        let name = url[prefix.len() + 1..].to_owned();
        let storage = Self::Object(backend::at(prefix.as_ref(), network)?, name);
        Ok((storage, ancestors.iter().map(PathBuf::from).collect()))
    }

    /// Returns the storage in the same directory whose name is this name followed by `suffix`.
    pub(super) fn with_suffix(&self, suffix: &str) -> Self {
        match self {
            Self::File(path) => {
                let mut path = path.clone().into_os_string();
                path.push(suffix);
                Self::File(path.into())
            }
            Self::Object(backend, key) => Self::Object(backend.clone(), format!("{key}{suffix}")),
        }
    }

    pub(super) fn is_remote(&self) -> bool {
        matches!(self, Self::Object(..))
    }

    pub(super) fn read(&self) -> Result<Option<Text>> {
        match self {
            Self::File(path) => Text::read(path),
            Self::Object(backend, key) => backend.text(key, limits::LISTING),
        }
    }

    /// Replaces the contents with the result of `edit`, without losing a concurrent change.
    ///
    /// The contents are left unchanged if `edit` returns `None`.
    pub(super) fn rewrite(
        &self,
        progress: &dyn Progress,
        mut edit: impl FnMut(Option<Text>) -> Result<Option<String>>,
    ) -> Result<()> {
        match self {
            Self::File(path) => {
                let directory = path.parent().unwrap_or(path);
                create_dir(directory)?;
                let _lock = DirectoryLock::acquire(directory, LockPurpose::Write, progress)?;
                let Some(text) = edit(self.read()?)? else { return Ok(()) };
                // An existing file keeps its permissions, which may let the server's group read it.
                let file = if path.exists() {
                    AtomicFile::create(path)?
                } else {
                    AtomicFile::with_mode(path, 0o600)?
                };
                file.with_contents(text.as_bytes())?.commit()
            }
            Self::Object(backend, key) => {
                backend.rewrite(&*backend.writer(progress)?, key, |old| {
                    let old = old.map(|bytes| Text::decode(bytes, self)).transpose()?;
                    Ok(edit(old)?.map(String::into_bytes))
                })
            }
        }
    }
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Object(backend, key) => f.write_str(&backend.location(key)),
        }
    }
}
