//! Enforces the signatures that `[[signer]]` requires, and stores them in the environment.
//!
//! Only the `env` module writes a release's files to disk, and it applies the policy first.

mod policy;
mod record;
mod requirement;
mod store;

pub(crate) use policy::required_signers;
pub(crate) use record::SignedRelease;
pub(crate) use store::{SIGNATURES_FILE, Signatures};
