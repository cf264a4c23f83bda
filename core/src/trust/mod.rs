//! Requiring the signatures that `[[signer]]` asks for, and keeping them beside what is installed.
//!
//! Only `env` writes a release's files to disk, and it applies the policy before it writes.

mod demand;
mod evidence;
mod kept;
mod policy;

pub(crate) use evidence::SignedRelease;
pub(crate) use kept::{SIGNATURES_FILE, Signatures};
pub(crate) use policy::required_signers;
