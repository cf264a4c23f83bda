//! Distinguishes archives that have only been hashed from archives that match an expected digest.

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

const LOCKFILE_HINT: &str = "if the lockfile was edited, restore it from version control";

/// An open archive, with the size and digest that were computed from its contents. The archive has
/// not been verified.
#[derive(Debug)]
pub struct HashedArchive {
    pub(super) file: File,
    pub(super) pin: ArchivePin,
    pub(super) origin: String,
    /// Whether the file starts like an HTML page.
    pub(super) is_html: bool,
}

/// An archive that matches the digest in a lockfile or an index. The installer accepts only this
/// type.
#[derive(Debug)]
pub struct VerifiedArchive(HashedArchive);

impl std::ops::Deref for VerifiedArchive {
    type Target = HashedArchive;

    fn deref(&self) -> &HashedArchive {
        &self.0
    }
}

impl VerifiedArchive {
    /// Reads the archive's table of contents. Error messages refer to the archive as `name`.
    pub fn into_files(self, name: impl std::fmt::Display) -> Result<Archive> {
        Archive::open(self.0.file, name)
    }

    /// Computes the `project_digest` from the files in the archive.
    pub(crate) async fn project_digest(self) -> Result<Digest> {
        blocking(move || Ok(Contents::verify(&mut self.open()?)?.project_digest.current)).await
    }
}

impl HashedArchive {
    /// Hashes a local file without copying it. Returns `None` if the file does not exist.
    pub fn at(path: &Path) -> Result<Option<Self>> {
        open_file(path)?.map(|file| Self::of(file, path)).transpose()
    }

    /// Hashes an open file. Error messages refer to the file as `name`.
    pub fn of(mut file: File, name: &Path) -> Result<Self> {
        limits::ARCHIVE.check(file.metadata().at("read", name)?.len(), &name.display())?;
        file.rewind().at("read", name)?;
        let pin = copy_hashed((&file).take(limits::ARCHIVE.max), io::sink())
            .map_err(|cause| cause.between(name, name))?;
        Ok(Self { file, pin, origin: name.display().to_string(), is_html: false })
    }

    /// Checks that the archive has the `expected` size and digest.
    pub fn verify(self, expected: ArchivePin) -> Result<VerifiedArchive> {
        let found = self.pin;
        if found == expected {
            return Ok(VerifiedArchive(self));
        }
        let wrong_size =
            format!("the file has {} bytes, but `kpar_size` is {}", found.size, expected.size);
        if found.digest == expected.digest {
            return Err(Error::size_mismatch(&self.origin, found.digest)
                .detail(wrong_size)
                .hint(LOCKFILE_HINT)
                .with_hint(Hint::ToMaintainer(
                    "if the index lists the wrong size, contact the index's maintainer",
                )));
        }
        let mut error =
            Error::mismatch("`kpar_digest`", &self.origin, expected.digest, found.digest);
        if found.size > expected.size {
            error = error.detail(format!(
                "the file is larger than its `kpar_size` of {} bytes, so reading stopped one byte later",
                expected.size
            ));
        } else if found.size < expected.size {
            error = error.detail(wrong_size);
        }
        if self.is_html {
            let hint = "check the credentials for that URL, and any firewall or proxy";
            return Err(error.mark_as_web_page().detail(HTML_DETAIL).hint(hint));
        }
        let error = error.with_hint(Hint::ToMaintainer(
            "the file was changed or corrupted after it was published, so Kerpin discarded it; \
             contact the maintainer of the index or server",
        ));
        Err(error.hint(LOCKFILE_HINT))
    }

    /// Marks the archive as verified. Use this only for an archive that was just packed from files
    /// that match a directory's `project_digest` or a git commit.
    pub(super) fn packed_from_verified_files(self) -> VerifiedArchive {
        VerifiedArchive(self)
    }

    /// Returns the computed size and digest.
    pub fn pin(&self) -> ArchivePin {
        self.pin
    }

    /// Returns the URL or path that the archive came from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// Returns the archive's file, rewound to the start.
    pub fn bytes(&self) -> Result<&File> {
        (&self.file).rewind().at("read", self.origin.as_ref())?;
        Ok(&self.file)
    }

    /// Reads the archive's table of contents.
    pub fn open(&self) -> Result<Archive<&File>> {
        Archive::open(self.bytes()?, &self.origin)
    }
}

pub(super) fn open_file(path: &Path) -> Result<Option<File>> {
    is_file(path)?.then(|| File::open(path).at("read", path)).transpose()
}
