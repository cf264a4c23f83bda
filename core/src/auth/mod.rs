//! Stores credentials, and selects the credential to send with each request.

pub(crate) mod advice;
mod credential;
pub(crate) mod keyring;
mod keyring_slot;
pub(crate) mod logins;
pub(crate) mod loopback;
pub(crate) mod netrc;
pub(crate) mod pkce;
mod store;
mod variables;

pub use credential::Credential;
pub(crate) use credential::{CredentialSource, Secret, without_secret};
pub(crate) use store::Credentials;
pub(crate) use variables::Variables;
