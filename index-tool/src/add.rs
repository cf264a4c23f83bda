//! Validates archives, and adds them directly to an index.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::max_open_files;
use kerpin_core::internal::kpar::{Problem, Severity};
use kerpin_core::internal::publish::{Verdict, archives_in, is_version_taken};
use kerpin_core::internal::signatures::SigningKey;
use kerpin_core::ops::Publication;
use kerpin_core::{Error, Iri, Moment, Progress, Result};
use kerpin_terminal::count;
use semver::Version;

use crate::backend::ArchiveBytes;
use crate::faults::with_hints;
use crate::parallel::in_parallel;
use crate::tree_index::{NewRelease, TreeIndex, Writer, plan, review};

const MAX_CONCURRENT_VALIDATIONS: usize = 8;

/// The archives and options for [`Index::add`](crate::Index::add).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AddRequest {
    /// Archives, or directories to search for `.kpar` files.
    pub paths: Vec<PathBuf>,
    /// The IRI to list every archive under. The default is `pkg:sysand/<publisher>/<name>`.
    pub iri: Option<Iri>,
    /// Whether to run every check without changing the index.
    pub dry_run: bool,
    /// Whether to skip a release instead of failing, if its version already exists with different
    /// contents or was removed.
    pub skip_existing: bool,
    pub(crate) sign_key: Option<Arc<SigningKey>>,
    /// The problems in a command's arguments, which are reported with the archives' problems.
    pub(crate) problems: Vec<String>,
}

impl AddRequest {
    /// Creates a request to add the archives at `paths`, with the default options.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }
}

/// The result of [`Index::add`](crate::Index::add) for one archive.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Added {
    /// The project's IRI.
    pub iri: Iri,
    /// The release's version.
    pub version: Version,
    /// Whether the release is new. In a dry run, a new release is [`Publication::Ready`].
    pub outcome: Publication,
}

impl Added {
    fn of(release: NewRelease, outcome: Publication) -> Self {
        Self { iri: release.iri, version: release.entry.release.version, outcome }
    }
}

/// The result of [`validate`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Validation {
    /// The IRI and version that an index would list, or `None` if there are errors.
    pub release: Option<(Iri, Version)>,
    /// The problems for which an index rejects the archive. Each error's hints describe a fix.
    pub errors: Vec<Error>,
    /// The problems that do not prevent an index from accepting the archive.
    pub warnings: Vec<Error>,
}

/// Checks the archive at `path` as an index would, and reports every problem.
///
/// `iri` is the IRI to list the archive under. The default is `pkg:sysand/<publisher>/<name>`.
///
/// Fails only if the file cannot be read. To also check the archive against an index's releases,
/// use [`AddRequest::dry_run`].
pub fn validate(path: impl AsRef<Path>, iri: Option<&Iri>) -> Result<Validation> {
    let (release, problems) = match read_release(path.as_ref(), iri)? {
        Ok(release) => (Some((release.iri, release.entry.release.version)), release.problems),
        Err(problems) => (None, problems),
    };
    let mut validation = Validation { release, ..Validation::default() };
    for problem in problems {
        if problem.severity == Severity::Warning {
            validation.warnings.push(problem.error);
        } else {
            validation.release = None;
            validation.errors.push(problem.error);
        }
    }
    Ok(validation)
}

fn read_release(path: &Path, iri: Option<&Iri>) -> Result<Result<NewRelease, Vec<Problem>>> {
    let Some(archive) = HashedArchive::at(path)? else {
        let reason =
            if path.is_dir() { "is a directory, not an archive" } else { "does not exist" };
        return Err(Error::input(format!("`{}` {reason}", path.display())).hint("check the path"));
    };
    NewRelease::validate(&archive, iri, Some(ArchiveBytes::Path(path.to_owned())))
}

