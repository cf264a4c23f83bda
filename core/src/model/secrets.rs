//! Keeping secrets out of values that are written to files.

use crate::redaction::{holds_secret, redact};
use crate::{Error, Result};

/// Refuses a URL that would carry a secret into files that get committed.
pub(super) fn refuse_secrets(text: &str) -> Result<()> {
    if !holds_secret(text) {
        return Ok(());
    }
    Err(Error::input(format!(
        "`{}` holds credentials, which would end up in the lockfile",
        redact(text)
    ))
    .hint(
        "take them out of the URL, and set `SYSAND_CRED_<NAME>` variables (for git, use a \
             credential helper)",
    ))
}
