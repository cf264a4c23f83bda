//! Publishes releases, and changes them through an index's API.
//!
//! A release can never be changed, so every archive takes the same steps, whatever its origin and
//! its index. `ops/publish.rs` runs the steps in this order:
//!
//! 1. `select` finds the archives, and builds them for a workspace.
//! 2. `candidate` validates each archive, and `review` compares it with its project.
//! 3. `index_check` compares the archives with the releases that the index already has, and
//!    `compatibility` compares each model with the previous release. `upload_rules` applies
//!    the further rules that the index's settings require.
//! 4. `delivery` sends the archives in dependency order, and confirms that the index lists them.
//!
//! Only the [`Destination`] differs between a server, a directory and a bucket.

mod amendment;
mod api;
mod candidate;
mod compatibility;
mod delivery;
mod dependencies;
mod destination;
#[cfg(test)]
mod examples;
mod index_check;
mod order;
mod review;
mod select;
mod server;
mod trusted_publishing;
mod upload_rules;
mod verdict;

pub use amendment::{Amended, Amendment, check_reason};
pub(crate) use api::{ApiCall, ApiResponse, Endpoint, post_change};
pub use candidate::Candidate;
pub(crate) use candidate::{Batch, validate_all};
pub(crate) use delivery::Delivery;
pub use delivery::{PublishOptions, Published};
pub use dependencies::{DependencyWarnings, check_dependencies, projects_to_check};
pub use destination::{Destination, IndexedProject, Publication};
pub use review::ReviewOptions;
pub(crate) use review::{Review, Reviewer};
pub(crate) use select::{SelectedArchive, select};
pub use select::{Selection, archives_in};
pub use server::ServerDestination;
pub use trusted_publishing::TrustedPublishing;
pub(crate) use trusted_publishing::{job_setup_hint, reusable_job_token};
pub use upload_rules::{Submission, UploadRule, UploadRules, baseline, list_setting};
pub use verdict::{PendingList, Verdict, is_version_taken};
