//! Finds the source for an IRI: a member, override, path, standard library, index, URL or git
//! repository.

mod indexes;
mod local;
mod locked_project;
mod mirrors;
mod missing;
mod new_project;
mod pin_search;
mod pins;
mod provider;
mod selection;
mod standing;
#[cfg(test)]
mod tests;

pub(crate) use indexes::{Indexes, ListedProject};
pub(crate) use local::{LocalProjects, LocalSource};
pub(crate) use locked_project::list_project;
pub(crate) use mirrors::{PinMatch, compare_in_index, with_lockfile_indexes};
pub(crate) use missing::{MAX_HINTED_PROJECTS, explain_missing};
pub(crate) use new_project::indexes_in_order;
pub(crate) use pin_search::{MissingReason, PinSearch};
pub(crate) use pins::{
    IndexMobility, IndexMoves, Pin, PinOrigin, PinnedFiles, Pins, switch_command,
};
pub(crate) use provider::{LockedFacts, Sources};
pub(crate) use selection::{IndexRelation, LookupResult, Place, SourceRule, Step};
pub(crate) use standing::{Standing, standing};
