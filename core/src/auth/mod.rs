//! Which credential goes to which URL, and where logins are kept.

pub(crate) mod credentials;
pub(crate) mod logins;

pub(crate) use credentials::{Credential, Secret};
pub(crate) use logins::Login;
