//! Authenticates an upload, with either the configured credentials or trusted publishing. In
//! trusted publishing, a CI job exchanges its OIDC token for a token that is valid for one upload.
//!
//! Kerpin's server accepts each OIDC token only once, and a GitLab job has only one. So Kerpin asks
//! that server for a single token that is valid for all of the command's reads and uploads.

use url::Url;

use super::api::{ApiCall, Endpoint, api_url};
use crate::auth::{Credential, CredentialSource, Secret};
use crate::error::Hint;
use crate::fetch::Client;
use crate::http::Retries;
use crate::index::{Index, SignInMethod};
use crate::{Error, ErrorKind, Result};

const ROUTE: &str = "v1/upload";
const GITHUB_URL: &str = "ACTIONS_ID_TOKEN_REQUEST_URL";
const GITHUB_TOKEN: &str = "ACTIONS_ID_TOKEN_REQUEST_TOKEN";
const GITLAB_TOKEN: &str = "GITLAB_OIDC_TOKEN";

/// When to authenticate an upload with the CI job's identity instead of a stored token.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrustedPublishing {
    /// Use trusted publishing in a CI job that supports it, unless a configured token works.
    #[default]
    Auto,
    /// Require trusted publishing, and fail outside CI.
    Always,
    /// Use only the configured credentials.
    Never,
}

pub(crate) struct Uploader {
    url: Url,
    mode: TrustedPublishing,
    /// `None` while the configured credentials are used.
    job: Option<CiJob>,
    has_reusable_token: bool,
}

impl Uploader {
    /// Selects the authentication method, or fails if there is none. No token is exchanged yet.
    pub(crate) async fn choose(index: &Index, mode: TrustedPublishing) -> Result<Self> {
        let url = api_url(index, ROUTE).await?;
        let job = match mode {
            TrustedPublishing::Never => None,
            TrustedPublishing::Auto
                if index.client.http.credentials.token_for(&url).await?.is_some() =>
            {
                None
            }
            TrustedPublishing::Auto => CiJob::detect()?,
            TrustedPublishing::Always => Some(CiJob::detect()?.ok_or_else(|| {
                let message = "trusted publishing requires a CI job that provides an OIDC token";
                Error::new(ErrorKind::Unauthorized, message)
                    .hint(job_setup_hint())
                    .hint("or remove `--trusted-publishing always`, and use a token")
            })?),
        };
        if job.is_none() {
            let is_in_ci = mode == TrustedPublishing::Auto && std::env::var_os("CI").is_some();
            let explain =
                |error: Error| if is_in_ci { error.hint(job_setup_hint()) } else { error };
            Endpoint::at(index, ROUTE).await.map_err(explain)?;
        }
        Ok(Self { url, mode, job, has_reusable_token: false })
    }

    /// Whether a CI job may have to sign in before it can read the index.
    pub(super) async fn may_sign_in(index: &Index, mode: TrustedPublishing) -> bool {
        mode != TrustedPublishing::Never
            && matches!(CiJob::detect(), Ok(Some(_)))
            && offers_reusable_tokens(index).await
    }

    /// Gets a token for every further request to `index`, if the job and the index allow that.
    pub(super) async fn sign_in(&mut self, index: &Index) -> Result<()> {
        if let Some(job) = &self.job
            && !self.has_reusable_token
            && offers_reusable_tokens(index).await
            && let Some(token) = job.exchange(index, true).await?
        {
            let prefixes = [index.url().prefix(), api_url(index, "").await?.to_string()];
            index
                .client
                .http
                .credentials
                .prefer(prefixes.map(|prefix| job_credential(prefix, &token)).into());
            self.has_reusable_token = true;
        }
        Ok(())
    }

    /// Returns the endpoint for one attempt, which may need its own trusted publishing token.
    pub(super) async fn endpoint(&mut self, index: &Index) -> Result<Endpoint> {
        self.sign_in(index).await?;
        let Some(job) = self.job.as_ref().filter(|_| !self.has_reusable_token) else {
            return Endpoint::at(index, ROUTE).await;
        };
        if let Some(token) = job.exchange(index, false).await? {
            let credential = Some(job_credential(self.url.to_string(), &token));
            return Ok(Endpoint { url: self.url.clone(), credential });
        }
        let unsupported = format!("`{}` does not support trusted publishing", index.url());
        if self.mode == TrustedPublishing::Always {
            return Err(Error::new(ErrorKind::Unauthorized, unsupported)
                .hint("remove `--trusted-publishing always`, and use a token"));
        }
        Endpoint::at(index, ROUTE).await.map_err(|error| error.detail(unsupported))
    }

