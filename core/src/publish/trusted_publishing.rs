//! Authenticates an upload, with either the configured credentials or trusted publishing. In
//! trusted publishing, a CI job exchanges its OIDC token for a token that is valid for one upload.

use url::Url;

use super::api::{ApiCall, Endpoint, api_url, is_downgrade};
use crate::auth::{Credential, CredentialSource, Secret};
use crate::error::Hint;
use crate::fetch::Client;
use crate::http::Retries;
use crate::index::Index;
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
                    .hint(CiJob::setup_hint())
                    .hint("or remove `--trusted-publishing always`, and use a token")
            })?),
        };
        if job.is_none() {
            let is_in_ci = mode == TrustedPublishing::Auto && std::env::var_os("CI").is_some();
            let explain =
                |error: Error| if is_in_ci { error.hint(CiJob::setup_hint()) } else { error };
            Endpoint::at(index, ROUTE).await.map_err(explain)?;
        }
        Ok(Self { url, mode, job })
    }

    /// Returns the endpoint for one attempt. A trusted publishing token is valid for one upload.
    pub(super) async fn endpoint(&self, index: &Index) -> Result<Endpoint> {
        let Some(job) = &self.job else { return Endpoint::at(index, ROUTE).await };
        if let Some(token) = job.upload_token(index, &self.url).await? {
            return Ok(Endpoint { url: self.url.clone(), credential: Some(token) });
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

    /// Returns a hint on how to configure a CI job to provide an OIDC token.
    fn setup_hint() -> String {
        format!(
            "for trusted publishing, give the job `permissions: id-token: write` on GitHub Actions, or \
             `{GITLAB_TOKEN}` under `id_tokens`, with `aud: sysand`, on GitLab"
        )
    }

    /// Returns a token for one upload to `upload_url`, or `None` if the index does not support
    /// trusted publishing.
    async fn upload_token(&self, index: &Index, upload_url: &Url) -> Result<Option<Credential>> {
        let url = api_url(index, "v1/oidc/token").await?;
        if is_downgrade(index, &url) {
            let message = format!(
                "the job's OIDC token was not sent to `{url}`, because that URL is not `https`"
            );
            return Err(Error::input(message).with_hint(Hint::CONTACT_MAINTAINER));
        }
        let endpoint = Endpoint { url, credential: None };
        let what = "the index rejected this job for trusted publishing";
        let hint = "register this repository and workflow as a trusted publisher of the project in \
                    the index, or set a token with `SYSAND_CRED_*`";
        let client = &index.client;
        let mut retries = Retries::of_read();
        loop {
            // An OIDC token may be valid for only one exchange, so each retry requests a new token.
            let call = ApiCall::Exchange(self.oidc_token(client).await?);
            let failure = match endpoint.call(client, &call).await {
                Ok(response) if response.is_success() => {
                    let secret = Secret::Bearer(token_in(&response.body["token"], &endpoint.url)?);
                    let source = CredentialSource::TrustedPublishing;
                    return Ok(Some(Credential::under(upload_url.to_string(), secret, source)));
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
        let secret = Secret::Bearer(request_token.clone());
        let credential =
            Some(Credential::under(url.to_string(), secret, CredentialSource::TrustedPublishing));
        let endpoint = Endpoint { url, credential };
        let what = "GitHub Actions did not provide an OIDC token for this job";
        let result = endpoint.call_with_retries(client, &ApiCall::Get, what, Hint::Plain("")).await;
        let response = result.map_err(|error| {
            error.without_hints().hint("run the job again").hint(Self::setup_hint())
        })?;
        token_in(&response.body["value"], &endpoint.url)
    }
}

fn token_in(value: &serde_json::Value, url: &Url) -> Result<String> {
    let token = value.as_str().filter(|token| !token.is_empty());
    token.map(str::to_owned).ok_or_else(|| {
        Error::new(ErrorKind::Network, format!("the response from `{url}` contains no token"))
            .hint("try again later, or contact the server's administrator")
    })
}
