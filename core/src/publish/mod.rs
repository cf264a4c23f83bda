//! Modifies an index through its API: uploads, trusted publishing, deprecations and tags.

mod amendment;
mod api;
mod trusted_publishing;
mod upload;

pub use amendment::{Amended, Amendment};
pub(crate) use api::{ApiCall, Endpoint};
pub use trusted_publishing::TrustedPublishing;
pub(crate) use trusted_publishing::Uploader;
pub use upload::Publication;
pub(crate) use upload::Upload;
