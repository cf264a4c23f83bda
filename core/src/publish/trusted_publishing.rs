//! Trading a CI job's proof of identity for a token that is good for one upload.

use url::Url;

use super::api::{ApiCall, Endpoint, api_url};
use crate::auth::{Credential, CredentialSource, Secret};
use crate::error::Hint;
use crate::fetch::Client;
use crate::http::Retries;
use crate::index::Index;
use crate::{Error, ErrorKind, Result};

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

/// A CI job that can prove who it is.
pub(super) enum CiJob {
    GitHub { request_url: String, request_token: String },
    GitLab { token: String },
}

impl CiJob {
    pub(super) fn detect() -> Result<Option<Self>> {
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
    pub(super) fn setup_hint() -> String {
        format!(
            "for trusted publishing, give the job `permissions: id-token: write` on GitHub Actions, or \
             `{GITLAB_TOKEN}` under `id_tokens`, with `aud: sysand`, on GitLab"
        )
    }

    /// A token for one upload to `upload_url`; `None` if the index has no such route.
    pub(super) async fn upload_token(
        &self,
        index: &Index,
        upload_url: &Url,
    ) -> Result<Option<Credential>> {
        let url = api_url(index, "v1/oidc/token").await?;
        if url.scheme() == "http" && index.url().prefix().starts_with("https:") {
            return Err(Error::input(format!(
                "the job's identity is not sent to `{url}`, which is not `https`"
            ))
            .advise(Hint::TELL_OWNER));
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
            .hint("try again later, or tell whoever runs that server")
    })
}
