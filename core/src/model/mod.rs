//! Defines the core value types, which are validated on creation. This module does no I/O.

mod constraint;
mod dates;
mod eligibility;
mod git_selection;
mod git_url;
mod hints;
mod iri;
mod license;
mod location;
mod manifest;
mod name_clash;
mod new_version;
mod project;
mod rel_path;
mod selector;
pub(crate) mod standard;
mod summary;
mod text_forms;
pub(crate) mod typed;
mod usage;

pub(crate) use constraint::publishable_version;
pub use constraint::{Constraint, as_range, listed_version};
pub use dates::{Day, Deprecation, Moment};
pub use eligibility::best_release;
pub(crate) use eligibility::{Exclusion, Preference, best_eligible, versions_hint};
pub use git_selection::GitSelection;
pub(crate) use git_selection::{GitReference, ReferenceKind};
pub(crate) use git_url::as_ssh_url;
pub use git_url::{Commit, GitUrl};
pub(crate) use hints::as_argument;
pub use hints::{closest, did_you_mean, shell_word};
pub(crate) use iri::strip_purl_prefix;
pub use iri::{Iri, NAME_RULE, publisher_part};
pub(crate) use iri::{is_iri, url_as_iri};
pub(crate) use license::{LICENSE_SYNTAX, license_expression};
pub use location::Location;
pub use manifest::{
    Checksum, INFO_FILE, META_FILE, Manifest, ProjectDigest, ProjectInfo, ProjectMeta,
};
pub(crate) use name_clash::name_clashes;
pub(crate) use new_version::moved_constraint;
pub use new_version::{NewVersion, version_to_release};
pub use project::{ArchivePin, Project, Release, Source, Status};
pub(crate) use project::{OpenedProject, solver_version};
pub use rel_path::{RelPath, composed};
pub(crate) use selector::VersionSelector;
pub use selector::{LATEST_TAG, tagged};
pub(crate) use summary::short_exports;
pub use summary::{join_names, leading_items, short_form, short_reason, shortened};
pub(crate) use usage::UsageTarget;
pub use usage::{Requirement, Usage};
