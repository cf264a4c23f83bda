//! Collects the credentials from all sources, and selects the credential for a URL.

use std::sync::{Arc, Mutex, OnceLock};

use url::Url;

use super::credential::{Credential, CredentialSource};
use super::keyring::Need;
use super::keyring_slot::KeyringSlot;
use super::logins::{self, Login};
use super::netrc;
use super::variables::Variables;
use crate::tasks::guard;
use crate::{Progress, Result};

/// The credentials of a session. The fields list the sources in order of precedence. Environment
/// variables and files are read on first use.
pub(crate) struct Credentials {
    /// The token that `auth login` is checking, or that trusted publishing has obtained.
    preferred: Mutex<Vec<Credential>>,
    pub(super) from_settings: Vec<Credential>,
    variables: OnceLock<Result<Variables>>,
    from_index_urls: Mutex<Vec<Credential>>,
    logins: OnceLock<Result<StoredLogins>>,
    from_netrc: OnceLock<Vec<Credential>>,
    /// The secret query parameters of the root URLs that an index advertises. They are sent in
    /// addition to any credential from the sources above.
    signatures: Mutex<Vec<Credential>>,
    progress: Arc<dyn Progress>,
}

#[derive(Default)]
struct StoredLogins {
    in_file: Vec<Credential>,
    in_keyring: Vec<KeyringSlot>,
}

impl Credentials {
    pub(crate) fn new(from_settings: Vec<Credential>, progress: Arc<dyn Progress>) -> Self {
        Self {
            preferred: Mutex::default(),
            from_settings,
            variables: OnceLock::new(),
            from_index_urls: Mutex::default(),
            logins: OnceLock::new(),
            from_netrc: OnceLock::new(),
            signatures: Mutex::default(),
            progress,
        }
    }

    /// Adds a credential that was embedded in an index URL.
    pub(crate) fn add(&self, credential: Credential) {
        replace(&self.from_index_urls, credential);
    }

    pub(crate) fn add_signature(&self, signature: Credential) {
        replace(&self.signatures, signature);
    }

    /// Gives `login` precedence over all other credentials, so that its token can be checked.
    pub(crate) fn try_login(&self, login: &Login) {
        let source = CredentialSource::NewLogin(login.index.clone());
        let as_new = |credential| Credential { source: source.clone(), ..credential };
        self.prefer(login.credentials().map(as_new).collect());
    }

    /// Gives `credentials` precedence over all other credentials.
    pub(crate) fn prefer(&self, credentials: Vec<Credential>) {
        *guard(&self.preferred) = credentials;
    }

    /// Ignores the environment variables and credential files, so that requests are anonymous.
    pub(crate) fn disable_stored_credentials(&self) {
        let _ = self.variables.set(Ok(Variables::default()));
        let _ = self.logins.set(Ok(StoredLogins::default()));
        let _ = self.from_netrc.set(Vec::new());
    }

    /// Returns the credential for a read of `url`. This method never reads the keyring.
    pub(crate) fn for_url(&self, url: &Url) -> Result<Option<Credential>> {
        if let Some(configured) = self.configured(url, |_| true)? {
            return Ok(Some(configured));
        }
        if let Some(slot) = self.slot_for(url)?
            && slot.error().is_none()
        {
            return Ok(slot.credential(url));
        }
        Ok(most_specific(&self.logins()?.in_file, url, |_| true).or_else(|| self.in_netrc(url)))
    }

    /// Like [`Self::for_url`], but first reads the keyring if the index requires a token.
    pub(crate) async fn for_read(&self, url: &Url) -> Result<Option<Credential>> {
        if self.unread_slot(url)?.is_some_and(|slot| !slot.login.is_open) {
            self.read_keyring(url, Need::Required).await?;
        }
        self.for_url(url)
    }

    /// Returns the token for `url` from the keyring, if the keyring has such a token.
    pub(crate) async fn read_keyring(&self, url: &Url, need: Need) -> Result<Option<Credential>> {
        let Some(slot) = self.slot_for(url)? else { return Ok(None) };
        slot.fetch(need).await;
        Ok(slot.credential(url))
    }

