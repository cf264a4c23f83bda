//! Adds credentials to requests, and handles responses that reject the credentials.

use reqwest::header::{ACCEPT, HeaderMap};
use reqwest::{Method, RequestBuilder};
use url::Url;

use super::connection::Http;
use super::gate::PasswordGate;
use super::pool::Incoming;
use super::retry::{FailedAttempt, RetryClass, refused};
use crate::auth::keyring::Need;
use crate::auth::{Credential, CredentialSource, Credentials, Secret, advice};
use crate::tasks::guard;

/// One GET or HEAD request.
pub(super) struct Read<'a> {
    pub(super) method: &'a Method,
    pub(super) url: &'a Url,
    /// The original URL, before any redirect.
    pub(super) original_url: &'a Url,
    pub(super) headers: HeaderMap,
}

/// Builds a request with `credential`, and the signature of the index root that contains `url`.
pub(crate) fn authorized(
    credentials: &Credentials,
    client: &reqwest::Client,
    method: Method,
    url: &Url,
    credential: Option<&Credential>,
) -> RequestBuilder {
    let mut signed = url.clone();
    for source in credential.into_iter().chain(&credentials.signature_for(url)) {
        if let Secret::Query(secret) = &source.secret {
            let others = signed.query().map(|others| format!("{others}&")).unwrap_or_default();
            signed.set_query(Some(&(others + secret)));
        }
    }
    let request = client.request(method, signed);
    match credential.map(|credential| &credential.secret) {
        Some(Secret::Bearer(token)) => request.bearer_auth(token),
        Some(Secret::Basic { user, password }) => request.basic_auth(user, Some(password)),
        Some(Secret::Query(_)) | None => request,
    }
}

/// Sends `read` with the credentials for its URL.
pub(super) async fn send_read(http: &Http, read: &Read<'_>) -> Result<Incoming, FailedAttempt> {
    let credential = http.credentials.for_read(read.url).await?;
    if let Some(password @ Credential { secret: Secret::Basic { .. }, .. }) = &credential {
        return Box::pin(read_with_password(http, read, password)).await;
    }
    let response = send_with(http, read, credential.as_ref()).await?;
    let need = match response.status().as_u16() {
        _ if credential.is_some() => return Ok(response),
        401 | 403 => Need::Required,
        404 => Need::Optional,
        _ => return Ok(response),
    };
    let Some(token) = http.credentials.read_keyring(read.url, need).await? else {
        return Ok(response);
    };
    response.drain().await;
    Box::pin(send_with(http, read, Some(&token))).await
}

async fn read_with_password(
    http: &Http,
    read: &Read<'_>,
    password: &Credential,
) -> Result<Incoming, FailedAttempt> {
    let key = (password.pattern(), read.url.origin());
    let gate =
        guard(&http.passwords).entry(key).or_insert_with(|| PasswordGate::new().into()).clone();
    // A `.netrc` entry may be an outdated password for another program, and the server may not
    // require a password at all.
    let is_optional = matches!(password.source, CredentialSource::Netrc(_));
    let trial = match gate.enter().await {
        Err(_) if is_optional => return send_with(http, read, None).await,
        entered => entered?,
    };
    let response = send_with(http, read, Some(password)).await.inspect_err(|_| gate.open())?;
    let status = response.status();
    let is_forbidden = status == 403
        && RetryClass::of_response(status, response.headers()) == RetryClass::Permanent;
    let refusal = || refused(read.original_url, status).hint(advice::hint_for_sent(password));
    if trial.is_some() && (status == 401 || (is_forbidden && is_optional)) {
        gate.refuse(&refusal());
    } else if is_forbidden {
        gate.record_ambiguous(&refusal());
    } else if status.is_success() || status == 304 {
        gate.accept();
    } else {
        gate.open();
    }
    drop(trial);
    let may_be_refused = status == 401 || status == 404 || is_forbidden;
    if !is_optional || !may_be_refused || gate.is_accepted() {
        return Ok(response);
    }
    let anonymous = send_with(http, read, None).await?;
    if status == 404 && anonymous.status().is_client_error() {
        return Ok(response);
    }
    gate.refuse(&refusal());
    Ok(anonymous)
}

async fn send_with(
    http: &Http,
    read: &Read<'_>,
    credential: Option<&Credential>,
) -> Result<Incoming, FailedAttempt> {
    let channel = http.channel_for(read.url)?;
    let request =
        authorized(&http.credentials, &channel.client, read.method.clone(), read.url, credential)
            // GitHub's API returns a file's bytes only for its own media type.
            .header(ACCEPT, "application/vnd.github.raw, */*")
            .headers(read.headers.clone());
    let sending = channel.receive(request.send());
    let response = http.send(sending, read.url, read.original_url, http.timeout).await?;
    Ok(Incoming { response, channel })
}
