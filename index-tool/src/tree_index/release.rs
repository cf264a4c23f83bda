//! A release that has passed validation, and the entry that follows from an archive.

use kerpin_core::internal::fetch::{HashedArchive, VerifiedArchive};
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::index::{ARCHIVE_FILE, Usages, VersionEntry};
use kerpin_core::internal::kpar::{Contents, ManifestFiles, Problem, Severity, validate};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE, listed_version};
use kerpin_core::internal::signatures::{Signature, Statement};
use kerpin_core::{ArchivePin, Error, Iri, Release, Result, Status};

use super::TreeIndex;
use super::signatures::statement;
use crate::backend::{ArchiveBytes, ReleaseFiles};

pub(crate) struct NewRelease {
    pub(crate) iri: Iri,
    pub(crate) entry: VersionEntry,
    /// At most [`Severity::BreaksSysand`], which only a mirror may take.
    pub(crate) problems: Vec<Problem>,
    pub(super) signature: Option<Signature>,
    /// Absent for a release that is mirrored as removed.
    pub(super) files: Option<ReleaseFiles>,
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
        let ManifestFiles { info_text, meta_text, .. } = &contents.manifest_files;
        let beside = [(INFO_FILE, info_text), (META_FILE, meta_text)]
            .map(|(name, text)| (name.to_owned(), text.as_str().to_owned()))
            .into();
        let (pin, origin) = (archive.pin(), archive.origin().to_owned());
        let files = ReleaseFiles { archive: bytes, pin, origin, beside };
        let entry = entry_for(contents, archive.pin())?;
        Ok(Ok(Self {
            iri: iri.clone(),
            entry,
            problems: validation.problems,
            signature: None,
            files: Some(files),
        }))
    }

    /// A removed release, which is an entry alone.
    pub(crate) fn removed(iri: Iri, mut entry: VersionEntry) -> Self {
        entry.release.status = Status::Removed;
        Self { iri, entry, problems: Vec::new(), signature: None, files: None }
    }

    /// `None` for a release that is mirrored as removed, and has no `project_digest`.
    pub(crate) fn statement(&self) -> Option<Statement> {
        Some(statement(&self.iri, &self.entry, self.entry.project_digest?))
    }

    /// Makes `signature` arrive together with the release.
    pub(crate) fn attach(&mut self, signature: Signature) {
        if let Some(files) = &mut self.files {
            files.beside.push((signature.key().file_name(), signature.as_str().to_owned()));
            self.entry.release.signers.push(signature.key().to_string());
            self.signature = Some(signature);
        }
    }

    pub(crate) fn breaks_sysand(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| problem.severity == Severity::BreaksSysand)
    }

    pub(crate) fn label(&self) -> String {
        format!("{} {}", self.iri.short(), self.entry.release.version)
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

impl TreeIndex {
    pub(super) fn stored_contents(&self, folder: &str, entry: &VersionEntry) -> Result<Contents> {
        Contents::verify(&mut self.stored_archive(folder, entry)?.open()?)
    }

    /// A listed release's archive in `folder`, if it has the listed bytes.
    pub(crate) fn stored_archive(
        &self,
        folder: &str,
        entry: &VersionEntry,
    ) -> Result<VerifiedArchive> {
        let key = format!("{folder}/{ARCHIVE_FILE}");
        let location = self.backend.location(&key);
        let restore =
            "restore it from a backup, or withdraw the version with `kerpin index remove`";
        let missing = || Error::integrity(format!("`{location}` is missing")).hint(restore);
        let archive =
            HashedArchive::of(self.backend.open(&key)?.ok_or_else(missing)?, location.as_ref())?;
        let (listed, found) = (entry.archive, archive.pin());
        if listed.digest != found.digest {
            return Err(Error::mismatch("`kpar_digest`", &location, listed.digest, found.digest)
                .hint(restore));
        }
        if listed.size != found.size {
            let message = format!(
                "`{location}` has {} bytes, but `kpar_size` is {}",
                found.size, listed.size
            );
            return Err(Error::integrity(message).hint("correct `kpar_size` in `versions.json`"));
        }
        archive.verify(listed)
    }

    /// The two manifests beside the archive in `folder`.
    pub(crate) fn stored_manifests(&self, folder: &str) -> Result<ManifestFiles> {
        let read = |name: &str| {
            let key = format!("{folder}/{name}");
            let missing =
                || Error::integrity(format!("`{}` is missing", self.backend.location(&key)));
            self.backend.text(&key, limits::MANIFEST)?.ok_or_else(missing)
        };
        ManifestFiles::parse(read(INFO_FILE)?, read(META_FILE)?)
    }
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
