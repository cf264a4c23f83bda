//! Modifies an index through its API: uploads, trusted publishing, deprecations and tags.

mod amendment;
mod api;
mod dependencies;
#[cfg(test)]
mod examples;
mod trusted_publishing;
mod upload;
mod verdict;

pub use amendment::{Amended, Amendment};
pub(crate) use api::{ApiCall, Endpoint};
pub use dependencies::{DependencyWarnings, check_dependencies, projects_to_check};
pub use trusted_publishing::TrustedPublishing;
pub(crate) use trusted_publishing::Uploader;
pub use upload::Publication;
pub(crate) use upload::Upload;
pub use verdict::{PendingList, Verdict, is_version_taken};
