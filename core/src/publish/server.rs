//! Publishes to an index through its upload API.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use async_trait::async_trait;
use serde_json::json;

use super::api::{ApiCall, api_root, offline_error, post_change};
use super::candidate::Candidate;
use super::delivery::PublishOptions;
use super::destination::{Destination, IndexedProject, Publication};
use super::index_check::version_exists_hint;
use super::trusted_publishing::Uploader;
use super::upload_rules::UploadRules;
use super::verdict::{Verdict, is_listed};
use crate::error::{Hint, IoContext};
use crate::fetch::{VerifiedArchive, fetch_source};
use crate::http::{Retries, RetryClass};
use crate::index::{
    CatalogUse, Index, IndexOptions, IndexUrl, ReadEnvironment, Refresh, VersionEntry,
};
use crate::model::{Iri, Status};
use crate::tasks::{self, blocking};
use crate::{Digest, Error, ErrorKind, Result, Session, limits};

const MAX_CONCURRENT_READS: usize = 32;

/// An index that has an upload API.
pub struct ServerDestination<'a> {
    session: &'a Session,
    url: IndexUrl,
    options: &'a PublishOptions,
    /// The authentication method, once an upload has needed one.
    uploader: Option<Uploader>,
}

impl<'a> ServerDestination<'a> {
    /// Creates the destination for the index at `address`, without sending any request.
    pub fn new(session: &'a Session, address: &str, options: &'a PublishOptions) -> Result<Self> {
        let url = IndexUrl::parse(address, session.directory())?;
        Ok(Self { session, url, options, uploader: None })
    }

    /// Opens the index again, because a handle reads each file only once.
    fn open(&self) -> Index {
        self.session.open_index(&self.url, Refresh::Everything)
    }

    /// Whether the version list, the project list and any catalog all include `release`.
    async fn is_fully_listed(&self, release: &Candidate) -> Result<bool> {
        let options = IndexOptions {
            refresh: Refresh::Catalog(Vec::new()),
            catalog: CatalogUse::Always,
            ..IndexOptions::default()
        };
        let index = Index::new(self.url.clone(), self.session.client.clone(), options);
        // `versions` reads the catalog if that has the project.
        let releases = index.versions(&release.iri).await?.unwrap_or_default();
        Ok(releases.iter().any(|it| it.version == *release.version())
            && index.iris().await?.contains(&release.iri)
            && self.is_in_version_list(release).await)
    }

    async fn is_in_version_list(&self, release: &Candidate) -> bool {
        let list = self.open().version_list(&release.iri).await;
        list.ok().flatten().is_some_and(|list| is_listed(&list, &release.entry))
    }

    async fn uploader(&mut self) -> Result<&mut Uploader> {
        let uploader = match self.uploader.take() {
            Some(uploader) => uploader,
            None => Uploader::choose(&self.open(), self.options.trusted_publishing).await?,
        };
        Ok(self.uploader.insert(uploader))
    }

    async fn publish(&mut self, release: &Candidate, verdict: &Verdict) -> Result<Publication> {
        let outcome = if verdict.is_new() {
            self.upload(release, verdict).await?
        } else {
            self.upload_again(release).await?
        };
        self.open().invalidate_listing(&release.iri).await;
        self.ensure_signature_is_stored(release).await?;
        Ok(outcome)
    }

    /// Uploads a release that the index already lists. A client cannot see whether an earlier upload
    /// was completed, so only the server can finish that work.
    async fn upload_again(&mut self, release: &Candidate) -> Result<Publication> {
        // Such a release was added to the server's index directly.
        if check_uploadable(release).is_err() {
            return Ok(Publication::AlreadyThere);
        }
        match self.upload(release, &Verdict::Unchanged).await {
            // `--skip-existing` needs no permission to publish a release that already exists.
            Err(error)
                if self.options.skip_existing
                    && matches!(error.kind(), ErrorKind::Unauthorized | ErrorKind::Input) => {}
            outcome => drop(outcome?),
        }
        Ok(Publication::AlreadyThere)
    }

