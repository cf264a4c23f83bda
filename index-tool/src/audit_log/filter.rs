//! Selects entries of the log, for `index log` and for the server.

use std::str::FromStr;

use kerpin_core::internal::index::ProjectDirectory;
use kerpin_core::{Day, Moment};

use super::entry::ChangeKind;
use super::segments::NumberedEntry;
use crate::access::Scope;

/// Where to start reading the log.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Since {
    /// After the entry with this sequence number.
    Sequence(u64),
    Time(Moment),
}

#[derive(Default)]
pub(crate) struct Filter {
    pub(crate) since: Option<Since>,
    pub(crate) until: Option<Moment>,
    pub(crate) projects: Option<Scope>,
    /// An empty list selects every action.
    pub(crate) actions: Vec<ChangeKind>,
    pub(crate) actor: Option<String>,
}

impl FromStr for Since {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Ok(sequence) = text.parse() {
            return Ok(Self::Sequence(sequence));
        }
        // A `Moment` reads a date as the end of that day.
        let time = text.parse::<Day>().map_or(text.to_owned(), |day| format!("{day}T00:00:00Z"));
        time.parse().map(Self::Time).map_err(|_| {
            "expected a sequence number, a date such as `2026-06-30`, a timestamp such as \
             `2026-06-30T12:00:00Z`, or a duration such as `7d`"
        })
    }
}

impl Filter {
    /// Returns the sequence number up to which no entry can match.
    pub(crate) fn skipped(&self) -> u64 {
        match self.since {
            Some(Since::Sequence(sequence)) => sequence,
            _ => 0,
        }
    }

    pub(crate) fn matches(&self, numbered: &NumberedEntry) -> bool {
        let (entry, change) = (&numbered.entry, &numbered.entry.change);
        let is_too_early = matches!(self.since, Some(Since::Time(since)) if entry.time < since);
        numbered.sequence > self.skipped()
            && !is_too_early
            && self.until.is_none_or(|until| entry.time <= until)
            && self
                .projects
                .as_ref()
                .is_none_or(|it| it.includes(&ProjectDirectory::of(&change.iri)))
            && (self.actions.is_empty() || self.actions.contains(&change.action))
            && self.actor.as_ref().is_none_or(|text| entry.actor.matches(text))
    }
}
