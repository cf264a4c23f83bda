//! Who an upload is sent as: the owner of the configured credentials, or the CI job. A job trades its
//! proof of identity for a token that is good for one upload.

use url::Url;

use super::api::{ApiCall, Endpoint, api_url};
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

/// When an upload proves itself by its CI job's identity, in place of a stored token.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrustedPublishing {
    /// In such a job, unless a configured token works.
    #[default]
    Auto,
    /// Require trusted publishing, and fail outside CI.
    Always,
    /// Use the configured credentials alone.
    Never,
}

pub(crate) struct Uploader {
    url: Url,
    mode: TrustedPublishing,
    /// `None` while the configured credentials are used.
    job: Option<CiJob>,
}

impl Uploader {
    /// Fails if there is no way to upload. No token is traded for yet.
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
                let message = "trusted publishing needs a CI job that can prove who it is";
                Error::new(ErrorKind::Unauthorized, message)
                    .hint(CiJob::setup_hint())
                    .hint("or drop `--trusted-publishing always`, and use a token")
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

    /// For one attempt, since an upload uses up a job's token.
    pub(super) async fn endpoint(&self, index: &Index) -> Result<Endpoint> {
        let Some(job) = &self.job else { return Endpoint::at(index, ROUTE).await };
        if let Some(token) = job.upload_token(index, &self.url).await? {
            return Ok(Endpoint { url: self.url.clone(), credential: Some(token) });
        }
        let lack = format!("`{}` does not offer trusted publishing", index.url());
        if self.mode == TrustedPublishing::Always {
            return Err(Error::new(ErrorKind::Unauthorized, lack)
                .hint("drop `--trusted-publishing always`, and use a token"));
        }
        Endpoint::at(index, ROUTE).await.map_err(|error| error.detail(lack))
    }

    /// Turns to the CI job's identity, if there is one, after the index has refused the configured token.
    pub(super) fn turn_to_job(&mut self) -> bool {
        if self.mode != TrustedPublishing::Auto || self.job.is_some() {
            return false;
        }
        self.job = CiJob::detect().ok().flatten();
        self.job.is_some()
    }
}

/// A CI job that can prove who it is.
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
                "both GitHub Actions and GitLab offer an identity for trusted publishing",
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

    /// How to make a job offer its identity.
    fn setup_hint() -> String {
        format!(
            "for trusted publishing, give the job `permissions: id-token: write` on GitHub Actions, or \
             `{GITLAB_TOKEN}` under `id_tokens`, with `aud: sysand`, on GitLab"
        )
    }

    /// A token for one upload to `upload_url`; `None` if the index has no such route.
    async fn upload_token(&self, index: &Index, upload_url: &Url) -> Result<Option<Credential>> {
        let url = api_url(index, "v1/oidc/token").await?;
        if url.scheme() == "http" && index.url().prefix().starts_with("https:") {
            let message =
                format!("the job's identity is not sent to `{url}`, which is not `https`");
            return Err(Error::input(message).advise(Hint::TELL_OWNER));
        }
        let endpoint = Endpoint { url, credential: None };
        let what = "the index does not accept this job for trusted publishing";
        let hint = "in the index, register this repository and workflow as a trusted publisher of the \
                    project; or set a token with `SYSAND_CRED_*`";
        let client = &index.client;
        let mut retries = Retries::of_read();
        loop {
            // An identity may be good for one trade only, so a retry asks for a new one.
            let call = ApiCall::Exchange(self.identity(client).await?);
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
                Ok(response) => response.explained(what, hint),
                Err(failure) => failure,
            };
            retries.wait(failure, &*client.progress).await?;
        }
    }

    /// The job's OIDC token.
    async fn identity(&self, client: &Client) -> Result<String> {
        let (request_url, request_token) = match self {
            Self::GitLab { token } => return Ok(token.clone()),
            Self::GitHub { request_url, request_token } => (request_url, request_token),
        };
        let mut url = Url::parse(request_url).map_err(|cause| {
            Error::input(format!("`{GITHUB_URL}` is not a URL"))
                .caused_by(cause)
                .hint("leave it as GitHub Actions sets it")
        })?;
        url.query_pairs_mut().append_pair("audience", "sysand");
        let secret = Secret::Bearer(request_token.clone());
        let credential =
            Some(Credential::under(url.to_string(), secret, CredentialSource::TrustedPublishing));
        let endpoint = Endpoint { url, credential };
        let what = "GitHub Actions did not give this job an identity";
        let answer =
            endpoint.call_until_answered(client, &ApiCall::Get, what, Hint::Plain("")).await;
        let response = answer.map_err(|error| {
            error.without_hints().hint("run the job again").hint(Self::setup_hint())
        })?;
        token_in(&response.body["value"], &endpoint.url)
    }
}

fn token_in(value: &serde_json::Value, url: &Url) -> Result<String> {
    let token = value.as_str().filter(|token| !token.is_empty());
    token.map(str::to_owned).ok_or_else(|| {
        Error::new(ErrorKind::Network, format!("`{url}` answered with no token"))
            .hint("try again later, or contact the server's administrator")
    })
}
