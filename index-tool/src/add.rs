//! Adding archives straight to an index. `index add` does this, and so does `publish` when it is given
//! a folder or a bucket.

use std::path::PathBuf;
use std::sync::Arc;

use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::{files_under, is_litter};
use kerpin_core::internal::kpar::{Problem, Severity, Topic};
use kerpin_core::internal::signatures::SigningKey;
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{Error, Iri, Moment, Progress, Result, Status};
use kerpin_terminal::count;

use crate::backend::ArchiveBytes;
use crate::tree_index::{NewRelease, TreeIndex, Verdict, Writer, plan, unsatisfied};

const VALIDATIONS: usize = 8;

/// How to add archives to an index.
#[derive(Debug, Clone)]
pub struct AddOptions {
    /// Only validate.
    pub dry_run: bool,
    /// Leave out a release whose version the index has with other bytes, in place of failing.
    pub skip_existing: bool,
    /// Sign each release with this.
    pub sign_key: Option<Arc<SigningKey>>,
}

/// Adds the archives at `paths` to an index: all of them, or with any problem none. Gives what
/// became of them, and those that were skipped. It has refusals only if another writer of a bucket was first.
pub(crate) async fn add(
    index: TreeIndex,
    iri: Option<&str>,
    paths: &[PathBuf],
    AddOptions { dry_run, skip_existing, sign_key }: AddOptions,
    progress: Arc<dyn Progress>,
) -> Result<(Vec<(NewRelease, Verdict)>, Vec<NewRelease>)> {
    let (releases, mut problems) = validate_all(iri, &archives_in(paths)?, &*progress).await?;
    blocking(move || {
        if dry_run {
            index.require_valid_settings()?;
        }
        let writer = (!dry_run && problems.is_empty())
            .then(|| Writer::new(&index, &*progress))
            .transpose()?;
        let (mut wanted, mut skipped) = (Vec::new(), Vec::new());
        let published = Moment::of_publishing()?;
        for mut release in releases {
            release.entry.release.published = Some(published);
            if let Some((key, statement)) = sign_key.as_ref().zip(release.statement()) {
                release.attach(key.sign(&statement)?);
            }
            if skip_existing && is_taken(&index, &release)? {
                skipped.push(release)
            } else {
                wanted.push(release)
            }
        }
        let plan = plan(&index, wanted)?;
        for (release, verdict) in &plan.releases {
            let label = release.label();
            match verdict {
                Verdict::Faulty(fault) => return Err(fault.clone()),
                Verdict::Refused(why) => problems.push(format!("{label}: {why}")),
                Verdict::Unchanged => {}
                Verdict::NewProject | Verdict::NewVersion => {
                    problems.extend(release.breaks_sysand().map(|it| format!("{label}: {it}")))
                }
            }
        }
        if !problems.is_empty() {
            let message =
                format!("nothing was added, because of {}", count(problems.len(), "problem"));
            return Err(problems.into_iter().fold(Error::input(message), Error::detail));
        }
        for sentence in unsatisfied(&index, &plan)? {
            progress.warning(&sentence);
        }
        let report = match writer {
            Some(writer) => writer.commit(plan)?,
            None => plan.releases,
        };
        Ok((report, skipped))
    })
    .await
}

/// Whether the index has the version of `release`, but not its bytes.
fn is_taken(index: &TreeIndex, release: &NewRelease) -> Result<bool> {
    let listed = index.versions(&release.iri)?.unwrap_or_default().versions;
    let same_version =
        listed.iter().find(|entry| entry.release.version == release.entry.release.version);
    Ok(same_version.is_some_and(|entry| {
        entry.archive != release.entry.archive || entry.release.status == Status::Removed
    }))
}

/// The releases that an index would take, and a line for each problem of the others.
async fn validate_all(
    iri: Option<&str>,
    archives: &[PathBuf],
    progress: &dyn Progress,
) -> Result<(Vec<NewRelease>, Vec<String>)> {
    let mut problems = Vec::new();
    let iri = match iri.map(Iri::from_argument).transpose() {
        Ok(iri) => iri,
        Err(error) => {
            let problem = Problem { severity: Severity::Broken, topic: Topic::Identity, error };
            problems.push(format!("the IRI: {problem}"));
            // Stands in, so that the archives' own problems are found in the same run.
            Some(Iri::parse("urn:kerpin:malformed")?)
        }
    };
    let validate = |path: PathBuf| {
        let iri = iri.clone();
        blocking(move || match HashedArchive::at(&path)? {
            Some(archive) => {
                NewRelease::validate(&archive, iri.as_ref(), Some(ArchiveBytes::Path(path)))
            }
            None => Err(Error::input(format!("`{}` does not exist", path.display()))
                .hint("check `--kpar-path`")),
        })
    };
    let mut releases = Vec::new();
    for (path, validated) in
        archives.iter().zip(all(archives.iter().cloned().map(validate), VALIDATIONS).await?)
    {
        for problem in
            validated.as_ref().map_or_else(|problems| problems, |release| &release.problems)
        {
            let line = format!("{}: {problem}", path.display());
            match problem.severity {
                Severity::Warning => progress.warning(&line),
                // It is judged once it is known whether the index has the release already.
                Severity::BreaksSysand if validated.is_ok() => {}
                _ => problems.push(line),
            }
        }
        releases.extend(validated.ok());
    }
    Ok((releases, problems))
}

fn archives_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut archives = Vec::new();
    for path in paths {
        if !path.is_dir() {
            archives.push(path.clone());
            continue;
        }
        let before = archives.len();
        let names = files_under(path)?.into_iter().map(|(name, _)| name);
        archives.extend(
            names
                .filter(|name| name.to_ascii_lowercase().ends_with(".kpar") && !is_litter(name))
                .map(|name| path.join(name)),
        );
        if archives.len() == before {
            return Err(Error::input(format!("`{}` holds no `.kpar` file", path.display()))
                .hint("check `--kpar-path`, or make an archive with `kerpin build`"));
        }
    }
    Ok(archives)
}
