//! Implements the `auth` commands, which check, store and remove the token for an index.

use std::path::PathBuf;

use serde_json::Value;

use crate::auth::keyring::{self, KeyringError};
use crate::auth::logins::{self, KeyringLogin, Login};
use crate::auth::{CredentialSource, Variables, advice, netrc};
use crate::error::Hint;
use crate::fetch::Client;
use crate::http::HTML_DETAIL;
use crate::index::{Index, IndexOptions, IndexUrl, ReadEnvironment, Refresh};
use crate::publish::{ApiCall, Endpoint};
use crate::redaction::redact_address;
use crate::settings::CacheMode;
use crate::tasks::blocking;
use crate::{Error, ErrorKind, Progress, Result, Session, Silent};

/// The owner and details of a token, as reported by an index.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Identity {
    /// The user or service that the token belongs to.
    pub subject: String,
    /// The token's name.
    pub token_name: Option<String>,
    /// The token's first characters, which are not secret.
    pub token_prefix: Option<String>,
    /// When the token expires, in the index's own format.
    pub expires_at: Option<String>,
    /// The environment variable or command that the token came from.
    pub origin: String,
}

/// Returns the normalized URL of the index at `address`, or of the default index if `address` is
/// `None`. Logins are stored under this URL. Fails if the index is a local directory.
pub fn login_target(session: &Session, address: Option<&str>) -> Result<String> {
    target(session, address).map(|url| url.to_string())
}

pub(super) fn target(session: &Session, address: Option<&str>) -> Result<IndexUrl> {
    let url = match address {
        Some(address) => Some(IndexUrl::parse(address, session.directory())?),
        None => session.config(session.find_workspace()?.as_ref())?.default_index,
    };
    url.filter(|url| url.directory().is_none()).ok_or_else(|| {
        Error::input("only an index on the web accepts a token")
            .hint("pass the index's URL, starting with `https://`")
    })
}

/// The options of [`login_with`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LoginOptions {
    /// Whether to store the token in the credentials file, even if the system has a keyring.
    pub no_keyring: bool,
}

/// Like [`login_with`], but always stores the token in the credentials file.
#[deprecated(note = "use `login_with`")]
pub async fn login(
    session: &Session,
    address: Option<&str>,
    token: &str,
) -> Result<Option<Identity>> {
    login_with(session, address, token, &LoginOptions { no_keyring: true }).await
}

/// Checks `token` with the index, and then stores the token. Returns the token's identity, if the
/// index has an API.
pub async fn login_with(
    session: &Session,
    address: Option<&str>,
    token: &str,
    options: &LoginOptions,
) -> Result<Option<Identity>> {
    let url = target(session, address)?;
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::input(
            "the token is empty, or contains spaces or other invalid characters",
        )
        .hint("enter only the token, without a prefix such as `Bearer`"));
    }
    let checked = check(session, &url, token).await;
    let CheckedLogin { login, identity, is_open } =
        checked.map_err(|error| login_error(error, &url))?;
    let (progress, options) = (session.client.progress.clone(), options.clone());
    blocking(move || save(&*progress, login, is_open, &options)).await?;
    Ok(identity)
}

/// Adds the outcome of the login to an `error` from checking its token.
fn login_error(error: Error, url: &IndexUrl) -> Error {
    // The hint shows that the failed request had the new token. An HTML page may come from a proxy.
    let hint = advice::hint_for_new_token(&url.to_string());
    let is_rejected = *error.kind() == ErrorKind::Unauthorized
        && error.hints().iter().any(|step| step.contains(&hint))
        && !error.details().iter().any(|line| line == HTML_DETAIL);
    error.context(if is_rejected {
        format!("`{url}` rejected the token that you entered, so the token was not saved")
    } else {
        format!("the token for `{url}` was not saved")
    })
}

fn save(
    progress: &dyn Progress,
    login: Login,
    is_open: bool,
    options: &LoginOptions,
) -> Result<()> {
    let was_in_keyring = logins::read()?.is_in_keyring(&login.index);
    let is_in_keyring = !options.no_keyring && put_in_keyring(progress, &login);
    if was_in_keyring && !is_in_keyring {
        delete_from_keyring(progress, &login.index);
    }
    logins::update(progress, |file| {
        file.remove(&login.index);
        if is_in_keyring {
            file.keyring_login.push(KeyringLogin {
                index: login.index,
                prefixes: login.prefixes,
                is_open,
            });
        } else {
            file.login.push(login);
        }
    })
}

struct CheckedLogin {
    login: Login,
    identity: Option<Identity>,
    /// Whether the index allows anonymous reads.
    is_open: bool,
}

