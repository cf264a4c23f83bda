//! Defines the changes that can be made to published releases: deprecations and tags.

use semver::Version;
use serde::Deserialize;

use crate::model::{Constraint, Deprecation, LATEST_TAG, VersionSelector};
use crate::{Error, Result, limits};

/// Rejects a reason for a yank, a removal or a deprecation that is too long.
pub fn check_reason(reason: Option<&str>) -> Result<()> {
    let hint = "shorten the reason, and link to a page with the details";
    let length = reason.map_or(0, |reason| reason.chars().count());
    limits::REASON
        .check_field(length, hint)
        .map_err(|error| error.context("the reason is too long"))
}

/// A change to the deprecations or tags of one project.
pub enum Amendment {
    /// Deprecates releases.
    Deprecate {
        /// The releases to change.
        versions: Constraint,
        /// The deprecation to set. `None` removes the deprecation.
        deprecation: Option<Deprecation>,
    },
    /// Sets or moves a tag.
    Tag {
        /// The tag's name.
        name: String,
        /// The version to tag. `None` deletes the tag.
        version: Option<Version>,
    },
}

/// The result of a change to a project's releases.
#[derive(Debug, Deserialize)]
pub struct Amended {
    /// The releases that the change applies to, newest first.
    pub versions: Vec<Version>,
    /// Whether the request changed the index.
    pub changed: bool,
}

impl Amendment {
    /// Rejects an amendment that no index would accept.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Tag { name, .. } if name.eq_ignore_ascii_case(LATEST_TAG) => {
                Err(Error::input(format!(
                    "`{LATEST_TAG}` always names the newest available release, and cannot be set"
                ))
                .hint("choose another name, such as `approved`"))
            }
            Self::Tag { name, .. } => match name.parse() {
                Ok(VersionSelector::Tag(_)) => Ok(()),
                Ok(VersionSelector::Constraint(_)) => Err(Error::input(format!(
                    "`{name}` cannot be a tag, because it is a version constraint"
                ))
                .hint("choose a word, such as `approved` or `v1-lts`")),
                Err(_) => Err(Error::input(format!("`{name}` cannot be a tag")).hint(
                    "use up to 64 letters, digits, `-`, `.` and `_`, starting with a letter",
                )),
            },
            Self::Deprecate { deprecation, .. } => {
                check_reason(deprecation.as_ref().and_then(|it| it.reason.as_deref()))
            }
        }
    }
}
