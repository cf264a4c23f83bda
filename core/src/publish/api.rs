//! Sends requests to an index's `api_root`. Unlike reads, these requests are not cached and do not
//! follow redirects. They are retried only if the caller knows that a retry is safe.

use std::fmt::Display;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::HeaderMap;
use reqwest::multipart::{Form, Part};
use reqwest::{Method, RequestBuilder, StatusCode};
use serde_json::{Value, json};
use url::Url;

use crate::auth::{Credential, advice, without_secret};
use crate::error::Hint;
use crate::fetch::Client;
use crate::http::{FailedAttempt, HTML_DETAIL, Retries, RetryClass, authorized, is_html};
use crate::index::{Index, IndexUrl, SETTINGS_FILE};
use crate::model::{Iri, Location, shell_word, versions_hint};
use crate::{Error, ErrorKind, Result};

const MAX_RESPONSE_SIZE: usize = 1 << 20;
/// The slowest upload speed that the deadline allows for, in bytes per second.
const MIN_UPLOAD_SPEED: u64 = 20_000;

pub(crate) enum ApiCall {
    Get,
    Post(Value),
    /// A POST of `{"token": …}`. If an error response echoes the token, the token is redacted.
    Exchange {
        token: String,
        /// Whether to ask for a token that is valid for more than one upload.
        is_reusable: bool,
    },
    Upload {
        metadata: Value,
        kpar: Bytes,
        signature: Option<String>,
    },
}

pub(crate) struct ApiResponse {
    pub(crate) status: StatusCode,
    pub(crate) body: Value,
    headers: HeaderMap,
    url: Url,
    /// The hint to show if the server rejected the credentials.
    advice: String,
    text: String,
}

impl ApiResponse {
    /// Returns an error that quotes the server's reason. The error has `hint`, unless the status
    /// has a more specific hint.
    pub(crate) fn refusal(&self, what: &str, hint: Hint<'_>) -> Error {
        let forbidden_hint = format!(
            "{}, or ask the index's maintainer for a token with this permission",
            self.advice
        );
        let (kind, hint) = match self.status.as_u16() {
            _ if self.class() == RetryClass::RateLimited => {
                (ErrorKind::Network, Hint::Plain("this is a rate limit; try again later"))
            }
            401 => (ErrorKind::Unauthorized, Hint::Plain(&self.advice)),
            403 => (ErrorKind::Unauthorized, Hint::ToMaintainer(&forbidden_hint)),
            400 | 409 | 413 | 422 => (ErrorKind::Input, hint),
            404 if self.body["error"].is_string() => (ErrorKind::Input, hint),
            404 | 405 => (
                ErrorKind::Network,
                Hint::ToMaintainer(
                    "the server does not support this request; contact the index's maintainer",
                ),
            ),
            _ => (
                ErrorKind::Network,
                Hint::ToMaintainer("try again later, or contact the index's maintainer"),
            ),
        };
        let error = Error::new(kind, format!("{what}: `{}` returned {}", self.url, self.status))
            .with_hint(hint);
        if is_html(self.text.as_bytes()) {
            return error.detail(HTML_DETAIL);
        }
        error.quoting(self.body["error"].as_str().unwrap_or(&self.text))
    }

    /// Like [`Self::refusal`], but also classifies the error for retries.
    pub(crate) fn failure(&self, what: &str, hint: Hint<'_>) -> FailedAttempt {
        FailedAttempt::from_response(self.refusal(what, hint), self.status, &self.headers)
    }

    pub(crate) fn class(&self) -> RetryClass {
        RetryClass::of_response(self.status, &self.headers)
    }

    /// Like [`Self::failure`], but a permanent failure always has `hint` as its only hint.
    pub(crate) fn failure_with_hint(&self, what: &str, hint: &str) -> FailedAttempt {
        let mut failure = self.failure(what, Hint::Plain(hint));
        if failure.class == RetryClass::Permanent {
            failure.error = failure.error.without_hints().hint(hint);
        }
        failure
    }

    /// Returns the text in the body's `field`, or fails if there is none.
    pub(crate) fn required(&self, field: &str) -> Result<String> {
        let text = self.body[field].as_str().filter(|text| !text.is_empty());
        text.map(str::to_owned).ok_or_else(|| {
            Error::new(
                ErrorKind::Network,
                format!("the response from `{}` contains no `{field}`", self.url),
            )
            .hint("try again later, or contact the server's administrator")
        })
    }

