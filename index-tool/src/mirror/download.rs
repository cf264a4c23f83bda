//! Downloads releases and signatures from a mirror's source index, and verifies them.

use std::sync::Arc;

use kerpin_core::internal::fetch::{Client, VerifiedArchive, fetch_source};
use kerpin_core::internal::fs::max_open_files;
use kerpin_core::internal::index::Index;
use kerpin_core::internal::kpar::Contents;
use kerpin_core::internal::signatures::{KeyId, Signature, Statement};
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{Error, ErrorKind, Progress, ReadEnvironment, Result, Source, Status};

use super::compare::MissingRelease;
use super::mode::Mode;
use super::outages::CircuitBreaker;
use crate::backend::ArchiveBytes;
use crate::tree_index::NewRelease;

pub(super) const MAX_CONCURRENT_DOWNLOADS: usize = 32;

#[derive(Clone)]
pub(super) struct Downloader {
    pub(super) source: Arc<Index>,
    pub(super) client: Arc<Client>,
    pub(super) progress: Arc<dyn Progress>,
    pub(super) mode: Mode,
}

impl Downloader {
    /// Fetches the `missing` releases, and skips any release that is invalid or cannot be fetched.
    pub(super) async fn fetch_all(
        &self,
        missing: &[MissingRelease],
        breaker: &CircuitBreaker,
        skipped: &mut Vec<(String, Error)>,
    ) -> Result<Vec<NewRelease>> {
        let mut fetches = Vec::new();
        for missing in missing.iter().cloned() {
            let (downloader, name) = (self.clone(), missing.iri.short().to_owned());
            let breaker = breaker.clone();
            fetches.push(async move {
                let version = missing.release.version.to_string();
                let fetched = breaker.run(downloader.fetch(missing)).await;
                downloader.progress.fetched(&name, &version);
                Ok((format!("{name} {version}"), fetched))
            });
        }
        let mut releases = Vec::new();
        for (label, fetched) in all(fetches, max_open_files(MAX_CONCURRENT_DOWNLOADS)).await? {
            match fetched {
                Ok(release) => releases.push(release),
                Err(error) => skipped.push((label, error)),
            }
        }
        Ok(releases)
    }

    async fn fetch(&self, missing: MissingRelease) -> Result<NewRelease> {
        let MissingRelease { iri, release, listed, pinned } = missing;
        if release.status == Status::Removed
            && let Some(entry) = listed
        {
            return Ok(NewRelease::removed(iri, entry));
        }
        let gone =
            || Error::new(ErrorKind::Gone, "the release is listed, but its files are missing");
        let source = self.source.source(&iri, &release.version).await?.ok_or_else(gone)?;
        let archive = fetch_source(&self.client, &source).await?.ok_or_else(gone)?;
        // Read-through mode adds a whole project at once, which could exceed the open-file limit.
        let is_read_through = self.mode == Mode::ReadThrough;
        blocking(move || {
            let refused = |problems: Vec<_>| {
                Error::input("the archive is not valid for an index").listing(problems)
            };
            let stored_at =
                is_read_through.then(|| ArchiveBytes::closed_copy(&archive)).transpose()?;
            let mut new =
                NewRelease::validate(&archive, Some(&iri), stored_at)?.map_err(refused)?;
            if *new.version() != release.version {
                let message = format!("the archive contains version {}", new.version());
                return Err(Error::integrity(message));
            }
            for expected_source in pinned.iter().chain([&source]) {
                check_digests(&archive, &new, expected_source)?;
            }
            new.entry.release = release;
            new.entry.unknown = listed.map(|entry| entry.unknown).unwrap_or_default();
            Ok(new)
        })
        .await
    }

    pub(super) async fn fetch_signature(
        &self,
        statement: &Statement,
        key: KeyId,
    ) -> Result<Signature> {
        let bytes = self.source.signature(&statement.iri, &statement.version, key).await?;
        let missing =
            || Error::new(ErrorKind::Gone, "the signature is listed, but its file is missing");
        Signature::by(key, statement, &bytes.ok_or_else(missing)?)
    }
}

/// Checks that `archive`, from which `release` was read, has the digests in `expected_source`.
fn check_digests(
    archive: &VerifiedArchive,
    release: &NewRelease,
    expected_source: &Source,
) -> Result<()> {
    let (origin, actual) = (archive.origin(), archive.pin());
    if let Some(expected) = expected_source.pin()
        && expected != actual
    {
        return Err(Error::mismatch("`kpar_digest`", origin, expected.digest, actual.digest));
    }
    // The archive is read again only in the rare case that the digest has the older form.
    if let Some(digest) = expected_source.project_digest()
        && Some(digest) != release.entry.project_digest
    {
        Contents::verify(&mut archive.open()?)?.check_digest(digest, &origin)?;
    }
    Ok(())
}
