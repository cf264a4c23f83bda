//! Validates the archives that are about to be published, and reports the problems of a batch.

use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use semver::Version;

use super::select::SelectedArchive;
use crate::fetch::HashedArchive;
use crate::fs::max_open_files;
use crate::index::VersionEntry;
use crate::kpar::{Contents, Problem, Severity, validate};
use crate::model::Iri;
use crate::signatures::{Signature, SigningKey, Statement};
use crate::tasks::{self, blocking};
use crate::workspace::Workspace;
use crate::{Error, Result};

const MAX_CONCURRENT_VALIDATIONS: usize = 8;
const MAX_HINTS: usize = 5;

/// An archive that has passed validation.
#[derive(Debug)]
pub struct Candidate {
    /// The path of the archive.
    pub path: PathBuf,
    /// The IRI to publish under.
    pub iri: Iri,
    /// The release's entry in `versions.json`.
    pub entry: VersionEntry,
    /// The verified files of the archive.
    pub contents: Contents,
    /// The signature to publish with the release.
    pub signature: Option<Signature>,
    /// The directory of the archive's project, if that project is in the user's workspace.
    pub(crate) member: Option<PathBuf>,
    /// The problems that validation found. None is worse than [`Severity::BreaksSysand`].
    pub(crate) problems: Vec<Problem>,
    /// Whether the review has already reported a clashing name.
    pub(crate) has_reported_clash: bool,
}

impl Candidate {
    fn read(SelectedArchive { path, member, iri }: SelectedArchive) -> Result<Self> {
        let Some(archive) = HashedArchive::at(&path)? else {
            return Err(Error::input(format!("`{}` does not exist", path.display()))
                .hint("run `kerpin build` first, or check the path"));
        };
        let validation = validate(archive.bytes()?, archive.origin(), iri.as_ref());
        let Some((iri, contents)) = validation.accepted() else {
            return Err(cannot_publish(&path).listing(validation.at_least(Severity::OverLimit)));
        };
        Ok(Self {
            path,
            iri: iri.clone(),
            entry: VersionEntry::new(contents, archive.pin())?,
            contents: contents.clone(),
            signature: None,
            member,
            problems: validation.problems,
            has_reported_clash: false,
        })
    }

    pub(super) fn version(&self) -> &Version {
        &self.entry.release.version
    }

    /// Returns the name and version to display.
    pub fn label(&self) -> String {
        format!("{} {}", self.iri.short(), self.version())
    }

    /// Returns the first line of the error for an index that does not accept the release.
    pub fn failure(&self) -> String {
        format!("could not publish {}", self.label())
    }

    /// Returns the start of a suggested command that runs in the release's project.
    pub(super) fn command_prefix(&self, workspace: Option<&Workspace>) -> String {
        match workspace.zip(self.member.as_deref()) {
            Some((workspace, directory)) => workspace.command_prefix(directory),
            None => "kerpin".to_owned(),
        }
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| problem.severity == Severity::Warning)
    }

    /// Fails if the release is over a limit, or if sysand could not install it. An index accepts
    /// such a release only if the index already has it.
    pub(super) fn require_acceptable_as_new(&self) -> Result<()> {
        let problems: Vec<_> =
            self.problems.iter().filter(|it| it.severity > Severity::Warning).collect();
        if problems.is_empty() { Ok(()) } else { Err(cannot_publish(&self.path).listing(problems)) }
    }

    pub(super) fn sign(&mut self, key: &SigningKey) -> Result<()> {
        self.signature = Some(key.sign(&Statement {
            iri: self.iri.clone(),
            version: self.version().clone(),
            kpar_digest: self.entry.archive.digest,
            project_digest: self.contents.project_digest.current,
        })?);
        Ok(())
    }
}

fn cannot_publish(path: &Path) -> Error {
    Error::input(format!("`{}` cannot be published", path.display()))
}

/// Validates `archives`. The result has only the valid archives, and `batch` gets the errors.
pub(crate) async fn validate_all(
    archives: Vec<SelectedArchive>,
    batch: &mut Batch,
) -> Result<Vec<Candidate>> {
    let jobs = archives.into_iter().map(|archive| blocking(move || Ok(Candidate::read(archive))));
    let outcomes = tasks::all(jobs, max_open_files(MAX_CONCURRENT_VALIDATIONS)).await?;
    Ok(outcomes.into_iter().filter_map(|outcome| batch.record(outcome)).collect())
}

/// Collects the problems of all archives, so that the user can fix them in one round.
pub(crate) struct Batch {
    has_several_archives: bool,
    errors: Vec<Error>,
}

impl Batch {
    pub(crate) fn of(archives: usize) -> Self {
        Self { has_several_archives: archives > 1, errors: Vec::new() }
    }

    pub(crate) fn add(&mut self, error: Error) {
        self.errors.push(error);
    }

    /// Returns the value of `outcome`, or records its error.
    pub(crate) fn record<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.add(error)).ok()
    }

    /// Fails if any error was recorded.
    pub(crate) fn require_no_errors(&self) -> Result<()> {
        let Some(first) = self.errors.first() else { return Ok(()) };
        if !self.has_several_archives && self.errors.len() == 1 {
            return Err(first.clone());
        }
        let (mut lines, mut hints) = (Vec::new(), IndexSet::new());
        for error in &self.errors {
            lines.push(error.message().to_owned());
            lines.extend(error.details().iter().map(|detail| format!("  {detail}")));
            hints.extend(error.hints());
        }
        let error = Error::new(first.kind().clone(), "nothing was published").listing(lines);
        Err(hints.into_iter().take(MAX_HINTS).fold(error, Error::hint))
    }
}
