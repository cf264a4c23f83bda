//! Validates an archive as a new release, and derives the release's entry in `versions.json`.

use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::index::VersionEntry;
use kerpin_core::internal::kpar::{Archive, Contents, ManifestFiles, Problem, Severity, validate};
use kerpin_core::internal::model::{INFO_FILE, META_FILE};
use kerpin_core::internal::signatures::{Signature, Statement};
use kerpin_core::{ArchivePin, Digest, Iri, Result, Status};
use semver::Version;

use crate::backend::{ArchiveBytes, ReleaseFiles};

pub(crate) struct NewRelease {
    pub(crate) iri: Iri,
    pub(crate) entry: VersionEntry,
    /// The problems that validation found. None is worse than [`Severity::BreaksSysand`], and only
    /// a mirror may accept more than a warning.
    pub(crate) problems: Vec<Problem>,
    pub(super) signature: Option<Signature>,
    /// The files to store, or `None` for a mirrored release that is removed.
    pub(super) files: Option<ReleaseFiles>,
}

impl NewRelease {
    /// Validates `archive`. The inner error lists every problem.
    ///
    /// `stored_at` is the location from which the archive is read later. If it is `None`, the
    /// archive's file stays open.
    pub(crate) fn validate(
        archive: &HashedArchive,
        iri: Option<&Iri>,
        stored_at: Option<ArchiveBytes>,
    ) -> Result<Result<Self, Vec<Problem>>> {
        let validation = validate(archive.bytes()?, archive.origin(), iri);
        let Some((iri, contents)) = validation.accepted() else {
            return Ok(Err(validation.problems));
        };
        let bytes = match stored_at {
            Some(bytes) => bytes,
            None => ArchiveBytes::Open(
                archive.bytes()?.try_clone().at("read", archive.origin().as_ref())?,
            ),
        };
        let release = Self::new(iri, contents, archive.pin(), archive.origin(), bytes)?;
        Ok(Ok(Self { problems: validation.problems, ..release }))
    }

    /// Creates the release for an archive that has been validated.
    pub(crate) fn new(
        iri: &Iri,
        contents: &Contents,
        size_and_digest: ArchivePin,
        origin: &str,
        archive: ArchiveBytes,
    ) -> Result<Self> {
        let ManifestFiles { info_text, meta_text, .. } = &contents.manifest_files;
        let extra_files = [(INFO_FILE, info_text), (META_FILE, meta_text)]
            .map(|(name, text)| (name.to_owned(), text.as_str().to_owned()))
            .into();
        Ok(Self {
            iri: iri.clone(),
            entry: VersionEntry::new(contents, size_and_digest)?,
            problems: Vec::new(),
            signature: None,
            files: Some(ReleaseFiles {
                archive,
                size_and_digest,
                origin: origin.to_owned(),
                extra_files,
            }),
        })
    }

    /// Creates a removed release, which has an entry but no files.
    pub(crate) fn removed(iri: Iri, mut entry: VersionEntry) -> Self {
        entry.release.status = Status::Removed;
        Self { iri, entry, problems: Vec::new(), signature: None, files: None }
    }

    /// Returns the statement to sign, or `None` for a removed release without a `project_digest`.
    pub(crate) fn statement(&self) -> Option<Statement> {
        Some(statement(&self.iri, &self.entry, self.entry.project_digest?))
    }

    /// Adds `signature`, so that it is published together with the release.
    pub(crate) fn attach(&mut self, signature: Signature) {
        if let Some(files) = &mut self.files {
            files.extra_files.push((signature.key().file_name(), signature.as_str().to_owned()));
            self.entry.release.signers.push(signature.key().to_string());
            self.signature = Some(signature);
        }
    }

    /// Opens the release's archive, or returns `None` for a removed release.
    pub(super) fn open(&self) -> Option<Result<Archive>> {
        let files = self.files.as_ref()?;
        Some(files.open_archive().and_then(|file| Archive::open(file, &files.origin)))
    }

    pub(crate) fn version(&self) -> &Version {
        &self.entry.release.version
    }

    /// Returns the problems for which an index rejects the release, unless it already has the release.
    pub(crate) fn problems_if_new(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| problem.severity > Severity::Warning)
    }

    pub(crate) fn label(&self) -> String {
        format!("{} {}", self.iri.short(), self.version())
    }
}

pub(crate) fn statement(iri: &Iri, entry: &VersionEntry, project_digest: Digest) -> Statement {
    let (iri, version) = (iri.clone(), entry.release.version.clone());
    Statement { iri, version, kpar_digest: entry.archive.digest, project_digest }
}

/// Whether `entry` is missing a field that Kerpin writes.
pub(super) fn is_incomplete(entry: &VersionEntry) -> bool {
    entry.release.status != Status::Removed
        && (entry.project_digest.is_none() || entry.name.is_none() || entry.exports.is_none())
}
