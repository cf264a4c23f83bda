//! Every credential that a command has, and which one a URL gets.

use std::sync::{Mutex, OnceLock};

use super::credentials::{Credential, from_environment};
use super::logins::{self, Login};
use crate::Result;
use crate::tasks::guard;

/// The fields are in order of precedence. Variables and files are read on first use.
#[derive(Default)]
pub(crate) struct Credentials {
    /// The token that `auth login` is checking.
    on_trial: Mutex<Vec<Credential>>,
    from_variables: OnceLock<Result<Vec<Credential>>>,
    from_index_urls: Mutex<Vec<Credential>>,
    from_logins: OnceLock<Result<Vec<Credential>>>,
}

impl Credentials {
    /// Takes on a credential that was written into an index's URL.
    pub(crate) fn add(&self, credential: Credential) {
        let mut known = guard(&self.from_index_urls);
        known.retain(|other| other.pattern() != credential.pattern());
        known.push(credential);
    }

    /// Uses `login` before any other credential, in order to check it.
    pub(crate) fn try_login(&self, login: &Login) {
        *guard(&self.on_trial) = login.credentials().collect();
    }

    /// Stands for the credentials that `url` gets, in a cache that others may read.
    pub(crate) fn reader(&self, url: &url::Url) -> Result<Option<String>> {
        Ok(self.for_url(url)?.map(|credential| credential.fingerprint()))
    }

    pub(crate) fn for_url(&self, url: &url::Url) -> Result<Option<Credential>> {
        let narrowest = |credentials: &[Credential]| {
            let covering = credentials.iter().filter(|credential| credential.covers(url));
            covering.max_by_key(|credential| credential.pattern().len()).cloned()
        };
        let variables =
            self.from_variables.get_or_init(from_environment).as_ref().map_err(Clone::clone)?;
        let given = narrowest(&guard(&self.on_trial)).or_else(|| narrowest(variables));
        if let Some(given) = given.or_else(|| narrowest(&guard(&self.from_index_urls))) {
            return Ok(Some(given));
        }
        let read = || Ok(logins::read()?.iter().flat_map(Login::credentials).collect());
        Ok(narrowest(self.from_logins.get_or_init(read).as_ref().map_err(Clone::clone)?))
    }
}