pub(crate) fn add(
    index: &TreeIndex,
    request: &AddRequest,
    progress: &dyn Progress,
) -> Result<Vec<Added>> {
    let mut problems = request.problems.clone();
    let releases = validate_all(request, &mut problems, progress)?;
    let mut writer = None;
    if request.dry_run {
        index.require_valid_settings()?;
    } else if problems.is_empty() {
        writer = Some(Writer::new(index, progress)?);
    }
    let (mut wanted, mut added) = (Vec::new(), Vec::new());
    let published = Moment::of_publishing()?;
    for mut release in releases {
        release.entry.release.published = Some(published);
        if let Some((key, statement)) = request.sign_key.as_ref().zip(release.statement()) {
            release.attach(key.sign(&statement)?);
        }
        if request.skip_existing
            && is_version_taken(&index.versions(&release.iri)?.unwrap_or_default(), &release.entry)
        {
            added.push(Added::of(release, Publication::Skipped))
        } else {
            wanted.push(release)
        }
    }
    let plan = plan(index, wanted)?;
    for (release, verdict) in &plan.releases {
        let label = release.label();
        match verdict {
            Verdict::InvalidProject(error) => return Err(error.clone()),
            Verdict::Refused(reason) => problems.push(format!("{label}: {reason}")),
            Verdict::Unchanged => {}
            Verdict::NewProject | Verdict::NewVersion => {
                problems.extend(release.problems_if_new().map(|it| format!("{label}: {it}")))
            }
        }
    }
    let review = review(index, &plan, &|_| true)?;
    problems.extend(review.violations.iter().map(with_hints));
    if !problems.is_empty() {
        let message = format!("nothing was added, because of {}", count(problems.len(), "problem"));
        return Err(problems.into_iter().fold(Error::input(message), Error::detail));
    }
    for warning in review.warnings {
        progress.warning(&warning);
    }
    let releases = match writer {
        Some(writer) => writer.commit(plan)?,
        None => plan.releases,
    };
    let mut first_error = None;
    for (release, verdict) in releases {
        let outcome = match verdict {
            Verdict::InvalidProject(error) => {
                first_error.get_or_insert(error);
                continue;
            }
            Verdict::Refused(reason) => {
                problems.push(format!("{}: {reason}", release.label()));
                continue;
            }
            Verdict::Unchanged => Publication::AlreadyThere,
            _ if request.dry_run => Publication::Ready,
            Verdict::NewProject => Publication::NewProject,
            Verdict::NewVersion => Publication::NewVersion,
        };
        added.push(Added::of(release, outcome));
    }
    if problems.is_empty() && first_error.is_none() {
        return Ok(added);
    }
    let failed = count(problems.len(), "release");
    let error = first_error.unwrap_or_else(|| {
        Error::input(format!("could not add {failed}, because another writer published first"))
    });
    added.retain(|it| it.outcome != Publication::Skipped);
    let others =
        added.iter().map(|it| format!("{} {} is in the index", it.iri.short(), it.version));
    Err(error.listing(problems).listing(others))
}

/// Returns the releases that an index would accept, and appends all errors to `problems`.
fn validate_all(
    request: &AddRequest,
    problems: &mut Vec<String>,
    progress: &dyn Progress,
) -> Result<Vec<NewRelease>> {
    let (paths, iri) = (archives_in(&request.paths)?, request.iri.as_ref());
    let outcomes = in_parallel(max_open_files(MAX_CONCURRENT_VALIDATIONS), &paths, |path| {
        read_release(path, iri)
    })?;
    let mut releases = Vec::new();
    for (path, validated) in paths.iter().zip(outcomes) {
        for problem in validated.as_ref().map_or_else(|problems| problems, |it| &it.problems) {
            let line = format!("{}: {problem}", path.display());
            match problem.severity {
                Severity::Warning => progress.warning(&line),
                // The caller reports this later, and only if the release is new to the index.
                Severity::OverLimit | Severity::BreaksSysand if validated.is_ok() => {}
                _ => problems.push(line),
            }
        }
        releases.extend(validated.ok());
    }
    Ok(releases)
}
