//! Stores tokens with the Secret Service D-Bus API, which GNOME Keyring, KWallet and KeePassXC
//! provide.

use std::collections::HashMap;

use secret_service::{EncryptionType, Error, Item, SecretService};

use super::error::{KeyringError, Outcome, SERVICE};

pub(super) fn read(index: &str, may_prompt: bool) -> Outcome<Vec<u8>> {
    with_service(async |service| Ok(find(service, index, may_prompt).await?.get_secret().await?))
}

pub(super) fn write(index: &str, token: &[u8], may_prompt: bool) -> Outcome<()> {
    with_service(async |service| {
        let collection = service.get_default_collection().await?;
        if collection.is_locked().await? {
            if !may_prompt {
                return Err(KeyringError::Locked);
            }
            collection.unlock().await?;
        }
        let label = format!("Kerpin: {index}");
        collection.create_item(&label, attributes(index), token, true, "text/plain").await?;
        Ok(())
    })
}

pub(super) fn delete(index: &str, may_prompt: bool) -> Outcome<()> {
    with_service(async |service| Ok(find(service, index, may_prompt).await?.delete().await?))
}

/// Runs `work` in a new Tokio runtime. The library's connection needs a runtime, but its blocking
/// API does not start one.
fn with_service<T>(work: impl AsyncFnOnce(&SecretService<'_>) -> Outcome<T>) -> Outcome<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|cause| KeyringError::Failed(cause.to_string()))?.block_on(async {
        let service = SecretService::connect(EncryptionType::Dh).await;
        work(&service.map_err(|_| KeyringError::Absent)?).await
    })
}

fn attributes(index: &str) -> HashMap<&str, &str> {
    HashMap::from([("service", SERVICE), ("username", index)])
}

async fn find<'a>(
    service: &'a SecretService<'a>,
    index: &str,
    may_prompt: bool,
) -> Outcome<Item<'a>> {
    let mut found = service.search_items(attributes(index)).await?;
    match (found.unlocked.pop(), found.locked.pop()) {
        (Some(item), _) => Ok(item),
        (None, Some(item)) if may_prompt => {
            item.unlock().await?;
            Ok(item)
        }
        (None, Some(_)) => Err(KeyringError::Locked),
        (None, None) => Err(KeyringError::NoEntry),
    }
}

impl From<Error> for KeyringError {
    fn from(error: Error) -> Self {
        match error {
            Error::Locked | Error::Prompt | Error::PromptDisconnected => Self::Locked,
            Error::NoResult | Error::Unavailable => Self::Absent,
            other => Self::Failed(other.to_string()),
        }
    }
}
