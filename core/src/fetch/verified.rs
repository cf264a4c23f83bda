//! Archives whose digest is known, and those whose digest was the promised one.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use crate::error::Hint;
use crate::error::IoContext;
use crate::fs::{copy_hashed, is_file};
use crate::http::HTML_DETAIL;
use crate::kpar::{Archive, Contents};
use crate::model::ArchivePin;
use crate::tasks::blocking;
use crate::{Digest, Error, Result, limits};

/// An open archive whose size and digest were computed from its very bytes. Nothing vouches for it.
#[derive(Debug)]
pub struct HashedArchive {
    pub(super) file: File,
    pub(super) pin: ArchivePin,
    pub(super) origin: String,
    /// Whether it starts like a web page.
    pub(super) is_html: bool,
}

/// An archive that matched what a lockfile or an index promised. The installer takes nothing else.
#[derive(Debug)]
pub struct VerifiedArchive(HashedArchive);

impl std::ops::Deref for VerifiedArchive {
    type Target = HashedArchive;

    fn deref(&self) -> &HashedArchive {
        &self.0
    }
}

impl VerifiedArchive {
    /// Computes the `project_digest` from the files in the archive.
    pub(crate) async fn project_digest(self) -> Result<Digest> {
        blocking(move || Ok(Contents::verify(&mut self.open()?)?.project_digest.current)).await
    }
}

impl HashedArchive {
    /// Hashes a local file where it lies; `None` if there is no file.
    pub fn at(path: &Path) -> Result<Option<Self>> {
        open_file(path)?.map(|file| Self::of(file, path)).transpose()
    }

    /// Hashes an open file, which errors call `name`.
    pub fn of(mut file: File, name: &Path) -> Result<Self> {
        limits::ARCHIVE.check(file.metadata().at("read", name)?.len(), &name.display())?;
        file.rewind().at("read", name)?;
        let pin = copy_hashed((&file).take(limits::ARCHIVE.max), io::sink())
            .map_err(|cause| cause.between(name, name))?;
        Ok(Self { file, pin, origin: name.display().to_string(), is_html: false })
    }

    /// Compares it with the `promised` size and digest.
    pub fn verify(self, promised: ArchivePin) -> Result<VerifiedArchive> {
        let found = self.pin;
        if found == promised {
            return Ok(VerifiedArchive(self));
        }
        let mut error =
            Error::mismatch("`kpar_digest`", &self.origin, promised.digest, found.digest);
        if found.size > promised.size {
            error = error.detail(format!(
                "it is longer than the {} bytes of `kpar_size`, and was cut off one byte past them",
                promised.size
            ));
        } else if found.size < promised.size {
            error = error.detail(format!(
                "it has {} bytes, but `kpar_size` is {}",
                found.size, promised.size
            ));
        }
        if self.is_html {
            let hint = "check the credentials for that URL, and any firewall or proxy on the way";
            return Err(error.of_web_page().detail(HTML_DETAIL).hint(hint));
        }
        Err(error.advise(Hint::ToOwner(
            "the file was changed or damaged after it was published, so nothing of it was kept; \
             tell whoever serves it",
        )))
    }

    /// For one that was just packed from files that matched their own promise: a directory's
    /// `project_digest`, or a git commit.
    pub(super) fn packed_from_verified_files(self) -> VerifiedArchive {
        VerifiedArchive(self)
    }

    /// The size and digest that it was found to have.
    pub fn pin(&self) -> ArchivePin {
        self.pin
    }

    /// The URL or path that it came from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The bytes, from the start.
    pub fn bytes(&self) -> Result<&File> {
        (&self.file).rewind().at("read", self.origin.as_ref())?;
        Ok(&self.file)
    }

    /// Reads its table of contents.
    pub fn open(&self) -> Result<Archive<&File>> {
        Archive::open(self.bytes()?, &self.origin)
    }
}

pub(super) fn open_file(path: &Path) -> Result<Option<File>> {
    is_file(path)?.then(|| File::open(path).at("read", path)).transpose()
}
