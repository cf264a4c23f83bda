//! Which place answers for an IRI: member, override, path, standard library, index, URL or git.

mod indexes;
mod local;
mod locked_project;
mod mirrors;
mod new_project;
mod pins;
mod provider;

pub(crate) use indexes::{IndexRelation, Indexes, ListedProject};
pub(crate) use local::{LocalProjects, LocalSource};
pub(crate) use mirrors::{PinMatch, offered_by, reserved_elsewhere, unreachable_home};
pub(crate) use pins::{Home, IndexMobility, IndexMoves, Pin, PinnedFiles, Pins};
pub(crate) use provider::{HeldPins, Sources};
