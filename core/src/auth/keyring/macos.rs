//! Stores tokens in the macOS Keychain.

use security_framework::base::Error;
use security_framework::os::macos::keychain::SecKeychain;
use security_framework::passwords::{
    delete_generic_password, get_generic_password, set_generic_password,
};

use super::error::{KeyringError, Outcome, SERVICE};

const ITEM_NOT_FOUND: i32 = -25300;
const INTERACTION_NOT_ALLOWED: i32 = -25308;
const AUTHORIZATION_FAILED: i32 = -25293;
const CANCELLED: i32 = -128;

pub(super) fn read(index: &str, may_prompt: bool) -> Outcome<Vec<u8>> {
    with_prompts(may_prompt, || get_generic_password(SERVICE, index))
}

pub(super) fn write(index: &str, token: &[u8], may_prompt: bool) -> Outcome<()> {
    with_prompts(may_prompt, || set_generic_password(SERVICE, index, token))
}

pub(super) fn delete(index: &str, may_prompt: bool) -> Outcome<()> {
    with_prompts(may_prompt, || delete_generic_password(SERVICE, index))
}

fn with_prompts<T>(may_prompt: bool, work: impl FnOnce() -> Result<T, Error>) -> Outcome<T> {
    let _no_prompts = (!may_prompt).then(SecKeychain::disable_user_interaction);
    work().map_err(|error| match error.code() {
        ITEM_NOT_FOUND => KeyringError::NoEntry,
        INTERACTION_NOT_ALLOWED | AUTHORIZATION_FAILED | CANCELLED => KeyringError::Locked,
        _ => KeyringError::Failed(error.to_string()),
    })
}
