//! A login whose token is fetched from the keyring when a request first needs it.

use tokio::sync::OnceCell;
use url::Url;

use super::credential::{Credential, CredentialSource, Secret};
use super::keyring::{self, KeyringFault, Need};
use super::logins::KeyringLogin;
use crate::tasks::blocking;

pub(super) struct KeyringSlot {
    pub(super) login: KeyringLogin,
    /// What came of asking for each kind of [`Need`]; neither is asked twice.
    possibly: OnceCell<Result<String, KeyringFault>>,
    certainly: OnceCell<Result<String, KeyringFault>>,
}

impl KeyringSlot {
    pub(super) fn new(login: KeyringLogin) -> Self {
        Self { login, possibly: OnceCell::new(), certainly: OnceCell::new() }
    }

    /// The longest of its prefixes that `url` starts with.
    pub(super) fn prefix_of(&self, url: &Url) -> Option<&String> {
        let prefixes = self.login.prefixes.iter();
        prefixes
            .filter(|prefix| url.as_str().starts_with(*prefix))
            .max_by_key(|prefix| prefix.len())
    }

    pub(super) async fn fetch(&self, need: Need) {
        if self.outcome().is_some_and(Result::is_ok) {
            return;
        }
        let cell = if need == Need::Certain { &self.certainly } else { &self.possibly };
        let read = || async {
            let index = self.login.index.clone();
            let outcome = blocking(move || Ok(keyring::read(&index, need))).await;
            outcome.unwrap_or(Err(KeyringFault::Silent))
        };
        cell.get_or_init(read).await;
    }

    /// `None` until the token has been fetched.
    pub(super) fn credential(&self, url: &Url) -> Option<Credential> {
        let secret = Secret::Bearer(self.outcome()?.as_ref().ok()?.clone());
        Some(Credential::under(self.prefix_of(url)?.clone(), secret, CredentialSource::Login))
    }

    pub(super) fn fault(&self) -> Option<&KeyringFault> {
        self.outcome()?.as_ref().err()
    }

    fn outcome(&self) -> Option<&Result<String, KeyringFault>> {
        self.certainly.get().or(self.possibly.get())
    }
}
