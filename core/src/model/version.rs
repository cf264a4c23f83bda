//! Versions as an index may list them.

use semver::Version;

use crate::{Error, Result};

/// Parses a version as an index may list it.
pub fn listed_version(text: &str) -> Result<Version> {
    let version = Version::parse(text).map_err(|cause| {
        Error::input(format!("the version `{text}` is not semver"))
            .caused_by(cause)
            .hint("write three numbers, such as `1.0.0` or `1.0.0-rc.1`")
    })?;
    match text.split_once('+') {
        Some((bare, _)) => Err(Error::input(format!("the version `{text}` has build metadata"))
            .hint(format!("write `{bare}`"))),
        None => Ok(version),
    }
}
