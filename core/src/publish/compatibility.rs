//! Compares each new release with the release before it, to find names that it must not remove.
//! The upload rules need the same earlier release, so they are applied here too.

use std::collections::HashMap;

use semver::Version;

use super::candidate::{Batch, Candidate};
use super::destination::{Destination, IndexedProject};
use super::index_check::Accepted;
use super::upload_rules::{Submission, UploadRule, UploadRules, baseline, some_names};
use crate::authoring::open_archive;
use crate::comparison::{Snapshot, compare};
use crate::diff::Diff;
use crate::kpar::Archive;
use crate::lookup::LookupContext;
use crate::model::Iri;
use crate::outlines::{LockedOutlines, ProjectText};
use crate::signatures::Signature;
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

/// Groups the new releases of a batch by project.
fn new_releases(accepted: &[Accepted]) -> HashMap<&Iri, Vec<&Candidate>> {
    let mut by_project = HashMap::<_, Vec<_>>::new();
    for candidate in only_new(accepted) {
        by_project.entry(&candidate.iri).or_default().push(candidate);
    }
    by_project
}

fn only_new(accepted: &[Accepted]) -> impl Iterator<Item = &Candidate> {
    accepted.iter().filter(|(_, verdict)| verdict.is_new()).map(|(candidate, _)| candidate)
}

impl CompatibilityCheck<'_> {
    /// Returns the version and the archive of the release that `candidate` claims to be compatible
    /// with. That release is in the index, or is one of the project's new `siblings`.
    async fn baseline_of(
        &self,
        candidate: &Candidate,
        siblings: &[&Candidate],
    ) -> Option<(Version, Result<Archive>)> {
        let listed = self.projects.get(&candidate.iri).map_or(&[][..], |it| &it.versions.versions);
        let entries: Vec<_> = listed.iter().chain(siblings.iter().map(|it| &it.entry)).collect();
        let entry = baseline(entries, &candidate.entry)?;
        let archive = match siblings.iter().find(|it| *it.version() == entry.release.version) {
            Some(sibling) => open_archive(&sibling.path),
            None => self
                .destination
                .archive(&candidate.iri, entry)
                .await
                .and_then(|it| it.into_files(&entry.release.version)),
        };
        Some((entry.release.version.clone(), archive))
    }

    /// Applies the index's upload rules to each new release.
    pub(super) async fn apply_rules(
        &self,
        rules: &UploadRules,
        accepted: &[Accepted],
        batch: &mut Batch,
    ) -> Result<()> {
        if rules.required.is_empty() {
            return Ok(());
        }
        let (siblings, mut lists) = (new_releases(accepted), HashMap::new());
        for (iri, project) in self.projects {
            let mut list = project.versions.clone();
            list.versions
                .extend(siblings.get(iri).into_iter().flatten().map(|it| it.entry.clone()));
            lists.insert(iri, list);
        }
        for candidate in only_new(accepted) {
            let mut baseline = None;
            if rules.has(UploadRule::Semver) {
                baseline = self.baseline_of(candidate, &siblings[&candidate.iri]).await;
            }
            let submission = Submission {
                iri: &candidate.iri,
                entry: &candidate.entry,
                signer: candidate.signature.as_ref().map(Signature::key),
                archive: open_archive(&candidate.path)?,
                baseline,
            };
            let prefix = candidate.command_prefix(self.workspace);
            for error in rules.violations(submission, |iri| lists.get(iri))? {
                batch.add(error.map_suggested_commands(|command| in_project(command, &prefix)));
            }
        }
        Ok(())
    }

    pub(super) async fn run(&self, accepted: &[Accepted], batch: &mut Batch) {
        let (siblings, mut dependencies) = (new_releases(accepted), None);
        for candidate in only_new(accepted) {
            let Some((previous, archive)) =
                self.baseline_of(candidate, &siblings[&candidate.iri]).await
            else {
                continue;
            };
            let label = format!("{} {previous}", candidate.iri.short());
            let text = archive.and_then(|mut archive| ProjectText::read(&mut archive));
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

/// Makes a suggested command run in the release's project. `prefix` replaces `kerpin`.
fn in_project(command: &str, prefix: &str) -> String {
    match command.strip_prefix("kerpin ") {
        Some(rest) if !rest.starts_with("index ") => format!("{prefix} {rest}"),
        _ => command.to_owned(),
    }
}

fn text_of(candidate: &Candidate) -> Result<ProjectText> {
    ProjectText::read(&mut open_archive(&candidate.path)?)
}
