//! The Secret Service on the session's D-Bus, as GNOME Keyring, KWallet and KeePassXC offer it.

use std::collections::HashMap;

use secret_service::blocking::{Item, SecretService};
use secret_service::{EncryptionType, Error};

use super::{KeyringFault, Outcome, SERVICE};

pub(super) fn read(index: &str, may_prompt: bool) -> Outcome<Vec<u8>> {
    Ok(find(&connect()?, index, may_prompt)?.get_secret()?)
}

pub(super) fn write(index: &str, token: &[u8], may_prompt: bool) -> Outcome<()> {
    let service = connect()?;
    let collection = service.get_default_collection()?;
    if collection.is_locked()? {
        if !may_prompt {
            return Err(KeyringFault::Locked);
        }
        collection.unlock()?;
    }
    collection.create_item(
        &format!("Kerpin: {index}"),
        attributes(index),
        token,
        true,
        "text/plain",
    )?;
    Ok(())
}

pub(super) fn delete(index: &str, may_prompt: bool) -> Outcome<()> {
    Ok(find(&connect()?, index, may_prompt)?.delete()?)
}

fn connect<'a>() -> Outcome<SecretService<'a>> {
    SecretService::connect(EncryptionType::Dh).map_err(|_| KeyringFault::Absent)
}

fn attributes(index: &str) -> HashMap<&str, &str> {
    HashMap::from([("service", SERVICE), ("username", index)])
}

fn find<'a>(service: &'a SecretService<'a>, index: &str, may_prompt: bool) -> Outcome<Item<'a>> {
    let mut found = service.search_items(attributes(index))?;
    match (found.unlocked.pop(), found.locked.pop()) {
        (Some(item), _) => Ok(item),
        (None, Some(item)) if may_prompt => {
            item.unlock()?;
            Ok(item)
        }
        (None, Some(_)) => Err(KeyringFault::Locked),
        (None, None) => Err(KeyringFault::NoEntry),
    }
}

impl From<Error> for KeyringFault {
    fn from(error: Error) -> Self {
        match error {
            Error::Locked | Error::Prompt | Error::PromptDisconnected => Self::Locked,
            Error::NoResult | Error::Unavailable => Self::Absent,
            other => Self::Failed(other.to_string()),
        }
    }
}