    /// Returns the bearer token for `url`. An API requires a token, even if the pattern of a
    /// password is a more specific match.
    pub(crate) async fn token_for(&self, url: &Url) -> Result<Option<Credential>> {
        if let Some(token) = self.configured(url, Credential::is_bearer)? {
            return Ok(Some(token));
        }
        let from_keyring = self.read_keyring(url, Need::Required).await?;
        Ok(from_keyring.or(most_specific(&self.logins()?.in_file, url, |_| true)))
    }

    pub(crate) fn signature_for(&self, url: &Url) -> Option<Credential> {
        most_specific(&guard(&self.signatures), url, |_| true)
    }

    /// Returns an identifier of the credentials for `url`. The identifier is safe to store in a
    /// cache that other users can read.
    pub(crate) fn cache_identity(&self, url: &Url) -> Result<Option<String>> {
        if self.configured(url, |_| true)?.is_none()
            && let Some(slot) = self.slot_for(url)?
        {
            // The identifier does not depend on the token, so a cache hit never reads the keyring.
            return Ok(slot.error().is_none().then(|| "keyring".to_owned()));
        }
        Ok(self.for_url(url)?.map(|credential| credential.fingerprint()))
    }

    /// Returns the credential for `url` from the sources that take precedence over logins.
    fn configured(&self, url: &Url, filter: fn(&Credential) -> bool) -> Result<Option<Credential>> {
        let explicit = most_specific(&guard(&self.preferred), url, filter)
            .or_else(|| most_specific(&self.from_settings, url, filter));
        if explicit.is_some() {
            return Ok(explicit);
        }
        Ok(most_specific(&self.variables()?.credentials, url, filter)
            .or_else(|| most_specific(&guard(&self.from_index_urls), url, filter)))
    }

    pub(super) fn variables(&self) -> Result<&Variables> {
        self.variables.get_or_init(Variables::read).as_ref().map_err(Clone::clone)
    }

    fn logins(&self) -> Result<&StoredLogins> {
        let read = || {
            let file = logins::read()?;
            Ok(StoredLogins {
                in_file: file.login.iter().flat_map(Login::credentials).collect(),
                in_keyring: file.keyring_login.into_iter().map(KeyringSlot::new).collect(),
            })
        };
        self.logins.get_or_init(read).as_ref().map_err(Clone::clone)
    }

    /// Returns the keyring login for `url`, unless a login in the file is a more specific match.
    pub(super) fn slot_for(&self, url: &Url) -> Result<Option<&KeyringSlot>> {
        let StoredLogins { in_file, in_keyring } = self.logins()?;
        let matching =
            in_keyring.iter().filter_map(|slot| Some((slot.prefix_of(url)?.len(), slot)));
        let Some((length, slot)) = matching.max_by_key(|(length, _)| *length) else {
            return Ok(None);
        };
        let file_login = most_specific(in_file, url, |_| true);
        let is_overridden = file_login
            .is_some_and(|file_login| file_login.pattern().trim_end_matches('*').len() > length);
        Ok((!is_overridden).then_some(slot))
    }

    /// Returns the keyring login that applies to `url`, if its token has not been read yet.
    fn unread_slot(&self, url: &Url) -> Result<Option<&KeyringSlot>> {
        if self.for_url(url)?.is_some() { Ok(None) } else { self.slot_for(url) }
    }

    fn in_netrc(&self, url: &Url) -> Option<Credential> {
        let entries = self.from_netrc.get_or_init(|| netrc::read(&*self.progress));
        entries.iter().find(|entry| entry.scope.covers(url)).cloned()
    }
}

fn most_specific(
    credentials: &[Credential],
    url: &Url,
    filter: fn(&Credential) -> bool,
) -> Option<Credential> {
    let matching =
        credentials.iter().filter(|credential| credential.scope.covers(url) && filter(credential));
    matching.max_by_key(|credential| credential.pattern().len()).cloned()
}

fn replace(known: &Mutex<Vec<Credential>>, credential: Credential) {
    let mut known = guard(known);
    known.retain(|other| other.pattern() != credential.pattern());
    known.push(credential);
}
