//! Which credential goes to which URL, and where logins are kept.

pub(crate) mod advice;
mod credential;
pub(crate) mod keyring;
mod keyring_slot;
pub(crate) mod logins;
pub(crate) mod netrc;
mod store;
mod variables;

pub use credential::Credential;
pub(crate) use credential::{CredentialSource, Secret, without_secret};
pub(crate) use store::Credentials;
pub(crate) use variables::Variables;
