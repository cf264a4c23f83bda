//! Creates random secrets, and the PKCE challenge (RFC 7636) that proves who started a sign-in.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

use crate::{Error, ErrorKind, Result};

/// Returns `BYTES` random bytes from the operating system, as hexadecimal digits.
pub fn random_secret<const BYTES: usize>() -> Result<String> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|cause| {
        Error::new(ErrorKind::Io, "could not get random bytes from the operating system")
            .caused_by(cause)
            .hint("try again")
    })?;
    Ok(hex::encode(bytes))
}

/// Returns the `S256` challenge for `verifier`.
pub fn pkce_challenge(verifier: &str) -> String {
    URL_SAFE_NO_PAD.encode(Sha256::digest(verifier))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_challenge_matches_the_example_in_the_standard() {
        assert_eq!(
            super::pkce_challenge("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"),
            "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
        );
    }
}