    /// Whether the request succeeded. HTML is a failure, because sign-in pages return 200 too.
    pub(crate) fn is_success(&self) -> bool {
        self.status.is_success() && !is_html(self.text.as_bytes())
    }
}

/// The URL of an API route, and the credential to send to it.
pub(crate) struct Endpoint {
    pub(crate) url: Url,
    pub(crate) credential: Option<Credential>,
}

impl Endpoint {
    /// Returns the endpoint for `route`, with the configured token or else the read credential.
    pub(crate) async fn at(index: &Index, route: &str) -> Result<Self> {
        let url = api_url(index, route).await?;
        let credentials = &index.client.http.credentials;
        let credential = credentials.token_for(&url).await?.or(credentials.for_url(&url)?);
        if credential.is_some() {
            return Ok(Self { url, credential });
        }
        let error =
            Error::new(ErrorKind::Unauthorized, format!("there are no credentials for `{url}`"));
        if let Some(hint) = advice::hint_for_unsent(credentials, &url) {
            return Err(error.hint(hint));
        }
        let variables = advice::token_variables_step(&url);
        if is_downgrade(index, &url) {
            return Err(error
                .detail("a login for an `https` index does not apply to an `http` URL")
                .with_hint(Hint::ToMaintainer(
                    "ask the index's maintainer to use `https` in `api_root`",
                ))
                .hint(format!("to send a token without encryption, {variables}")));
        }
        let address = index.url().to_string();
        Err(error.hint(format!("run `kerpin auth login {}`, or {variables}", shell_word(&address))))
    }

    /// Returns an endpoint that takes no credential, and exchanges the secret `what` for a token.
    pub(crate) async fn for_sign_in(index: &Index, route: &str, what: &str) -> Result<Self> {
        let url = api_url(index, route).await?;
        if is_downgrade(index, &url) {
            let message =
                format!("{what} was not sent to `{url}`, because that URL is not `https`");
            return Err(Error::input(message).with_hint(Hint::CONTACT_MAINTAINER));
        }
        Ok(Self { url, credential: None })
    }

    /// Returns the endpoint that reports the owner of a token.
    pub(crate) async fn whoami(index: &Index) -> Result<Self> {
        if api_root(index).await?.is_some() {
            return Self::at(index, "v1/whoami").await;
        }
        let url = index.url();
        let error = Error::input(format!("`{url}` has no API, so it cannot identify a token"))
            .hint("check the URL")
            .hint("to list your credentials, run `kerpin auth status`");
        Err(index.client.add_auth_hint_for_404(error, url.join(SETTINGS_FILE).ok().as_ref()))
    }

    /// Sends a request that is safe to repeat, and retries temporary failures. If the server
    /// rejects the request, the error has the message `what` and the given `hint`.
    pub(crate) async fn call_with_retries(
        &self,
        client: &Client,
        call: &ApiCall,
        what: &str,
        hint: Hint<'_>,
    ) -> Result<ApiResponse> {
        let mut retries = Retries::of_read();
        loop {
            let failure = match self.call(client, call).await {
                Ok(response) if response.is_success() => return Ok(response),
                Ok(response) => response.failure(what, hint),
                Err(failure) => failure,
            };
            retries.wait(failure, &*client.progress).await?;
        }
    }

