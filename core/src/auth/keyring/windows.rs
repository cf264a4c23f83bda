//! Stores tokens in the Windows Credential Manager, which never prompts the user.

use keyring_core::api::CredentialStoreApi;
use keyring_core::{Entry, Error};
use windows_native_keyring_store::Store;

use super::error::{KeyringError, Outcome, SERVICE};

pub(super) fn read(index: &str, _may_prompt: bool) -> Outcome<Vec<u8>> {
    Ok(entry(index)?.get_secret()?)
}

pub(super) fn write(index: &str, token: &[u8], _may_prompt: bool) -> Outcome<()> {
    Ok(entry(index)?.set_secret(token)?)
}

pub(super) fn delete(index: &str, _may_prompt: bool) -> Outcome<()> {
    Ok(entry(index)?.delete_credential()?)
}

fn entry(index: &str) -> Result<Entry, Error> {
    Store::new()?.build(SERVICE, index, None)
}

impl From<Error> for KeyringError {
    fn from(error: Error) -> Self {
        match error {
            Error::NoEntry => Self::NoEntry,
            other => Self::Failed(other.to_string()),
        }
    }
}