async fn check(session: &Session, url: &IndexUrl, token: &str) -> Result<CheckedLogin> {
    let mut network = session.settings.network.clone();
    network.cache = CacheMode::Off;
    let client = Client::new(&network, session.client.progress.clone());
    let mut login =
        Login { index: url.to_string(), prefixes: vec![url.prefix()], token: token.to_owned() };
    client.http.credentials.try_login(&login);

    let index = Index::new(url.clone(), client.clone(), IndexOptions::default());
    let api_root = index.api_root().await?;
    let advertised =
        [api_root, Some(index.root().await?)].into_iter().flatten().map(IndexUrl::prefix);
    // An https index must not be able to make Kerpin send its token over unencrypted http.
    login.prefixes.extend(advertised.filter(|prefix| {
        !prefix.starts_with(&url.prefix())
            && (prefix.starts_with("https:") || url.prefix().starts_with("http:"))
    }));
    client.http.credentials.try_login(&login);
    let mut identity = None;
    if api_root.is_some() {
        identity = Some(identify(&client, &Endpoint::whoami(&index).await?).await?);
    } else {
        index.iris().await?;
    }

    let is_open = open_anonymously(session, url).has_project_list().await;
    if is_open && identity.is_none() {
        session.progress().warning(&format!(
            "could not verify the token, because `{url}` has no API and allows anonymous reads"
        ));
    }
    Ok(CheckedLogin { login, identity, is_open })
}

/// Opens the index without the cache, and without any stored credentials.
pub(super) fn open_anonymously(session: &Session, url: &IndexUrl) -> Index {
    let mut network = session.settings.network.clone();
    network.cache = CacheMode::Off;
    network.credentials.clear();
    let client = Client::new(&network, session.client.progress.clone());
    client.http.credentials.disable_stored_credentials();
    Index::new(url.clone(), client, IndexOptions::default())
}

/// Stores the token in the keyring, and returns whether that succeeded.
fn put_in_keyring(progress: &dyn Progress, login: &Login) -> bool {
    match keyring::write(&login.index, &login.token) {
        Ok(()) => return true,
        Err(KeyringError::Absent) => {}
        Err(error) => progress
            .warning(&format!("storing the token in a file, because the system's keyring {error}")),
    }
    false
}

fn delete_from_keyring(progress: &dyn Progress, index: &str) {
    if let Err(error) = keyring::delete(index) {
        progress.warning(&format!(
            "the old token for `{index}` is no longer used, but is still in the system's keyring, which {error}"
        ));
    }
}

/// Removes the stored token for an index, and returns whether a token was stored.
pub fn logout(session: &Session, address: Option<&str>) -> Result<bool> {
    let index = login_target(session, address)?;
    let file = logins::read()?;
    if file.is_in_keyring(&index) {
        delete_from_keyring(session.progress(), &index);
    } else if file.login.iter().all(|login| login.index != index) {
        return Ok(false);
    }
    logins::update(session.progress(), |file| file.remove(&index))?;
    Ok(true)
}

/// Queries the index for the owner of the configured credentials.
pub async fn whoami(session: &Session, address: Option<&str>) -> Result<Identity> {
    let index = session.open_index(&target(session, address)?, Refresh::Everything);
    index.with_contact(identify(&session.client, &Endpoint::whoami(&index).await?).await).await
}

async fn identify(client: &Client, endpoint: &Endpoint) -> Result<Identity> {
    let what = "could not verify the token";
    let hint = Hint::ToMaintainer("ask the index's maintainer for a new token");
    let response = endpoint.call_with_retries(client, &ApiCall::Get, what, hint).await?;
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let (subject, token) = (&response.body["subject"], &response.body["token"]);
    let missing_subject = || {
        Error::new(
            ErrorKind::Network,
            format!("the response from `{}` does not name the token's owner", endpoint.url),
        )
        .hint("check that the URL is an index")
    };
    Ok(Identity {
        subject: text(&subject["name"]).ok_or_else(missing_subject)?,
        token_name: text(&token["name"]),
        token_prefix: text(&token["prefix"]),
        expires_at: text(&token["expires_at"]),
        origin: endpoint
            .credential
            .as_ref()
            .map(|sent| sent.source.to_string())
            .unwrap_or_default(),
    })
}

/// The configured credentials, without their secrets.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AuthStatus {
    /// The name and URL pattern of each `SYSAND_CRED_*` environment variable. These variables take
    /// precedence over logins.
    pub variables: Vec<(String, String)>,
    /// The indexes that have a stored token.
    pub logins: Vec<String>,
    /// The path of the credentials file, if the user has a home directory.
    pub file: Option<PathBuf>,
    /// The entries of `logins` whose token is in the system's keyring instead of `file`.
    pub in_keyring: Vec<String>,
    /// The path of the `.netrc` file, paired with each host that has a password in it. These
    /// passwords have the lowest precedence.
    pub netrc: Vec<(PathBuf, String)>,
}

/// Lists the configured credentials, without their secrets. This function sends no requests.
pub fn auth_status() -> Result<AuthStatus> {
    let file = logins::read()?;
    let in_keyring: Vec<_> = file.keyring_login.into_iter().map(|login| login.index).collect();
    let logins =
        file.login.into_iter().map(|login| login.index).chain(in_keyring.clone()).collect();
    let mut status = AuthStatus {
        variables: Vec::new(),
        logins,
        file: logins::path(),
        in_keyring,
        netrc: Vec::new(),
    };
    for credential in Variables::read()?.credentials.into_iter().chain(netrc::read(&Silent)) {
        let pattern = redact_address(&credential.pattern());
        match credential.source {
            CredentialSource::Variable(name) => status.variables.push((name, pattern)),
            CredentialSource::Netrc(path) => status.netrc.push((path, pattern)),
            _ => {}
        }
    }
    Ok(status)
}
