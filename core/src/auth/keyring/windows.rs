//! The Credential Manager, which never prompts.

use keyring_core::api::CredentialStoreApi;
use keyring_core::{Entry, Error};
use windows_native_keyring_store::Store;

use super::fault::{KeyringFault, Outcome, SERVICE};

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

impl From<Error> for KeyringFault {
    fn from(error: Error) -> Self {
        match error {
            Error::NoEntry => Self::NoEntry,
            other => Self::Failed(other.to_string()),
        }
    }
}