    /// Uploads the archive, and repeats the upload until the server gives a final response.
    ///
    /// Finding the release in the version list does not end the retries. The server may have failed
    /// after writing that list, and it finishes the work only when it receives the archive again.
    async fn upload(&mut self, release: &Candidate, verdict: &Verdict) -> Result<Publication> {
        let (call, what) = (upload_call(release).await?, release.failure());
        let expected = match verdict {
            Verdict::NewProject => Publication::NewProject,
            Verdict::NewVersion => Publication::NewVersion,
            _ => Publication::AlreadyThere,
        };
        let (mut retries, mut may_be_stored) = (Retries::of_upload(), false);
        loop {
            let index = self.open();
            let endpoint = self.uploader().await?.endpoint(&index).await?;
            let (failure, has_response) = match endpoint.call(&index.client, &call).await {
                Ok(response) if response.is_success() && response.status == 201 => {
                    return Ok(Publication::NewProject);
                }
                Ok(response) if response.is_success() => return Ok(Publication::NewVersion),
                Ok(response) if response.status == 409 => {
                    if !self.is_in_version_list(release).await {
                        return Err(
                            response.refusal(&what, Hint::Plain(&version_exists_hint("kerpin")))
                        );
                    }
                    return Ok(if may_be_stored { expected } else { Publication::AlreadyThere });
                }
                Ok(response) => {
                    let hint = "fix the problem, then run `kerpin build` and publish again";
                    (response.failure(&what, Hint::Plain(hint)), true)
                }
                Err(mut failure) => {
                    failure.error = failure.error.context(&what);
                    (failure, false)
                }
            };
            if *failure.error.kind() == ErrorKind::Unauthorized
                && self.uploader().await?.fall_back_to_trusted_publishing()
            {
                let warning = format!("{}; trying trusted publishing", failure.error.one_line());
                self.session.progress().warning(&warning);
                continue;
            }
            if failure.class == RetryClass::Permanent {
                return Err(failure.error);
            }
            may_be_stored |= failure.class != RetryClass::RateLimited;
            if let Err(error) = retries.wait(failure, self.session.progress()).await {
                // A proxy may drop the response to every long request, although the server succeeds.
                if has_response || !self.is_fully_listed(release).await.unwrap_or(false) {
                    return Err(error);
                }
                self.session.progress().warning(&format!(
                    "the server did not respond to the upload, but it lists {}",
                    release.label()
                ));
                return Ok(expected);
            }
        }
    }

    /// Sends the signature separately if the index did not store it. That happens if the index
    /// already had the release, or if it does not support signatures.
    async fn ensure_signature_is_stored(&self, release: &Candidate) -> Result<()> {
        let Some(signature) = &release.signature else { return Ok(()) };
        let (index, key) = (self.open(), signature.key().to_string());
        if let Ok(Some(list)) = index.version_list(&release.iri).await
            && list
                .find(release.version())
                .is_some_and(|entry| entry.release.signers.contains(&key))
        {
            return Ok(());
        }
        let body = json!({"name": release.iri, "version": release.version(), "signature": signature.as_str()});
        let error_context = format!("{} is published, but its signature is not", release.label());
        post_change(&index, "v1/sign", &release.iri, body, &error_context).await.map(drop)
    }
}

