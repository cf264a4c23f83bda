//! Creates the secrets of tokens and sessions, and hides them in messages.

use kerpin_core::Result;
use kerpin_core::internal::auth::random_secret;

/// The start of every token, which lets people and secret scanners recognize a token.
pub(super) const TOKEN_MARKER: &str = "kerpin_";
/// The length of the stored prefix that identifies a token. The rest of the token is at least
/// 160 random bits, so a plain SHA-256 digest needs no salt or key stretching.
pub(super) const PREFIX_LENGTH: usize = TOKEN_MARKER.len() + 8;

/// Returns a new secret with `BYTES` random bytes, and the secret's prefix.
pub(super) fn new_secret<const BYTES: usize>() -> Result<(String, String)> {
    let secret = format!("{TOKEN_MARKER}{}", random_secret::<BYTES>()?);
    let prefix = secret[..PREFIX_LENGTH].to_owned();
    Ok((secret, prefix))
}

/// Shortens every token in `text` to its prefix. A client may send a token in the wrong field.
pub(crate) fn without_tokens(text: &str) -> String {
    let mut parts = text.split(TOKEN_MARKER);
    let mut result = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let rest = part.trim_start_matches(|it: char| it.is_ascii_hexdigit());
        let digits = (part.len() - rest.len()).min(PREFIX_LENGTH - TOKEN_MARKER.len());
        result += &format!("{TOKEN_MARKER}{}{rest}", &part[..digits]);
    }
    result
}