    pub(crate) async fn call(
        &self,
        client: &Client,
        call: &ApiCall,
    ) -> Result<ApiResponse, FailedAttempt> {
        let Self { url, credential } = self;
        let http = client.online(url).map_err(|_| offline_error(url))?;
        let size = if let ApiCall::Upload { kpar, .. } = call { kpar.len() as u64 } else { 0 };
        let deadline = http.timeout * 2 + Duration::from_secs(size / MIN_UPLOAD_SPEED);
        let sender = http.client_with_deadline(deadline)?;
        let failed = |cause: reqwest::Error| FailedAttempt::transport(url, cause, deadline);
        let method = if matches!(call, ApiCall::Get) { Method::GET } else { Method::POST };
        let request = authorized(&http.credentials, &sender, method, url, credential.as_ref());
        let json = |request: RequestBuilder, body: &Value| {
            request.header("content-type", "application/json").body(body.to_string())
        };
        let request = match call {
            ApiCall::Get => request,
            ApiCall::Post(body) => json(request, body),
            ApiCall::Exchange { token, is_reusable: false } => {
                json(request, &json!({"token": token}))
            }
            ApiCall::Exchange { token, is_reusable: true } => {
                json(request, &json!({"token": token, "reusable": true}))
            }
            ApiCall::Upload { metadata, kpar, signature } => {
                let metadata = Part::text(metadata.to_string())
                    .mime_str("application/json")
                    .map_err(failed)?;
                let kpar = Part::stream_with_length(kpar.clone(), size)
                    .file_name("project.kpar")
                    .mime_str("application/zip")
                    .map_err(failed)?;
                let mut form = Form::new().part("metadata", metadata).part("kpar", kpar);
                if let Some(signature) = signature {
                    form = form.text("signature", signature.clone());
                }
                request.multipart(form)
            }
        };
        let mut response = http.send(request.send(), url, url, deadline).await?;
        client.progress.debug(format_args!("{url} {}", response.status().as_u16()));
        let mut bytes = Vec::new();
        while bytes.len() < MAX_RESPONSE_SIZE
            && let Some(chunk) = response.chunk().await.map_err(failed)?
        {
            bytes.extend(chunk);
        }
        let mut text = String::from_utf8_lossy(&bytes).into_owned();
        if let Some(sent) = credential {
            text = sent.redact_secret(&text);
        }
        if let (ApiCall::Exchange { token, .. }, false) = (call, response.status().is_success()) {
            text = without_secret(&text, token);
        }
        let advice = advice::hint_for_api_refusal(credential.as_ref(), url);
        let body = serde_json::from_str(&text).unwrap_or_default();
        let headers = std::mem::take(response.headers_mut());
        Ok(ApiResponse { status: response.status(), headers, body, url: url.clone(), advice, text })
    }
}

/// Posts an idempotent change to the project `iri`, and returns the body of the response.
///
/// `error_context` is the start of the error message if the request fails.
pub(crate) async fn post_change(
    index: &Index,
    route: &str,
    iri: &Iri,
    body: Value,
    error_context: &str,
) -> Result<Value> {
    let endpoint = Endpoint::at(index, route).await?;
    let hint = versions_hint(iri);
    let call = ApiCall::Post(body);
    let response =
        endpoint.call_with_retries(&index.client, &call, error_context, Hint::Plain(&hint)).await;
    let response = index.with_contact(response).await?;
    index.invalidate_listing(iri).await;
    Ok(response.body)
}

/// API responses are never cached, so the usual offline error would be misleading.
pub(super) fn offline_error(url: &dyn Display) -> Error {
    Error::offline(format!("cannot send a request to `{url}` while offline"))
}

/// Whether `url` is unencrypted, although `index` is reached over `https`.
fn is_downgrade(index: &Index, url: &Url) -> bool {
    url.scheme() == "http" && index.url().prefix().starts_with("https:")
}

/// Returns the root of the index's API, if the index has an API.
pub(super) async fn api_root(index: &Index) -> Result<Option<&IndexUrl>> {
    // A password would let Kerpin read a private index's settings, but the API would reject it.
    index.api_root().await.map_err(|error| error.without_hint(&advice::hint_for_password()))
}

/// Returns the URL of `route`. Fails if the index has no API.
pub(super) async fn api_url(index: &Index, route: &str) -> Result<Url> {
    if let Some(Location::Url(url)) =
        api_root(index).await?.map(|root| root.join(route)).transpose()?
    {
        return Ok(url);
    }
    let url = index.url();
    let error = Error::input(format!(
        "`{url}` is read-only: its `{SETTINGS_FILE}` has no `api_root`"
    ))
    .hint("check the URL")
    .hint(
        "if the index is a directory that you can write to, pass the directory instead of the URL",
    )
    .hint("to accept uploads, serve the index with `kerpin index serve --tokens FILE`");
    Err(index.client.add_auth_hint_for_404(error, url.join(SETTINGS_FILE).ok().as_ref()))
}
