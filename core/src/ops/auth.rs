//! `auth`: keeping a token for an index.

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value;

use crate::auth::{Credential, from_environment, logins};
use crate::fetch::Client;
use crate::index::{ApiCall, Index, IndexOptions, IndexUrl, ReadEnvironment, Refresh};
use crate::model::Location;
use crate::model::secrets::redact_address;
use crate::settings::CacheMode;
use crate::tasks::blocking;
use crate::{Error, ErrorKind, Result, Session};

/// Who an index takes a token to be.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Identity {
    /// The user or service that the token belongs to.
    pub subject: String,
    /// The name that the token was given.
    pub token_name: Option<String>,
    /// The token's first characters, which are no secret.
    pub token_prefix: Option<String>,
    /// When it expires, as the index words it.
    pub expires_at: Option<String>,
    /// The variable or command that the token came from.
    pub origin: String,
}

/// The web index at `address`, or else the default one, as it is shown and stored.
pub fn login_target(session: &Session, address: Option<&str>) -> Result<String> {
    target(session, address).map(|url| url.to_string())
}

fn target(session: &Session, address: Option<&str>) -> Result<IndexUrl> {
    let url = match address {
        Some(address) => Some(IndexUrl::parse(address, session.directory())?),
        None => session.config(session.find_workspace()?.as_ref())?.default_index,
    };
    url.filter(|url| url.folder().is_none()).ok_or_else(|| {
        Error::input("only an index on the web takes a token")
            .hint("give its URL, starting with `https://`")
    })
}

/// Checks `token` with the index and then stores it. Gives its identity, if the index has an API.
pub async fn login(
    session: &Session,
    address: Option<&str>,
    token: &str,
) -> Result<Option<Identity>> {
    let url = target(session, address)?;
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::input(
            "the token is empty, or has spaces or characters that no token has",
        )
        .hint("paste the token alone"));
    }
    let mut network = session.settings.network.clone();
    network.cache = CacheMode::Off;
    let open =
        |client: &Arc<Client>| Index::new(url.clone(), client.clone(), IndexOptions::default());
    let client = Client::new(&network, session.client.progress.clone());
    let mut login = logins::Login {
        index: url.to_string(),
        prefixes: vec![url.prefix()],
        token: token.to_owned(),
    };
    client.http.credentials.try_login(&login);
    let refused = |error: Error| error.context(format!("the token for `{url}` was not saved"));

    let index = open(&client);
    let api_root = index.api_root().await.map_err(refused)?;
    let advertised =
        [api_root, Some(index.root().await?)].into_iter().flatten().map(IndexUrl::prefix);
    // A token that was given for https must not be sent in the clear on the index's word.
    login.prefixes.extend(advertised.filter(|prefix| {
        !prefix.starts_with(&url.prefix())
            && (prefix.starts_with("https:") || url.prefix().starts_with("http:"))
    }));
    client.http.credentials.try_login(&login);
    let identity = match api_root.map(|root| root.join("v1/whoami")).transpose()? {
        Some(Location::Url(endpoint)) => Some(identify(&client, &endpoint).await.map_err(refused)?),
        _ => {
            index.iris().await.map_err(refused)?;
            let stranger = Client::new(&network, session.client.progress.clone());
            if open(&stranger).iris().await.is_ok() {
                session.progress().warning(&format!(
                    "`{url}` has no API and can be read without this token, so nothing shows that \
                     the token is right"
                ));
            }
            None
        }
    };
    let progress = session.client.progress.clone();
    let replace = move |logins: &mut Vec<logins::Login>| {
        logins.retain(|other| other.index != login.index);
        logins.push(login);
    };
    blocking(move || logins::update(&*progress, replace)).await?;
    Ok(identity)
}

/// Forgets the token of an index, and says whether there was one.
pub fn logout(session: &Session, address: Option<&str>) -> Result<bool> {
    let index = login_target(session, address)?;
    if logins::read()?.iter().all(|login| login.index != index) {
        return Ok(false);
    }
    logins::update(session.progress(), |logins| logins.retain(|login| login.index != index))
        .map(|()| true)
}

/// Asks the index who the credentials in use belong to.
pub async fn whoami(session: &Session, address: Option<&str>) -> Result<Identity> {
    let index = session.open_index(&target(session, address)?, Refresh::Everything);
    identify(&session.client, &index.endpoint("v1/whoami").await?).await
}

async fn identify(client: &Client, endpoint: &url::Url) -> Result<Identity> {
    let what = "the index does not accept the token";
    let hint = "ask whoever runs the index for a new one";
    let response = client.call_until_answered(endpoint, &ApiCall::Get, what, hint).await?;
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let (subject, token) = (&response.body["subject"], &response.body["token"]);
    let nameless = || {
        Error::new(ErrorKind::Network, format!("`{endpoint}` did not say who the token belongs to"))
            .hint("check that the URL is an index")
    };
    Ok(Identity {
        subject: text(&subject["name"]).ok_or_else(nameless)?,
        token_name: text(&token["name"]),
        token_prefix: text(&token["prefix"]),
        expires_at: text(&token["expires_at"]),
        origin: client.credential_origin(endpoint)?.unwrap_or_default(),
    })
}

/// The credentials that are set, without their secrets.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AuthStatus {
    /// Each `SYSAND_CRED_*` name with its pattern. These win over logins.
    pub variables: Vec<(String, String)>,
    /// The indexes that have a stored token.
    pub logins: Vec<String>,
    /// Where logins are kept, if the user has a home folder.
    pub file: Option<PathBuf>,
}

/// Lists the logins and credential variables, with no secret and no request.
pub fn auth_status() -> Result<AuthStatus> {
    let variable = |credential: &Credential| {
        (credential.origin.trim_matches('`').to_owned(), redact_address(&credential.pattern()))
    };
    Ok(AuthStatus {
        variables: from_environment()?.iter().map(variable).collect(),
        logins: logins::read()?.into_iter().map(|login| login.index).collect(),
        file: logins::path(),
    })
}
