//! Who an upload is sent as: the owner of the configured credentials, or the CI job.

use url::Url;

use super::api::{Endpoint, api_url};
use super::trusted_publishing::{CiJob, TrustedPublishing};
use crate::index::Index;
use crate::{Error, ErrorKind, Result};

const ROUTE: &str = "v1/upload";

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
                Error::new(
                    ErrorKind::Unauthorized,
                    "trusted publishing needs a CI job that can prove who it is",
                )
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
