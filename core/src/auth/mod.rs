//! Which credential goes to which URL, and where logins are kept.

pub(crate) mod credentials;
pub(crate) mod logins;
mod store;

pub(crate) use credentials::{Credential, Secret, from_environment};
pub(crate) use store::Credentials;
