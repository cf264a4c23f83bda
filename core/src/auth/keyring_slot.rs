//! Reads a login's token from the keyring when a request first needs the token.

use tokio::sync::OnceCell;
use url::Url;

use super::credential::{Credential, CredentialSource, Secret};
use super::keyring::{self, KeyringError, Need};
use super::logins::KeyringLogin;
use crate::tasks::blocking;

pub(super) struct KeyringSlot {
    pub(super) login: KeyringLogin,
    /// The result of reading the keyring for each kind of [`Need`]. Each read happens at most once.
    optional_read: OnceCell<Result<String, KeyringError>>,
    required_read: OnceCell<Result<String, KeyringError>>,
}

impl KeyringSlot {
    pub(super) fn new(login: KeyringLogin) -> Self {
        Self { login, optional_read: OnceCell::new(), required_read: OnceCell::new() }
    }

    /// Returns the login's longest URL prefix that matches `url`.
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
        let cell = if need == Need::Required { &self.required_read } else { &self.optional_read };
        let read = || async {
            let index = self.login.index.clone();
            let outcome = blocking(move || Ok(keyring::read(&index, need))).await;
            outcome.unwrap_or(Err(KeyringError::TimedOut))
        };
        cell.get_or_init(read).await;
    }

    /// Returns the credential for `url`, or `None` if the token has not been read yet.
    pub(super) fn credential(&self, url: &Url) -> Option<Credential> {
        let secret = Secret::Bearer(self.outcome()?.as_ref().ok()?.clone());
        Some(Credential::under(
            self.prefix_of(url)?.clone(),
            secret,
            CredentialSource::Login(self.login.index.clone()),
        ))
    }

    pub(super) fn error(&self) -> Option<&KeyringError> {
        self.outcome()?.as_ref().err()
    }

    fn outcome(&self) -> Option<&Result<String, KeyringError>> {
        self.required_read.get().or(self.optional_read.get())
    }
}
