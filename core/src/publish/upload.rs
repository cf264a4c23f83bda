//! Uploads an archive to an index's API.

use std::io::Read;
use std::path::Path;

use semver::Version;
use serde_json::json;

use super::api::ApiCall;
use super::trusted_publishing::Uploader;
use crate::error::{Hint, IoContext};
use crate::fetch::HashedArchive;
use crate::http::{Retries, RetryClass};
use crate::index::{Index, ReadEnvironment};
use crate::kpar::{Severity, validate};
use crate::model::{ArchivePin, Iri, Status, listed_version};
use crate::signatures::{Signature, SigningKey, Statement};
use crate::{Error, ErrorKind, Progress, Result, limits};

/// The result of publishing a release.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Publication {
    /// The release is the project's first release in the index.
    NewProject,
    /// The release was added to a project that the index already has.
    NewVersion,
    /// The index already has an identical archive, perhaps from an attempt whose response was lost.
    AlreadyThere,
    /// The release was skipped as requested, because the index has that version with different
    /// contents, or has removed that version.
    Skipped,
    /// A dry run found no problems.
    Ready,
}

const VERSION_EXISTS_HINT: &str = "a published release cannot be changed; raise the version with \
                                   `kerpin info version --set VERSION`, and run `kerpin build` again";

/// An archive that has passed validation and is ready to upload.
pub(crate) struct Upload {
    pub(crate) iri: Iri,
    pub(crate) version: Version,
    pub(crate) signature: Option<Signature>,
    size_and_digest: ArchivePin,
    call: ApiCall,
}

impl Upload {
    /// Reads and validates the archive at `path`.
    pub(crate) fn prepare(
        path: &Path,
        key: Option<&SigningKey>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let Some(archive) = HashedArchive::at(path)? else {
            return Err(Error::input(format!("`{}` does not exist", path.display()))
                .hint("run `kerpin build` first, or check the path"));
        };
        limits::UPLOAD.check(archive.pin().size, &path.display())?;
        let validation = validate(archive.bytes()?, archive.origin(), None);
        let mut error = Error::input(format!("`{}` cannot be published", path.display()));
        for problem in &validation.problems {
            match problem.severity {
                Severity::Warning => progress.warning(&problem.to_string()),
                Severity::BreaksSysand | Severity::RefusedByIndex | Severity::Broken => {
                    error = error.detail(problem)
                }
            }
        }
        let (iri, contents) =
            validation.accepted().filter(|_| error.details().is_empty()).ok_or(error)?;
        let info = &contents.manifest().info;
        let (publisher, name) = iri.names().unwrap_or_default();
        let metadata = json!({
            "normalized_publisher": publisher,
            "normalized_name": name,
            "version": info.version,
            "license": info.license.as_deref().unwrap_or_default(),
            "kpar_sha256_digest": archive.pin().digest.hex(),
        });
        let mut kpar = Vec::new();
        archive.bytes()?.take(archive.pin().size).read_to_end(&mut kpar).at("read", path)?;
        let (version, size_and_digest) = (listed_version(&info.version)?, archive.pin());
        let statement = Statement {
            iri: iri.clone(),
            version: version.clone(),
            kpar_digest: size_and_digest.digest,
            project_digest: contents.project_digest.current,
        };
        let signature = key.map(|key| key.sign(&statement)).transpose()?;
        let armored = signature.as_ref().map(|signature| signature.as_str().to_owned());
        let call = ApiCall::Upload { metadata, kpar: kpar.into(), signature: armored };
        Ok(Self { iri: statement.iri, version, signature, size_and_digest, call })
    }

    /// Returns the expected result of the upload, without uploading.
    pub(crate) async fn dry_run(&self, index: &Index) -> Result<Publication> {
        match self.is_published_identically(index).await {
            None => Ok(Publication::Ready),
            Some(true) => Ok(Publication::AlreadyThere),
            Some(false) => {
                let why =
                    format!("`{}` already has that version, with different contents", index.url());
                Err(Error::input(format!("{}: {why}", self.failure())).hint(VERSION_EXISTS_HINT))
            }
        }
    }

    /// Returns the result of skipping an existing version, or `None` if the version does not exist.
    pub(crate) async fn skip(&self, index: &Index) -> Option<Publication> {
        let is_same = self.is_published_identically(index).await?;
        Some(if is_same { Publication::AlreadyThere } else { Publication::Skipped })
    }

    /// Uploads the archive, and retries temporary failures. `reopen` returns a handle to the index
    /// that has no stale data.
    pub(crate) async fn send(
        &self,
        mut uploader: Uploader,
        reopen: impl Fn() -> Index,
    ) -> Result<Publication> {
        let what = self.failure();
        let mut retries = Retries::of_upload();
        loop {
            let index = reopen();
            let endpoint = uploader.endpoint(&index).await?;
            let failure = match endpoint.call(&index.client, &self.call).await {
                Ok(response) if response.is_success() && response.status == 201 => {
                    return Ok(Publication::NewProject);
                }
                Ok(response) if response.is_success() => return Ok(Publication::NewVersion),
                Ok(response) if response.status == 409 => {
                    response.failure(&what, Hint::Plain(VERSION_EXISTS_HINT))
                }
                Ok(response) => {
                    let hint = "fix the problem, then run `kerpin build` and publish again";
                    let failure = response.failure(&what, Hint::Plain(hint));
                    if failure.class == RetryClass::Permanent {
                        let error = failure.error;
                        if *error.kind() != ErrorKind::Unauthorized
                            || !uploader.fall_back_to_trusted_publishing()
                        {
                            return Err(error);
                        }
                        let warning = format!("{}; trying trusted publishing", error.one_line());
                        index.client.progress.warning(&warning);
                        continue;
                    }
                    failure
                }
                Err(mut failure) => {
                    failure.error = failure.error.context(&what);
                    failure
                }
            };
            // The upload may have succeeded even though its response was lost.
            if failure.class != RetryClass::RateLimited
                && self.is_published_identically(&index).await == Some(true)
            {
                return Ok(Publication::AlreadyThere);
            }
            retries.wait(failure, &*index.client.progress).await?;
        }
    }

    fn failure(&self) -> String {
        format!("could not publish {} {}", self.iri.short(), self.version)
    }

    /// Whether the index has this version with identical contents. Returns `None` if the version is
    /// not listed, or if the lookup fails.
    async fn is_published_identically(&self, index: &Index) -> Option<bool> {
        let releases = index.versions(&self.iri).await.ok()??;
        let release = releases.iter().find(|release| release.version == self.version)?;
        let source = index.source(&self.iri, &self.version).await.ok()?;
        Some(
            release.status != Status::Removed
                && source.and_then(|source| source.pin()) == Some(self.size_and_digest),
        )
    }
}
