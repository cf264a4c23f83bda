//! Compares a batch of archives with the releases that their index already has.

use std::collections::{HashMap, HashSet};

use semver::Version;

use super::candidate::{Batch, Candidate};
use super::dependencies::{best_match, check_dependencies};
use super::destination::IndexedProject;
use super::verdict::{PendingList, Verdict, is_version_taken};
use crate::kpar::read_info;
use crate::model::{Iri, Requirement, Status};
use crate::workspace::{Workspace, published_iri};
use crate::{Error, Progress};

/// A release that the index is expected to accept.
pub(super) type Accepted = (Candidate, Verdict);

pub(super) struct IndexCheck<'a> {
    /// The projects of the batch, and those of their dependencies that could be read.
    pub(super) projects: HashMap<Iri, IndexedProject>,
    pub(super) workspace: Option<&'a Workspace>,
    pub(super) skip_existing: bool,
    /// Whether a release that is probably unusable is an error, and not a warning.
    pub(super) is_strict: bool,
    /// Whether an upload rule reports unpublished dependencies, so that they need no warning.
    pub(super) requires_dependencies: bool,
    pub(super) progress: &'a dyn Progress,
}

impl IndexCheck<'_> {
    /// Returns the releases to send and the releases to skip. `batch` gets the errors.
    pub(super) fn run(
        &self,
        candidates: Vec<Candidate>,
        batch: &mut Batch,
    ) -> (Vec<Accepted>, Vec<Candidate>) {
        let has_several = candidates.len() > 1;
        let mut pending = HashMap::new();
        for (iri, project) in &self.projects {
            pending.insert(iri, PendingList::new(project.versions.clone()));
        }
        let (mut accepted, mut skipped) = (Vec::new(), Vec::new());
        for candidate in without_conflicting_copies(candidates, batch) {
            let Some((project, list)) =
                self.projects.get(&candidate.iri).zip(pending.get_mut(&candidate.iri))
            else {
                continue;
            };
            let is_taken = is_version_taken(&project.versions, &candidate.entry);
            if is_taken && self.skip_existing {
                skipped.push(candidate);
                continue;
            }
            match list.add(&candidate.entry, project.is_removed.then_some(Status::Removed)) {
                Verdict::Refused(reason) => {
                    let mut error = Error::input(candidate.failure()).detail(reason);
                    if is_taken && !project.is_removed {
                        error = error
                            .hint(version_exists_hint(&candidate.command_prefix(self.workspace)));
                    }
                    if is_taken && has_several {
                        error =
                            error.hint("to publish only the new versions, pass `--skip-existing`");
                    }
                    batch.add(error);
                }
                verdict => accepted.push((candidate, verdict)),
            }
        }

        let (aliases, edited) = (self.aliases_of_members(), self.edited_projects(&skipped));
        for (candidate, _) in accepted.iter().filter(|(_, verdict)| verdict.is_new()) {
            batch.record(candidate.require_acceptable_as_new());
            for problem in self.check_dependencies(candidate, &pending, &aliases, &edited) {
                if self.is_strict {
                    batch.add(Error::input(problem))
                } else {
                    self.progress.warning(&problem)
                }
            }
        }
        (accepted, skipped)
    }

    /// Warns about unpublished dependencies, and returns the problems that `--strict` rejects.
    fn check_dependencies(
        &self,
        candidate: &Candidate,
        pending: &HashMap<&Iri, PendingList>,
        aliases: &HashMap<Iri, Iri>,
        edited: &HashSet<(&Iri, &Version)>,
    ) -> Vec<String> {
        let label = candidate.label();
        let versions_of = |iri: &Iri| Some(&pending.get(iri)?.list);
        let found = check_dependencies(&candidate.iri, &candidate.entry, versions_of);
        let mut problems = if candidate.has_reported_clash { Vec::new() } else { found.clashes };
        for (Requirement { iri: dependency, .. }, warning) in found.unpublished {
            match aliases.get(&dependency) {
                Some(published) => problems.push(format!(
                    "{label} depends on {dependency}, but that member is published as {0}; replace the \
                     dependency with {0}",
                    published.short()
                )),
                None if self.requires_dependencies => {}
                None => self.progress.warning(&warning),
            }
        }
        for requirement in candidate.entry.requirements() {
            if let Some(list) = versions_of(&requirement.iri)
                && let Some(best) = best_match(&list.versions, |entry| entry, &requirement)
                && edited.contains(&(&requirement.iri, &best.release.version))
            {
                problems.push(format!(
                    "{label} would get the published {0} {1}, which lacks your changes to that project; \
                     increase the version of {0} too",
                    requirement.iri.short(),
                    best.release.version
                ));
            }
        }
        problems
    }

    /// Returns the `skipped` releases whose manifests or model files differ from the published ones.
    fn edited_projects<'b>(&self, skipped: &'b [Candidate]) -> HashSet<(&'b Iri, &'b Version)> {
        let mut edited = HashSet::new();
        for candidate in skipped {
            let listed = self
                .projects
                .get(&candidate.iri)
                .and_then(|it| it.versions.find(candidate.version()));
            let digest = listed.and_then(|entry| entry.project_digest);
            if digest.is_some_and(|digest| !candidate.contents.project_digest.matches(digest)) {
                edited.insert((&candidate.iri, candidate.version()));
            }
        }
        edited
    }

    /// Maps each IRI that `.workspace.json` gives a member to the IRI that the member is published
    /// under, if the two differ.
    fn aliases_of_members(&self) -> HashMap<Iri, Iri> {
        let mut aliases = HashMap::new();
        for (directory, iris) in self.workspace.iter().flat_map(|workspace| &workspace.members) {
            if let Some(published) =
                read_info(directory).ok().and_then(|it| published_iri(&it, iris))
            {
                let others = iris.iter().filter(|iri| **iri != published);
                aliases.extend(others.map(|iri| (iri.clone(), published.clone())));
            }
        }
        aliases
    }
}

/// Reports and removes each archive that has the release of an earlier archive, with other contents.
fn without_conflicting_copies(mut candidates: Vec<Candidate>, batch: &mut Batch) -> Vec<Candidate> {
    let mut first_copies = HashMap::new();
    candidates.retain(|candidate| {
        let first = || (candidate.path.clone(), candidate.entry.archive);
        let (path, archive) = first_copies.entry(candidate.label()).or_insert_with(first);
        if *archive == candidate.entry.archive {
            return true;
        }
        let message = format!(
            "`{}` and `{}` are both {}, but have different contents",
            path.display(),
            candidate.path.display(),
            candidate.label()
        );
        batch.add(
            Error::input(message)
                .hint("publish only one of them, or give their projects different names"),
        );
        false
    });
    candidates
}

/// `prefix` is the start of a command that runs in the release's project.
pub(super) fn version_exists_hint(prefix: &str) -> String {
    format!(
        "a published release cannot be changed; raise the version with `{prefix} version patch`, and \
         run `kerpin build` again"
    )
}
