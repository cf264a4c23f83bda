//! Finds out from the log who published each release.

use std::collections::HashMap;

use kerpin_core::{Iri, Result};
use semver::Version;

use super::actor::Actor;
use super::entry::ChangeKind;
use super::segments::AuditLog;
use crate::faults::if_readable;

#[derive(Default)]
pub(crate) struct Publications {
    actors: HashMap<(Iri, Version), Actor>,
    /// The sequence number of the last entry that was read.
    last_sequence: u64,
}

impl Publications {
    /// Reads the entries that were logged since the last call. A damaged log only leaves gaps.
    pub(crate) fn refresh(&mut self, log: &AuditLog) -> Result<()> {
        for number in if_readable(log.segments_after(self.last_sequence))?.unwrap_or_default() {
            let Some(segment) = if_readable(log.read(number))? else { continue };
            for numbered in segment.entries {
                self.last_sequence = self.last_sequence.max(numbered.sequence);
                let change = numbered.entry.change;
                if let (ChangeKind::Publish, Some(version)) = (change.action, change.version) {
                    self.actors.entry((change.iri, version)).or_insert(numbered.entry.actor);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn actor(&self, iri: &Iri, version: &Version) -> Option<Actor> {
        self.actors.get(&(iri.clone(), version.clone())).cloned()
    }
}