#[async_trait]
impl Destination for ServerDestination<'_> {
    fn address(&self) -> String {
        self.url.to_string()
    }

    async fn sign_in(&mut self) -> Result<()> {
        let index = self.open();
        // A dry run must not use up the only OIDC token that a GitLab job has.
        if self.options.dry_run
            || !Uploader::may_sign_in(&index, self.options.trusted_publishing).await
        {
            return Ok(());
        }
        self.uploader().await?.sign_in(&index).await
    }

    async fn read(&self, iris: &[Iri]) -> Result<Vec<Result<IndexedProject>>> {
        if self.session.client.offline && !self.options.dry_run {
            return Err(offline_error(&self.url));
        }
        let index = Arc::new(self.open());
        // If the settings cannot be read, report that problem once, with the hints for an upload.
        index.with_contact(api_root(&index).await).await?;
        let read = |iri: &Iri| {
            let (index, iri) = (index.clone(), iri.clone());
            async move { Ok(index.version_list(&iri).await.map(Option::unwrap_or_default)) }
        };
        let lists =
            tasks::all(iris.iter().map(read).collect::<Vec<_>>(), MAX_CONCURRENT_READS).await?;

        // `index.json` can be large, and a removed project has no release that is not removed.
        let mut removed = HashSet::new();
        if lists
            .iter()
            .flatten()
            .any(|list| list.versions.iter().all(|it| it.release.status == Status::Removed))
        {
            removed
                .extend(index.removed_projects().await.into_iter().flatten().map(|(iri, _)| iri));
        }
        let mut projects = Vec::new();
        for (iri, list) in iris.iter().zip(lists) {
            let is_removed = removed.contains(iri);
            projects.push(
                list.map(|list| IndexedProject {
                    versions: Arc::unwrap_or_clone(list),
                    is_removed,
                }),
            );
        }
        Ok(projects)
    }

    async fn archive(&self, iri: &Iri, entry: &VersionEntry) -> Result<VerifiedArchive> {
        let missing = || Error::new(ErrorKind::Gone, format!("`{}` has no such archive", self.url));
        let source = self.open().source(iri, &entry.release.version).await?.ok_or_else(missing)?;
        fetch_source(&self.session.client, &source).await?.ok_or_else(missing)
    }

    async fn upload_rules(&self) -> Result<UploadRules> {
        // A rule that only a newer server knows is left to that server.
        Ok(UploadRules::of(self.open().settings().await?))
    }

    async fn prepare(&mut self, releases: &[(Candidate, Verdict)]) -> Result<Vec<Error>> {
        let new: Vec<_> = releases.iter().filter(|(_, verdict)| verdict.is_new()).collect();
        let errors: Vec<_> =
            new.iter().filter_map(|(release, _)| check_uploadable(release).err()).collect();
        let needs_credentials = !new.is_empty() || !self.options.skip_existing;
        if errors.is_empty() && needs_credentials {
            let chosen = self.uploader().await.map(drop);
            self.open().with_contact(chosen).await?;
        }
        Ok(errors)
    }

    fn max_releases_per_send(&self) -> usize {
        1
    }

    async fn send(
        &mut self,
        releases: &[(Candidate, Verdict)],
    ) -> Result<Vec<Result<Publication>>> {
        let mut outcomes = Vec::new();
        for (release, verdict) in releases {
            let outcome = self.publish(release, verdict).await;
            outcomes.push(self.open().with_contact(outcome).await);
        }
        Ok(outcomes)
    }
}

/// Fails if the upload API cannot accept `release`, although a directory or a bucket could.
fn check_uploadable(release: &Candidate) -> Result<()> {
    let direct = "pass the index's directory or bucket to `--index`";
    if release.iri.names().is_none() {
        let field = release.contents.manifest().info.field_that_prevents_iri();
        return Err(Error::input(release.failure())
            .detail(
                "a server accepts only a project whose publisher and name form a `pkg:sysand` IRI",
            )
            .hint(format!(
                "run `kerpin info {field} --set NAME` in that project, and build the archive again"
            ))
            .hint(format!("or {direct}")));
    }
    limits::UPLOAD
        .check(release.entry.archive.size, &release.path.display())
        .map_err(|error| error.without_hints().hint(format!("split the project, or {direct}")))
}

/// Reads the archive of `release` into a request.
async fn upload_call(release: &Candidate) -> Result<ApiCall> {
    let (path, pin) = (release.path.clone(), release.entry.archive);
    let kpar = blocking(move || {
        let mut bytes = Vec::new();
        File::open(&path)
            .and_then(|file| file.take(pin.size + 1).read_to_end(&mut bytes))
            .at("read", &path)?;
        if Digest::of(&bytes) != pin.digest {
            let message = format!("`{}` changed after it was checked", path.display());
            return Err(Error::integrity(message).hint("run the command again"));
        }
        Ok(bytes)
    })
    .await?;
    let info = &release.contents.manifest().info;
    let (publisher, name) = release.iri.names().unwrap_or_default();
    let metadata = json!({
        "normalized_publisher": publisher,
        "normalized_name": name,
        "version": info.version,
        "license": info.license.as_deref().unwrap_or_default(),
        "kpar_sha256_digest": pin.digest.hex(),
    });
    let signature = release.signature.as_ref().map(|signature| signature.as_str().to_owned());
    Ok(ApiCall::Upload { metadata, kpar: kpar.into(), signature })
}
