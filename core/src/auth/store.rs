//! Every credential that a command has, and which one a URL gets.

use std::sync::{Arc, Mutex, OnceLock};

use url::Url;

use super::credential::Credential;
use super::keyring::Need;
use super::keyring_slot::KeyringSlot;
use super::logins::{self, Login};
use super::netrc;
use super::variables::Variables;
use crate::tasks::guard;
use crate::{Progress, Result};

/// The sources are in order of precedence. Variables and files are read on first use.
pub(crate) struct Credentials {
    /// The token that `auth login` is checking.
    on_trial: Mutex<Vec<Credential>>,
    pub(super) from_settings: Vec<Credential>,
    variables: OnceLock<Result<Variables>>,
    from_index_urls: Mutex<Vec<Credential>>,
    logins: OnceLock<Result<StoredLogins>>,
    from_netrc: OnceLock<Vec<Credential>>,
    /// The secret parameters of roots that an index advertises, which go along with any of the above.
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
            on_trial: Mutex::default(),
            from_settings,
            variables: OnceLock::new(),
            from_index_urls: Mutex::default(),
            logins: OnceLock::new(),
            from_netrc: OnceLock::new(),
            signatures: Mutex::default(),
            progress,
        }
    }

    /// Takes on a credential that was written into an index's URL.
    pub(crate) fn add(&self, credential: Credential) {
        replace(&self.from_index_urls, credential);
    }

    pub(crate) fn add_signature(&self, signature: Credential) {
        replace(&self.signatures, signature);
    }

    /// Uses `login` before any other credential, in order to check it.
    pub(crate) fn try_login(&self, login: &Login) {
        *guard(&self.on_trial) = login.credentials().collect();
    }

    /// Reads no variable and no file from now on, in order to see what a stranger would.
    pub(crate) fn forgo(&self) {
        let _ = self.variables.set(Ok(Variables::default()));
        let _ = self.logins.set(Ok(StoredLogins::default()));
        let _ = self.from_netrc.set(Vec::new());
    }

    /// What a read of `url` is sent with. It never asks the keyring.
    pub(crate) fn for_url(&self, url: &Url) -> Result<Option<Credential>> {
        if let Some(given) = self.given(url, |_| true)? {
            return Ok(Some(given));
        }
        if let Some(slot) = self.slot_for(url)?
            && slot.fault().is_none()
        {
            return Ok(slot.credential(url));
        }
        Ok(narrowest(&self.logins()?.in_file, url, |_| true).or_else(|| self.in_netrc(url)))
    }

    /// The same, with the token from the keyring if the index is known to want it.
    pub(crate) async fn for_read(&self, url: &Url) -> Result<Option<Credential>> {
        if self.unasked_slot(url)?.is_some_and(|slot| !slot.login.is_open) {
            self.ask_keyring(url, Need::Certain).await?;
        }
        self.for_url(url)
    }

    /// The token for `url`, if the keyring has one and it was not sent.
    pub(crate) async fn ask_keyring(&self, url: &Url, need: Need) -> Result<Option<Credential>> {
        let Some(slot) = self.slot_for(url)? else { return Ok(None) };
        slot.fetch(need).await;
        Ok(slot.credential(url))
    }

    /// The bearer token for `url`, which an API wants even where a password matches better.
    pub(crate) async fn token_for(&self, url: &Url) -> Result<Option<Credential>> {
        if let Some(token) = self.given(url, Credential::is_bearer)? {
            return Ok(Some(token));
        }
        let from_keyring = self.ask_keyring(url, Need::Certain).await?;
        Ok(from_keyring.or(narrowest(&self.logins()?.in_file, url, |_| true)))
    }

    pub(crate) fn signature_for(&self, url: &Url) -> Option<Credential> {
        narrowest(&guard(&self.signatures), url, |_| true)
    }

    /// Stands for the credentials that `url` gets, in a cache that others may read.
    pub(crate) fn reader(&self, url: &Url) -> Result<Option<String>> {
        if self.given(url, |_| true)?.is_none()
            && let Some(slot) = self.slot_for(url)?
        {
            // The same before and after the keyring is asked, so that a fresh answer needs no token.
            return Ok(slot.fault().is_none().then(|| "keyring".to_owned()));
        }
        Ok(self.for_url(url)?.map(|credential| credential.fingerprint()))
    }

    /// From the sources that outrank logins.
    fn given(&self, url: &Url, is_wanted: fn(&Credential) -> bool) -> Result<Option<Credential>> {
        let explicit = narrowest(&guard(&self.on_trial), url, is_wanted)
            .or_else(|| narrowest(&self.from_settings, url, is_wanted));
        if explicit.is_some() {
            return Ok(explicit);
        }
        Ok(narrowest(&self.variables()?.credentials, url, is_wanted)
            .or_else(|| narrowest(&guard(&self.from_index_urls), url, is_wanted)))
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

    /// The login in the keyring that is for `url`, unless one in the file is narrower.
    pub(super) fn slot_for(&self, url: &Url) -> Result<Option<&KeyringSlot>> {
        let StoredLogins { in_file, in_keyring } = self.logins()?;
        let covering =
            in_keyring.iter().filter_map(|slot| Some((slot.prefix_of(url)?.len(), slot)));
        let Some((length, slot)) = covering.max_by_key(|(length, _)| *length) else {
            return Ok(None);
        };
        let rival = narrowest(in_file, url, |_| true);
        let is_outdone =
            rival.is_some_and(|rival| rival.pattern().trim_end_matches('*').len() > length);
        Ok((!is_outdone).then_some(slot))
    }

    /// The slot that would answer for `url`, if it holds no token yet.
    fn unasked_slot(&self, url: &Url) -> Result<Option<&KeyringSlot>> {
        if self.for_url(url)?.is_some() { Ok(None) } else { self.slot_for(url) }
    }

    fn in_netrc(&self, url: &Url) -> Option<Credential> {
        let entries = self.from_netrc.get_or_init(|| netrc::read(&*self.progress));
        entries.iter().find(|entry| entry.scope.covers(url)).cloned()
    }
}

fn narrowest(
    credentials: &[Credential],
    url: &Url,
    is_wanted: fn(&Credential) -> bool,
) -> Option<Credential> {
    let covering = credentials
        .iter()
        .filter(|credential| credential.scope.covers(url) && is_wanted(credential));
    covering.max_by_key(|credential| credential.pattern().len()).cloned()
}

fn replace(known: &Mutex<Vec<Credential>>, credential: Credential) {
    let mut known = guard(known);
    known.retain(|other| other.pattern() != credential.pattern());
    known.push(credential);
}
