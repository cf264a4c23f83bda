//! Compares each new release with the release before it, to find names that it must not remove.

use std::collections::HashMap;

use super::candidate::{Batch, Candidate};
use super::destination::{Destination, IndexedProject};
use super::index_check::Accepted;
use crate::authoring::open_archive;
use crate::comparison::{Snapshot, compare};
use crate::diff::{Diff, NameChange, code_span, previous_compatible};
use crate::lookup::LookupContext;
use crate::model::Iri;
use crate::outlines::{LockedOutlines, ProjectText};
use crate::workspace::Workspace;
use crate::{Error, Progress, Result, Silent};

pub(super) struct CompatibilityCheck<'a> {
    pub(super) destination: &'a dyn Destination,
    pub(super) projects: &'a HashMap<Iri, IndexedProject>,
    pub(super) workspace: Option<&'a Workspace>,
    /// Whether a removed name is an error, and not a warning.
    pub(super) is_strict: bool,
    pub(super) progress: &'a dyn Progress,
}

impl CompatibilityCheck<'_> {
    pub(super) async fn run(&self, accepted: &[Accepted], batch: &mut Batch) {
        let mut new_releases = HashMap::<_, Vec<_>>::new();
        let new = || accepted.iter().filter(|(_, verdict)| verdict.is_new()).map(|(it, _)| it);
        for candidate in new() {
            new_releases.entry(&candidate.iri).or_default().push(candidate);
        }
        let mut dependencies = None;
        for candidate in new() {
            let siblings = &new_releases[&candidate.iri];
            let listed =
                self.projects.get(&candidate.iri).map_or(&[][..], |it| &it.versions.versions);
            let entries = listed.iter().chain(siblings.iter().map(|sibling| &sibling.entry));
            let releases = entries.map(|entry| &entry.release);
            let Some(previous) = previous_compatible(releases, candidate.version()) else {
                continue;
            };
            let label = format!("{} {}", candidate.iri.short(), previous.version);
            let text = match listed.iter().find(|entry| entry.release.version == previous.version) {
                Some(entry) => match self.destination.archive(&candidate.iri, entry).await {
                    Ok(archive) => archive.open().and_then(|mut it| ProjectText::read(&mut it)),
                    Err(error) => Err(error),
                },
                None => {
                    let sibling = siblings.iter().find(|it| *it.version() == previous.version);
                    text_of(sibling.unwrap_or(&candidate))
                }
            };
            let dependencies = dependencies.get_or_insert_with(|| self.local_dependencies());
            let diff = text.and_then(|text| {
                let old = Snapshot::new(label.clone(), text, self.progress)?;
                // The review has already reported any syntax error in the new release.
                let new = Snapshot::new(candidate.label(), text_of(candidate)?, &Silent)?;
                compare([&old, &new], [dependencies, dependencies])
            });
            match diff {
                Ok(diff) => self.report(candidate, &label, &diff, batch),
                Err(error) => self.progress.warning(&format!(
                    "could not compare {} with {label}, so removed names were not checked: {}",
                    candidate.label(),
                    error.one_line()
                )),
            }
        }
    }

    /// Returns the members and the installed dependencies. `publish` downloads no dependency.
    fn local_dependencies(&self) -> LockedOutlines {
        let lockfile = self.workspace.and_then(|it| LookupContext::lockfile_of(it).ok());
        LockedOutlines::new(self.workspace, lockfile.as_ref().map_or(&[], |it| it.projects()))
    }

    fn report(&self, candidate: &Candidate, previous: &str, diff: &Diff, batch: &mut Batch) {
        let label = candidate.label();
        if diff.names.removed.is_empty() {
            let uncertain = diff.names.changed.iter().filter(|change| change.is_uncertain);
            if let Some(names) = some_names(uncertain) {
                self.progress.notice(&format!(
                    "Could not tell whether {label} breaks users of {names}. To find out, run \
                     `kerpin diff`"
                ));
            }
            return;
        }
        let names = some_names(diff.names.removed.iter()).unwrap_or_default();
        let message = format!(
            "{label} removes {names}, although its version says that it is compatible with {previous}"
        );
        let prefix = candidate.command_prefix(self.workspace);
        let minimum = diff.minimum_version().map_or("major".to_owned(), |it| it.to_string());
        let hint = format!(
            "keep each name, for example as an alias, or run `{prefix} version {minimum}` and build again"
        );
        if self.is_strict {
            batch.add(Error::input(message).hint(hint));
        } else {
            self.progress.warning(&format!("{message}; {hint}"));
        }
    }
}

fn text_of(candidate: &Candidate) -> Result<ProjectText> {
    ProjectText::read(&mut open_archive(&candidate.path)?)
}

/// Names the first few `changes`, or returns `None` if there is no change.
fn some_names<'a>(changes: impl Iterator<Item = &'a NameChange>) -> Option<String> {
    const MAX_SHOWN: usize = 3;
    let changes: Vec<_> = changes.filter(|change| !change.is_consequence).collect();
    let shown = changes.iter().take(MAX_SHOWN).map(|change| code_span(&change.name));
    let shown = shown.collect::<Vec<_>>().join(", ");
    match changes.len() {
        0 => None,
        1 => Some(format!("the public name {shown}")),
        2..=MAX_SHOWN => Some(format!("the public names {shown}")),
        count => Some(format!("{count} public names, such as {shown}")),
    }
}
