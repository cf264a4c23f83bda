//! A release that has passed validation, and the entry that follows from an archive.

use std::fs::File;
use std::path::{Path, PathBuf};

use kerpin_core::internal::fetch::{HashedArchive, VerifiedArchive};
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::index::{ARCHIVE_FILE, Usages, VersionEntry};
use kerpin_core::internal::kpar::{Contents, Problem, Severity, validate};
use kerpin_core::internal::model::{INFO_FILE, META_FILE, listed_version};
use kerpin_core::{ArchivePin, Error, Iri, Release, Result, Status};

use super::writer::{create_public_dir, write_public};

/// Where an archive's bytes wait.
pub(crate) enum ArchiveBytes {
    /// Closed meanwhile, since a batch may hold more archives than a process has descriptors.
    Path(PathBuf),
    Temporary(tempfile::TempPath),
    Open(File),
}

impl ArchiveBytes {
    pub(crate) fn closed_copy(archive: &HashedArchive) -> Result<Self> {
        let mut copy = tempfile::NamedTempFile::new().at("write in", &std::env::temp_dir())?;
        std::io::copy(&mut archive.bytes()?, &mut copy).at("write", copy.path())?;
        Ok(Self::Temporary(copy.into_temp_path()))
    }
}

pub(crate) struct NewRelease {
    pub(crate) iri: Iri,
    pub(crate) entry: VersionEntry,
    /// At most [`Severity::BreaksSysand`], which only a mirror may take.
    pub(crate) problems: Vec<Problem>,
    /// Absent for a release that is mirrored as removed.
    files: Option<ReleaseFiles>,
}

struct ReleaseFiles {
    archive: ArchiveBytes,
    origin: String,
    manifests: [String; 2],
}

impl NewRelease {
    /// Validates `archive`; `keep` says where its bytes can be found later. The inner error lists
    /// every problem.
    pub(crate) fn validate(
        archive: &HashedArchive,
        iri: Option<&Iri>,
        keep: Option<ArchiveBytes>,
    ) -> Result<Result<Self, Vec<Problem>>> {
        let validation = validate(archive.bytes()?, archive.origin(), iri);
        let Some((iri, contents)) = validation.accepted() else {
            return Ok(Err(validation.problems));
        };
        let bytes = match keep {
            Some(bytes) => bytes,
            None => ArchiveBytes::Open(
                archive.bytes()?.try_clone().at("read", archive.origin().as_ref())?,
            ),
        };
        let manifests = [&contents.manifest_files.info_text, &contents.manifest_files.meta_text]
            .map(|text| text.as_str().to_owned());
        let files = ReleaseFiles { archive: bytes, origin: archive.origin().to_owned(), manifests };
        let entry = entry_for(contents, archive.pin())?;
        Ok(Ok(Self { iri: iri.clone(), entry, problems: validation.problems, files: Some(files) }))
    }

    /// A removed release, which is an entry alone.
    pub(crate) fn removed(iri: Iri, mut entry: VersionEntry) -> Self {
        entry.release.status = Status::Removed;
        Self { iri, entry, problems: Vec::new(), files: None }
    }

    pub(crate) fn breaks_sysand(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| problem.severity == Severity::BreaksSysand)
    }

    pub(crate) fn label(&self) -> String {
        format!("{} {}", self.iri.short(), self.entry.release.version)
    }

    /// Writes the version's files into `folder`, and says whether it has any.
    pub(super) fn write(&self, folder: &Path) -> Result<bool> {
        let Some(ReleaseFiles { archive, origin, manifests }) = &self.files else {
            return Ok(false);
        };
        create_public_dir(folder)?;
        let (origin, target) = (Path::new(origin), folder.join(ARCHIVE_FILE));
        let written = match archive {
            ArchiveBytes::Path(path) => {
                write_public(&target, File::open(path).at("read", path)?, origin)?
            }
            ArchiveBytes::Temporary(path) => {
                write_public(&target, File::open(path).at("read", path)?, origin)?
            }
            ArchiveBytes::Open(file) => {
                std::io::Seek::rewind(&mut &*file).at("read", origin)?;
                write_public(&target, file, origin)?
            }
        };
        if written != self.entry.archive {
            let message = format!("`{}` changed while it was being added", origin.display());
            return Err(Error::integrity(message).hint("run the command again"));
        }
        for (name, text) in [INFO_FILE, META_FILE].iter().zip(manifests) {
            write_public(&folder.join(name), text.as_bytes(), origin)?;
        }
        Ok(true)
    }
}

/// The entry that describes an archive, with Kerpin's extra fields.
pub(super) fn entry_for(contents: &Contents, archive: ArchivePin) -> Result<VersionEntry> {
    let (info, meta) = (&contents.manifest().info, &contents.manifest().meta);
    Ok(VersionEntry {
        release: Release::new(listed_version(&info.version)?),
        usage: Usages::new(&info.usage)?,
        project_digest: Some(contents.project_digest.current),
        archive,
        name: Some(info.name.clone()),
        publisher: info.publisher.clone(),
        exports: Some(meta.exports()),
        unknown: Default::default(),
    })
}

pub(super) fn stored_contents(folder: &Path, entry: &VersionEntry) -> Result<Contents> {
    Contents::verify(&mut stored_archive(folder, entry)?.open()?)
}

/// A listed release's archive in `folder`, if it has the listed bytes.
pub(crate) fn stored_archive(folder: &Path, entry: &VersionEntry) -> Result<VerifiedArchive> {
    let path = folder.join(ARCHIVE_FILE);
    let restore = "restore it from a backup, or withdraw the version with `kerpin index remove`";
    let archive = HashedArchive::at(&path)?.ok_or_else(|| {
        Error::integrity(format!("`{}` is missing", path.display())).hint(restore)
    })?;
    let (listed, found) = (entry.archive, archive.pin());
    if listed.digest != found.digest {
        return Err(Error::mismatch("`kpar_digest`", path.display(), listed.digest, found.digest)
            .hint(restore));
    }
    if listed.size != found.size {
        let has = format!("`{}` has {} bytes", path.display(), found.size);
        let message = format!("{has}, but `kpar_size` is {}", listed.size);
        return Err(Error::integrity(message).hint("correct `kpar_size` in `versions.json`"));
    }
    archive.verify(listed)
}

/// Whether `entry` lacks a field that Kerpin writes.
pub(super) fn is_incomplete(entry: &VersionEntry) -> bool {
    entry.release.status != Status::Removed
        && (entry.project_digest.is_none() || entry.name.is_none() || entry.exports.is_none())
}

/// Fills in what `entry` lacks. What it has stays, right or wrong.
pub(super) fn complete(entry: &mut VersionEntry, contents: &Contents) {
    let manifest = contents.manifest();
    entry.project_digest.get_or_insert(contents.project_digest.current);
    entry.name.get_or_insert_with(|| manifest.info.name.clone());
    entry.publisher = entry.publisher.take().or_else(|| manifest.info.publisher.clone());
    entry.exports.get_or_insert_with(|| manifest.meta.exports());
}