    /// Falls back to trusted publishing after the index has rejected the configured token. Returns
    /// whether the fallback is available.
    pub(super) fn fall_back_to_trusted_publishing(&mut self) -> bool {
        if self.mode != TrustedPublishing::Auto || self.job.is_some() {
            return false;
        }
        self.job = CiJob::detect().ok().flatten();
        self.job.is_some()
    }
}

async fn offers_reusable_tokens(index: &Index) -> bool {
    index.settings().await.is_ok_and(|settings| settings.offers(SignInMethod::Ci))
}

fn job_credential(prefix: String, token: &str) -> Credential {
    Credential::under(prefix, Secret::Bearer(token.to_owned()), CredentialSource::TrustedPublishing)
}

/// Returns a hint on how to configure a CI job to provide an OIDC token.
pub(crate) fn job_setup_hint() -> String {
    format!(
        "for trusted publishing, give the job `permissions: id-token: write` on GitHub Actions, or \
             `{GITLAB_TOKEN}` under `id_tokens`, with `aud: sysand`, on GitLab"
    )
}

/// Exchanges the OIDC token of the current CI job. Returns `None` outside such a job.
pub(crate) async fn reusable_job_token(index: &Index) -> Result<Option<String>> {
    match CiJob::detect()? {
        Some(job) => job.exchange(index, true).await,
        None => Ok(None),
    }
}

/// A CI job that provides an OIDC token.
enum CiJob {
    GitHub { request_url: String, request_token: String },
    GitLab { token: String },
}

impl CiJob {
    fn detect() -> Result<Option<Self>> {
        let read = |name| {
            Some(std::env::var(name).ok()?.trim().to_owned()).filter(|value| !value.is_empty())
        };
        match (read(GITHUB_URL).zip(read(GITHUB_TOKEN)), read(GITLAB_TOKEN)) {
            (Some(_), Some(_)) => Err(Error::input(
                "both GitHub Actions and GitLab provide an OIDC token for trusted publishing",
            )
            .hint(format!(
                "unset `{GITLAB_TOKEN}` or `{GITHUB_URL}`, or pass `--trusted-publishing never`"
            ))),
            (Some((request_url, request_token)), None) => {
                Ok(Some(Self::GitHub { request_url, request_token }))
            }
            (None, token) => Ok(token.map(|token| Self::GitLab { token })),
        }
    }

    /// Returns the index's token for this job, or `None` if the index does not support trusted
    /// publishing.
    async fn exchange(&self, index: &Index, is_reusable: bool) -> Result<Option<String>> {
        let endpoint =
            Endpoint::for_sign_in(index, "v1/oidc/token", "the job's OIDC token").await?;
        let what = "the index rejected this job for trusted publishing";
        let hint = if is_reusable {
            "if no rule matches, ask the index's maintainer for a rule for this repository and ref"
        } else {
            "register this repository and workflow as a trusted publisher of the project in \
                    the index, or set a token with `SYSAND_CRED_*`"
        };
        let client = &index.client;
        let mut retries = Retries::of_read();
        loop {
            // An OIDC token may be valid for only one exchange, so each retry requests a new token.
            let call = ApiCall::Exchange { token: self.oidc_token(client).await?, is_reusable };
            let failure = match endpoint.call(client, &call).await {
                Ok(response) if response.is_success() => {
                    return response.required("token").map(Some);
                }
                Ok(response) if matches!(response.status.as_u16(), 404 | 405) => return Ok(None),
                Ok(response) if response.status == 401 && !response.body["error"].is_string() => {
                    return Ok(None);
                }
                Ok(response) => response.failure_with_hint(what, hint),
                Err(failure) => failure,
            };
            retries.wait(failure, &*client.progress).await?;
        }
    }

    /// Returns the job's OIDC token.
    async fn oidc_token(&self, client: &Client) -> Result<String> {
        let (request_url, request_token) = match self {
            Self::GitLab { token } => return Ok(token.clone()),
            Self::GitHub { request_url, request_token } => (request_url, request_token),
        };
        let mut url = Url::parse(request_url).map_err(|cause| {
            Error::input(format!("`{GITHUB_URL}` is not a URL"))
                .caused_by(cause)
                .hint("do not override the value that GitHub Actions sets")
        })?;
        url.query_pairs_mut().append_pair("audience", "sysand");
        let credential = Some(job_credential(url.to_string(), request_token));
        let endpoint = Endpoint { url, credential };
        let what = "GitHub Actions did not provide an OIDC token for this job";
        let result = endpoint.call_with_retries(client, &ApiCall::Get, what, Hint::Plain("")).await;
        let response = result.map_err(|error| {
            error.without_hints().hint("run the job again").hint(job_setup_hint())
        })?;
        response.required("value")
    }
}
